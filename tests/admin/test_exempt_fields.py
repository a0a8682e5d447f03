"""A counter that moves while its form is open."""

import pytest
from django.contrib import admin
from django.db.models import F
from django.urls import path
from rest_framework import serializers, viewsets

from locking.admin import LockingAdminMixin
from locking.drf import LockingViewSetMixin
from tests.admin.clients import refused, saved
from tests.testapp.models import Article

pytestmark = [pytest.mark.django_db, pytest.mark.urls(__name__)]

site = admin.AdminSite(name="tests")


@admin.register(Article, site=site)
class ArticleAdmin(LockingAdminMixin, admin.ModelAdmin):
    fields = ["title", "views"]


class ArticleSerializer(serializers.ModelSerializer):
    class Meta:
        model = Article
        fields = ["title", "views"]


class Articles(LockingViewSetMixin, viewsets.ModelViewSet):
    queryset, serializer_class = Article.objects.all(), ArticleSerializer


urlpatterns = [path("api/<pk>/", Articles.as_view({"get": "retrieve"})), path("tests/", site.urls)]


def count_a_view():
    Article.objects.update(views=F("views") + 1)


def stored():
    return Article.objects.values_list("title", "views").get()


@pytest.fixture
def article():
    return Article.objects.create(title="old")


def test_an_editor_who_leaves_it_alone_saves_at_once_and_undoes_nothing(article, ann):
    tab = ann.open(article)
    count_a_view()
    saved(tab.save(title="new"))
    assert stored() == ("new", 1)


def test_an_editor_can_change_it(article, ann):
    saved(ann.open(article).save(views="50"))
    assert stored() == ("old", 50)


def test_if_both_change_it_the_editor_must_choose(article, ann):
    tab = ann.open(article)
    count_a_view()
    assert "Views" in refused(tab.save(views="50"))
    assert stored() == ("old", 1)


def test_the_api_does_not_call_it_unmodified(article, ann):
    url = f"/api/{article.pk}/"
    tag = ann.get(url)["ETag"]
    count_a_view()
    assert ann.get(url, headers={"If-None-Match": tag}).json()["views"] == 1
