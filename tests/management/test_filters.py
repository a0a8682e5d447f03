"""What list_locks and break_locks share, and what people and terminals do to them."""

import io
import json
import os
import sys

import pytest
from django.apps import apps
from django.contrib.admin.models import LogEntry
from django.core.management import CommandError, call_command, load_command_class
from django.db import transaction

from tests.management.test_commands import hold, labels, run
from tests.testapp.models import Account, Doc, Page
from tests.users import make_user

pytestmark = pytest.mark.django_db


def listed(*args):
    return [lease["label"] for lease in json.loads(run("list_locks", "--json", *args))]


def on_terminal(encoding, *args):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    call_command(*args, stdout=stream)
    return stream.buffer.getvalue().decode(encoding)


@pytest.fixture
def ann():
    user = make_user("Ann")
    hold("Ann Lee", Doc.objects.create(pk=7), user=user)
    hold("ann", Account)
    hold("", Doc.objects.create(pk=8))
    return user


@pytest.mark.parametrize(
    ("args", "expected"),
    [
        (["--all"], ["", "Ann Lee", "ann"]),
        (["--model", "doc"], ["", "Ann Lee"]),
        (["--model", "doc", "--pk", "7"], ["Ann Lee"]),
        (["--user", "ann"], ["Ann Lee"]),
        (["--user", "Ann Lee"], ["Ann Lee"]),
        (["--user", "Ann Lee", "--model", "account"], []),
        (["--holder", "ann"], ["ann"]),
        (["--holder", " ANN \xa0lee  "], ["Ann Lee"]),
        (["--holder", "-"], [""]),
        (["--holder", "Lee"], []),
        (["--older-than", "1h"], []),
    ],
)
def test_a_list_a_dry_run_and_a_break_mean_the_same_leases(ann, args, expected):
    assert sorted(listed(*args)) == expected
    table, dry = run("list_locks", *args), run("break_locks", "--dry-run", *args)
    assert dry.startswith(table)
    assert (f"Would break {len(expected)} lease" if expected else "No live lease matches") in dry
    assert len(labels()) == 3
    run("break_locks", "--no-input", *args)
    assert sorted([*labels(), *expected]) == ["", "Ann Lee", "ann"]


def test_a_user_who_is_gone_goes_by_the_key_in_the_list(ann):
    key = str(ann.pk)
    ann.delete()
    assert listed("--user", key) == ["Ann Lee"]


def test_a_name_that_two_users_have_is_not_guessed_at(ann):
    hold("Ann Lee", Doc.objects.create(pk=9), user=make_user("Other"))
    with pytest.raises(CommandError, match="name of several"):
        listed("--user", "Ann Lee")
    assert listed("--holder", "Ann Lee") == ["Ann Lee"] * 2


def test_a_project_with_no_users_has_names_all_the_same(ann, settings):
    settings.AUTH_USER_MODEL = "no.users"
    assert listed("--user", "ann") == ["ann"]


@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "cp1252", "cp932"])
@pytest.mark.parametrize("name", ["Émile Zoë", "山田 🙂", "a\x1b[2J\nb", r"DOMAIN\nina"])
def test_a_name_and_a_key_can_be_pasted_from_any_terminal(encoding, name):
    hold(name, Page.objects.create(slug=name))
    hold("other", Page.objects.create(slug="other"))
    header, *lines = on_terminal(encoding, "list_locks").splitlines()
    [line] = [line for line in lines if "other" not in line]
    key = line[header.index("KEY") : header.index("MODE ")]
    holder = line[header.index("HOLDER") : header.index("USER")]
    for args in (["--holder", holder], ["--user", holder], ["--model", "page", "--pk", key]):
        assert listed(*args) == [name]


def test_a_name_as_other_keyboards_and_locales_send_it():
    hold("Zoë", Account)
    for typed in ("Zoe\u0308", "Zoë".encode().decode("ascii", "surrogateescape")):
        assert listed("--holder", typed) == ["Zoë"]


def test_by_names_the_actor_in_the_history(ann, caplog):
    run("break_locks", "--no-input", "--holder", "-")
    run("break_locks", "--dry-run", "--all", "--by", "ann")
    with pytest.raises(CommandError, match="--by 'Ann Lee' is neither"):
        run("break_locks", "--no-input", "--all", "--by", "Ann Lee")
    assert (LogEntry.objects.count(), len(labels())) == (0, 2)
    run("break_locks", "--no-input", "--model", "doc", "--by", " ANN")
    assert LogEntry.objects.values_list("user", "object_id", "change_message").get() == (
        ann.pk,
        "7",
        "Broke the edit lease of Ann Lee.",
    )
    assert "broken by 'ann'" in caplog.text


ODD = [
    *("", " ", "--", "\0", "\udcff", "\ud800", r"\ud800", r"\x00", r"\U00110000", "%s", "²", "٣"),
    *("9" * 23, "-" + "9" * 23, "9" * 5000, "1e999999999", "NaN", "null", "[" * 4000, "[1]"),
    *('["A", 1e999]', f'["A", {"9" * 23}]', '["\\u0000", 1]', "[{}, []]"),
    *('["0001-01-01 00:00+10:00", 1]', '["2020-01-01 00:00Z", "1e999999999"]'),
    '["2020-01-01 00:00Z", "Infinity"]',
]


def survives(*args):
    """Whatever it answers is one line of ours. Any other exception is a traceback."""
    try:
        with transaction.atomic():
            answer = run("break_locks", "--dry-run", *args)
    except CommandError as error:
        answer = str(error)
    return answer.strip().isprintable()


@pytest.mark.parametrize("option", ["model", "user", "holder", "older-than", "by", "database"])
def test_no_value_gives_a_traceback(option):
    rest = ["--all"] if option in {"by", "database"} else []
    assert [value for value in ODD if not survives(f"--{option}={value}", *rest)] == []


@pytest.mark.parametrize("model", ["doc", "section", "page", "ticket", "seat", "reading"])
def test_no_key_gives_a_traceback(model):
    assert [key for key in ODD if not survives("--model", model, f"--pk={key}")] == []


def test_no_model_gives_a_traceback():
    names = [model._meta.label for model in apps.get_models()]
    assert [name for name in names if not survives("--model", name, "--pk=1")] == []


@pytest.mark.parametrize(
    ("arg", "message"),
    [
        ("--holder= ", "cannot be empty"),
        ("--user=\udcff", "nor in UTF-8"),
        ("--user=a\0", "NUL"),
        ("--holder=" + "x" * 4097, "at most 4,096"),
    ],
    ids=lambda value: ascii(value[:12]),
)
def test_an_unusable_value_is_told_why(arg, message):
    with pytest.raises(CommandError, match=message):
        run("list_locks", arg)


@pytest.mark.parametrize("stdin", [None, io.TextIOWrapper(io.BytesIO(b"\xff\n"), "ascii")])
def test_an_answer_that_cannot_be_read_breaks_nothing(ann, monkeypatch, stdin):
    monkeypatch.setattr("sys.stdin", stdin)
    with pytest.raises(CommandError, match="Cancelled" if stdin else "Nobody answered"):
        run("break_locks", "--all")
    assert len(labels()) == 3


def test_a_reader_that_has_left_is_no_traceback(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    monkeypatch.setattr("django.db.connections.close_all", lambda: None)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        with pytest.raises(SystemExit, match="1"):
            load_command_class("locking", "list_locks").run_from_argv(["manage.py", "list_locks"])
