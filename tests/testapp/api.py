"""Views and serializers as ordinary as a project's, and a few that are awkward on purpose."""

from django.contrib.auth.models import Group
from django.urls import path
from rest_framework import generics, permissions, routers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.response import Response

from locking.drf import LockingViewMixin, LockingViewSetMixin, guarded
from tests.testapp.models import Account, Doc, Event, Legacy, Page, Section, Slide, Tag


def serializer_for(model, fields):
    meta = type("Meta", (), {"model": model, "fields": fields})
    return type(f"{model.__name__}Serializer", (serializers.ModelSerializer,), {"Meta": meta})


class Unless13(permissions.BasePermission):
    def has_object_permission(self, request, view, obj):
        return request.method in permissions.SAFE_METHODS or obj.count != 13


class DocViewSet(LockingViewSetMixin, viewsets.ModelViewSet):
    queryset = Doc.objects.exclude(title="hidden").prefetch_related("tags").order_by("pk")
    serializer_class = serializer_for(Doc, ["id", "version", "title", "count", "tags"])
    permission_classes = [permissions.DjangoModelPermissions, Unless13]

    @action(methods=["post"], detail=True)
    @guarded
    def double(self, request, pk):
        doc = self.get_object()
        doc.count *= 2
        doc.save()
        return Response(self.get_serializer(doc).data)

    @action(methods=["post"], detail=False)
    @guarded(require_version=False)
    def reset(self, request):
        for doc in self.get_queryset():
            doc.count = 0
            doc.save()
        return Response(status=204)


class GroupViewSet(LockingViewSetMixin, viewsets.ModelViewSet):
    queryset = Group.objects.prefetch_related("permissions").order_by("pk")
    serializer_class = serializer_for(Group, ["id", "name", "permissions"])


class PageViewSet(LockingViewSetMixin, viewsets.ModelViewSet):
    """With no version among its fields, another lookup, and an update() of its own."""

    queryset = Page.objects.all()
    serializer_class = serializer_for(Page, ["code", "title"])
    lookup_field, lookup_url_kwarg = "code", "number"

    def update(self, request, *args, **kwargs):
        page = self.get_object()
        page.title = request.data["title"]
        page.save()
        return Response(self.get_serializer(page).data, status=422 if page.title == "bad" else 200)


class SlideSerializer(serializer_for(Slide, ["id", "version", "title"])):
    id = serializers.IntegerField()


class EventSerializer(serializer_for(Event, ["id", "version", "title", "slides"])):
    slides = SlideSerializer(many=True)

    def update(self, event, data):
        slides = data.pop("slides", [])
        super().update(event, data)
        for values in slides:
            slide = Slide.objects.get(pk=values["id"])
            vars(slide).update(values)
            slide.save()
        return event


class EventViewSet(LockingViewSetMixin, viewsets.ModelViewSet):
    queryset = Event.objects.all()
    serializer_class = EventSerializer


class SectionViewSet(LockingViewSetMixin, viewsets.ModelViewSet):
    queryset = Section.objects.order_by("pk")
    serializer_class = serializer_for(Section, "__all__")


class LegacyViewSet(LockingViewSetMixin, viewsets.ModelViewSet):
    queryset = Legacy.objects.all()
    serializer_class = serializer_for(Legacy, "__all__")
    permission_classes = [permissions.AllowAny]


class TagViewSet(LockingViewSetMixin, viewsets.ReadOnlyModelViewSet):
    queryset = Tag.objects.all()
    serializer_class = serializer_for(Tag, "__all__")


AccountSerializer = serializer_for(Account, ["id", "version", "balance"])


class AccountList(LockingViewMixin, generics.ListCreateAPIView):
    queryset = Account.objects.all()
    serializer_class = AccountSerializer


class AccountDetail(LockingViewMixin, generics.RetrieveUpdateDestroyAPIView):
    queryset = Account.objects.all()
    serializer_class = AccountSerializer


router = routers.SimpleRouter()
router.register("docs", DocViewSet)
router.register("groups", GroupViewSet)
router.register("pages", PageViewSet)
router.register("events", EventViewSet)
router.register("sections", SectionViewSet)
router.register("legacy", LegacyViewSet)
router.register("tags", TagViewSet)

urlpatterns = [
    *router.urls,
    path("accounts/", AccountList.as_view()),
    path("accounts/-/lock/", AccountDetail.as_model_lock_view()),
    path("accounts/-/my-locks/", AccountDetail.as_my_locks_view()),
    path("accounts/-/batch/", AccountDetail.as_batch_view()),
    path("accounts/<int:pk>/", AccountDetail.as_view()),
    path("accounts/<int:pk>/lock/", AccountDetail.as_lock_view()),
]
