import io
import json
import subprocess
import sys
from contextlib import nullcontext
from datetime import timedelta

import pytest
from django.core.management import CommandError, call_command, execute_from_command_line
from django.db import transaction
from django.db.models.expressions import RawSQL

import locking
from locking import Owner
from locking.leases import housekeeping
from locking.management.arguments import parse_age
from locking.models import Lease
from locking.testing import expire
from tests.testapp.models import Account, Doc, Folder, Memo, Page, Report, Seat, Tag, Ticket

pytestmark = pytest.mark.django_db(databases=["default", "other"])


def run(*args, **options):
    output = io.StringIO()
    call_command(*args, stdout=output, **options)
    return output.getvalue()


def labels(using="default"):
    return sorted(Lease.objects.using(using).values_list("label", flat=True))


def hold(label, target, **options):
    locking.acquire(target, owner=Owner(label=label, **options))
    return target


class TestClearStaleLocks:
    @pytest.fixture(autouse=True)
    def _leases(self, monkeypatch):
        monkeypatch.setattr(housekeeping, "PAGE_SIZE", 2)
        hold("live", Doc.objects.create())
        hold("live composite", Seat.objects.create(aisle="A", number=1))
        hold("live model", Account)
        for _ in range(3):
            expire(hold("expired", Doc.objects.create()))
        hold("row gone", Tag.objects.create()).delete()
        hold("model gone", Page)
        hold("model gone", Ticket.objects.create())
        Lease.objects.filter(label="model gone").update(model="old.thing", root="old.thing")

    def test_it_removes_the_expired_and_the_orphaned(self):
        assert run("clear_stale_locks") == (
            "Removed 3 expired leases and 3 orphaned leases, of 9 examined.\n"
        )
        assert labels() == ["live", "live composite", "live model"]

    def test_an_unknown_model_may_be_another_programs_while_there_are_unknown_tables(
        self, monkeypatch
    ):
        monkeypatch.setattr(Folder._meta, "db_table", "so_that_its_real_one_is_unknown")
        assert "1 orphaned" in run("clear_stale_locks")
        assert labels().count("model gone") == 2

    def test_a_dry_run_only_counts(self):
        assert run("clear_stale_locks", "--dry-run").startswith(
            "Would remove 3 expired leases and 3"
        )
        assert len(labels()) == 9

    def test_database(self):
        expire(hold("expired", Doc.objects.using("other").create()))
        assert run("clear_stale_locks", "--database", "other").startswith(
            "Removed 1 expired lease "
        )
        assert (len(labels()), labels("other")) == (9, [])

    @pytest.mark.parametrize("terminal", [True, False])
    def test_progress_is_shown_on_a_terminal_alone(self, terminal):
        errors = io.StringIO()
        errors.isatty = lambda: terminal
        run("clear_stale_locks", stderr=errors)
        assert errors.getvalue().count("\rExamined") == 5 * terminal


class TestListLocks:
    def test_nothing(self):
        assert (run("list_locks"), run("list_locks", "--json")) == ("No live leases.\n", "[]\n")

    def test_a_table_and_json(self, admin_user):
        owner = Owner(user=admin_user, label="Zoë\x1b[2J\nx", info={"desk": 4})
        locking.acquire(Page.objects.create(slug="a\rb"), owner=owner)
        expire(hold("expired", Doc.objects.create()))
        locking.acquire(Account, owner=Owner(), shared=True)

        table, as_json = run("list_locks"), run("list_locks", "--json")
        header, *lines = (line.split() for line in table.splitlines())
        assert header[:3] == ["MODEL", "KEY", "MODE"]
        account, page = sorted(lines)
        assert page[:5] == [
            "testapp.page",
            r"a\rb",
            "exclusive",
            r"Zoë\x1b[2J\nx",
            str(admin_user.pk),
        ]
        assert account[:4] == ["testapp.account", "(every", "row)", "shared"]
        account, page = sorted(json.loads(as_json), key=lambda lease: lease["model"])
        assert (page["pk"], page["user_id"], page["info"]) == ("a\rb", admin_user.pk, {"desk": 4})
        assert (account["pk"], account["shared"], account["expires_at"][-1]) == (None, True, "Z")
        assert owner.token not in table + as_json


