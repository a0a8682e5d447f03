import json
import os
import pickle
import subprocess
import sys

import pytest
from django.db import OperationalError

import locking
from locking.testing import held_by_other
from tests.testapp.models import Doc


def caught(function):
    with pytest.raises(locking.LockError) as error:
        function()
    return error.value


def test_every_error_pickles_with_its_facts(doc):
    with held_by_other(doc):
        held = caught(doc.save)
    Doc.objects.update(count=1)
    outdated = caught(doc.save)
    Doc.objects.all().delete()
    errors = [held, outdated, caught(doc.save), locking.LockLost("broken")]
    assert len({type(error) for error in errors}) == 4
    for error in errors:
        clone = pickle.loads(pickle.dumps(error))
        assert (type(clone), str(clone), vars(clone)) == (type(error), str(error), vars(error))
    failure = pickle.loads(pickle.dumps(locking.LockBackendError(OperationalError("gone"))))
    assert failure.cause.args == ("gone",)


@pytest.mark.parametrize(
    "error",
    [
        locking.LockNotAvailable(Doc(pk=1), ["'Ann'"]),
        locking.LockNotAvailable(Doc),
        locking.ObjectOutdated(Doc(pk=1)),
        locking.ObjectDeleted(Doc(pk=1)),
        *map(locking.LockLost, ["expired", "broken", None]),
        locking.LockBackendError(OperationalError("gone")),
    ],
    ids=repr,
)
def test_every_error_keeps_its_message_through_a_task_queues_json(error):
    clone = type(error)(*json.loads(json.dumps(error.args)))
    assert (str(clone), clone.args) == (str(error), error.args)
    assert vars(clone).keys() == vars(error).keys()
    assert vars(clone).get("reason") == vars(error).get("reason")


def test_the_public_names_import_before_django_is_set_up():
    environment = {k: v for k, v in os.environ.items() if k != "DJANGO_SETTINGS_MODULE"}
    code = "import sys; from locking import *; Owner(); assert 'rest_framework' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def test_a_message_names_a_queryset_with_no_query_and_stays_short():
    error = locking.LockNotAvailable(Doc.objects.all(), ["someone"] * 100)
    assert str(error).startswith("A queryset of testapp.Doc is held by someone")
    assert str(error).endswith("someone and 95 more.")
