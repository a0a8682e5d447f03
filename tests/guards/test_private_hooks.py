"""Fails when Django or django-concurrency changes something private that we rely on."""

import inspect

import pytest
from django.db import connection, transaction
from django.db.models import Model, QuerySet
from django.db.models.deletion import Collector
from django.db.models.sql import Query

from locking.guards import deletes, loading, lone_updates, querysets, relations
from locking.guards.matching import manager_instance
from locking.rows.tables import version_field
from locking.rows.versions import next_version
from locking.signals import pre_save_receivers
from tests.testapp.models import Doc, Folder, Hobby, Legacy, Tag


def test_the_collector_keeps_its_plan_where_we_read_it():
    attributes = set(vars(Collector("default"))) - {"force_collection"}
    assert attributes == {
        "using",
        "origin",
        "data",
        "field_updates",
        "restricted_objects",
        "fast_deletes",
        "dependencies",
    }
    assert list(inspect.signature(Collector.delete).parameters) == ["self"]


def test_save_hooks_keep_their_arguments():
    assert list(inspect.signature(Model._save_table).parameters)[1:6] == [
        "raw",
        "cls",
        "force_insert",
        "force_update",
        "using",
    ]
    assert list(inspect.signature(Model.save_base).parameters)[1:] == [
        "raw",
        "force_insert",
        "force_update",
        "using",
        "update_fields",
    ]


@pytest.mark.parametrize("descriptor", [Doc.tags, Tag.docs, Folder.docs])
def test_every_write_of_a_related_manager_is_known(descriptor):
    guarded, djangos = descriptor.related_manager_cls.__bases__
    writes = {name for name, value in vars(djangos).items() if hasattr(value, "alters_data")}
    names = {"add", "remove", "clear", "set", "create", "get_or_create", "update_or_create"}
    assert writes - {"_clear"} == names | {f"a{name}" for name in names}
    assert issubclass(guarded, relations.AllOrNothing)


def test_installing_again_wraps_nothing_twice():
    def hooks():
        methods = Collector.delete, QuerySet.update, Query._get_only_select_mask, Hobby.save_base
        return *methods, Doc.tags.related_manager_cls

    before = hooks()
    for module in (deletes, loading, querysets, relations):
        module.install()
    assert hooks() == before


@pytest.mark.parametrize("name", querysets.GUARDS)
def test_a_guard_takes_the_arguments_of_the_method_that_it_is_in_front_of(name):
    def arguments(function, skip):
        parameters = list(inspect.signature(function).parameters.values())[skip:]
        return [(p.name, p.default) for p in parameters if p.kind != p.VAR_KEYWORD]

    assert arguments(querysets.GUARDS[name], 2) == arguments(getattr(QuerySet, name), 1)


@pytest.mark.parametrize("name", loading.MASK_METHODS)
def test_a_select_mask_is_made_for_each_model(name):
    assert list(inspect.signature(getattr(Query, name)).parameters)[:3] == ["self", "opts", "mask"]


def test_a_related_queryset_knows_its_instance():
    doc = Doc(pk=1)
    assert manager_instance(doc.sections.all()) == [doc]


def test_version_fields_are_found_and_asked_for_their_next_value():
    assert next_version(version_field(Legacy)) == 1
    assert next_version(version_field(Doc)) > 10**14


@pytest.mark.django_db
def test_commit_hooks_wait_where_we_take_them_from():
    with transaction.atomic():
        transaction.on_commit(print, robust=True)
        assert connection.run_on_commit == [(set(connection.savepoint_ids), print, True)]


def test_an_insert_is_told_what_to_return_and_what_to_overwrite():
    assert {"returning_fields", "update_fields"} < set(
        inspect.signature(QuerySet._insert).parameters
    )


def test_marking_a_queryset_leaves_a_filter_that_django_has_put_off():
    sections = Doc(pk=1).sections.all()
    assert sections._deferred_filter
    assert sections.query.from_manager


def test_the_receivers_of_a_save_can_be_listed():
    assert set(pre_save_receivers(Doc)) == lone_updates.OUR_RECEIVERS