class TestBreakLocks:
    @pytest.fixture(autouse=True)
    def _leases(self, admin_user):
        self.report = hold("report", Report.objects.create(), user=admin_user)
        self.ticket = hold("ticket", Ticket.objects.create(), user=admin_user)
        self.user = admin_user
        self.section = Memo.objects.create().sections.create()
        hold("memo", self.section)
        hold("seat", Seat.objects.create(aisle="A", number=1))
        hold("accounts", Account)
        three_hours = timedelta(hours=3) // timedelta(microseconds=1)
        Lease.objects.filter(label__in=["memo", "ticket"]).update(
            acquired_at=RawSQL("acquired_at - %s", [three_hours])
        )

    def test_a_row_under_a_model_wide_lease_is_pointed_to_that(self):
        assert "leave --pk out" in run("break_locks", "--model", "account", "--pk", "1")

    def broken_by(self, *args):
        before = labels()
        output = run("break_locks", "--no-input", *args)
        broken = sorted(set(before) - set(labels()))
        assert output.startswith(f"Broke {len(broken)} lease" if broken else "No live lease")
        return broken

    @pytest.mark.parametrize(
        ("args", "expected"),
        [
            (["--all"], ["accounts", "memo", "report", "seat", "ticket"]),
            (["--model", "testapp.Doc"], ["memo", "report"]),
            (["--model", " TESTAPP.report "], ["report"]),
            (["--model", "account"], ["accounts"]),
            (["--model", "account", "--pk", "1"], []),
            (["--model", "seat", "--pk", '["A", 1]'], ["seat"]),
            (["--user", "Admin "], ["report", "ticket"]),
            (["--older-than", "2h"], ["memo", "ticket"]),
            (["--older-than", "4h"], []),
            (["--older-than", "2h", "--user", "admin"], ["ticket"]),
        ],
    )
    def test_filters(self, args, expected):
        assert self.broken_by(*args) == expected

    def test_keys_as_people_paste_them(self):
        assert self.broken_by("--model", "ticket", "--pk", f" {self.ticket.pk.hex.upper()}") == [
            "ticket"
        ]
        assert self.broken_by("--model", "memo", "--pk", str(self.report.pk)) == []
        assert self.broken_by("--model", "section", "--pk", f"0{self.section.pk}") == ["memo"]
        assert self.broken_by("--user", str(self.user.pk)) == ["report"]

    @pytest.mark.parametrize(("answer", "left"), [(" Yes ", 0), ("y", 0), ("", 5), ("no", 5)])
    def test_it_asks_first(self, monkeypatch, capsys, answer, left):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer + "\n"))
        with pytest.raises(CommandError, match="Cancelled") if left else nullcontext():
            call_command("break_locks", "--all")
        assert "testapp.seat" in capsys.readouterr().out
        assert len(labels()) == left

    def test_with_nobody_to_ask_it_breaks_nothing(self, monkeypatch):
        monkeypatch.setattr("sys.stdin", io.StringIO())
        with pytest.raises(CommandError, match="--no-input"):
            run("break_locks", "--all")
        assert len(labels()) == 5

    @pytest.mark.parametrize(
        ("args", "message"),
        [
            ([], "Give either --all"),
            (["--all", "--user", "admin"], "Give either --all"),
            (["--pk", "1"], "--pk needs --model"),
            (["--model", "nope"], "not an installed model"),
            (["--model", ""], "not an installed model"),
            (["--model", "ticket", "--pk", "12"], "not a valid key for testapp.Ticket"),
            (["--model", "reading", "--pk", '["2020-01-01 00:00Z", "1e9999"]'], "not a valid key"),
            (["--user", "nobody"], "neither the username nor the key"),
            (["--older-than", "2"], "needs a number and a unit"),
            (["--older-than", "1,000s"], "needs a number and a unit"),
            (["--older-than", "2 months"], "needs a number and a unit"),
            (["--all", "--database", "nope"], "no database 'nope'"),
            (["--everything"], "unrecognized arguments"),
        ],
    )
    def test_bad_arguments(self, args, message):
        with pytest.raises(CommandError, match=message):
            run("break_locks", "--no-input", *args)
        assert len(labels()) == 5


@pytest.mark.parametrize(
    "text", ["90m", "1.5h", "1,5 H", " 1h30m ", "1 hour, 30 minutes", "5400 s"]
)
def test_ages_as_people_type_them(text):
    assert parse_age(text) == 5400


@pytest.mark.parametrize(
    "args", [["break_locks", "--older-than"], ["break_locks"], ["list_locks", "--database", "x"]]
)
def test_a_bad_argument_is_one_line_and_a_failing_exit(args, settings):
    command = [sys.executable, settings.BASE_DIR / "manage.py", *args]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode != 0
    assert result.stderr.startswith("CommandError: ")
    assert result.stderr.count("\n") == 1


def test_a_model_name_that_two_apps_have(monkeypatch):
    monkeypatch.setattr(Tag._meta, "model_name", "group")
    with pytest.raises(CommandError, match="could be any of: auth.Group, testapp.Tag"):
        run("break_locks", "--model", "group")


def test_a_long_list_is_cut_before_the_question_and_ctrl_c_cancels(monkeypatch, capsys):
    def interrupt(prompt):
        raise KeyboardInterrupt

    Account.objects.bulk_create(Account() for _ in range(52))
    hold("many", Account.objects.all())
    monkeypatch.setattr("builtins.input", interrupt)
    with pytest.raises(CommandError, match="Cancelled"):
        call_command("break_locks", "--all")
    assert "... and 2 more." in capsys.readouterr().out


def test_a_failing_database_and_an_unknown_option_are_one_line_each(monkeypatch, capsys):
    monkeypatch.setattr("locking.store.base.COLUMNS", "no_such_column")
    with (
        pytest.raises(CommandError, match="^The database could not.*no_such_column.*$"),
        transaction.atomic(),
    ):
        run("list_locks")
    with pytest.raises(SystemExit, match="2"):
        execute_from_command_line(["manage.py", "list_locks", "--x\ny"])
    assert capsys.readouterr().err == "CommandError: unrecognized arguments: --x\\ny\n"
