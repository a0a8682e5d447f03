"""The filters that ``list_locks`` and ``break_locks`` share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from django.core.management.base import CommandError, CommandParser

from locking.leases.housekeeping import all_live
from locking.leases.inspecting import leases_within
from locking.management import arguments
from locking.rows.targets import Selection
from locking.store.base import Store
from locking.store.coverage import Affected
from locking.store.records import StoredLease, user_text
from locking.store.rows import read_states

NAMES = ("model", "pk", "user", "holder", "older_than")
EITHER = "Give either --all, or any of --model, --pk, --user, --holder, --older-than."


def add_to(parser: CommandParser) -> None:
    parser.add_argument("--model", help="Leases on this model (app_label.Model) or its rows.")
    parser.add_argument("--pk", action="append", help="With --model, a row. May be repeated.")
    parser.add_argument("--user", help="Leases of the user with this username, key or name.")
    parser.add_argument("--holder", metavar="NAME", help="Leases with this in the HOLDER column.")
    parser.add_argument("--older-than", metavar="AGE", help="Held for longer than, say, 2h.")
    parser.add_argument("--all", action="store_true", help="Every live lease.")


def any_given(options: Mapping[str, Any]) -> bool:
    return any(options[name] is not None for name in NAMES)


def no_match(options: Mapping[str, Any]) -> str:
    hint = " For a model-wide lease, leave --pk out." if options["pk"] else ""
    return f"No live lease matches.{hint}"


def select(store: Store, options: Mapping[str, Any]) -> list[StoredLease]:
    """Return the live leases that match every filter, oldest first."""
    if options["all"] and any_given(options):
        raise CommandError(EITHER)
    if options["pk"] is not None and options["model"] is None:
        raise CommandError("--pk needs --model.")
    model, user, holder, older_than = (
        None if options[name] is None else arguments.as_text(name, options[name])
        for name in ("model", "user", "holder", "older_than")
    )
    age = None if older_than is None else arguments.parse_age(older_than)
    if model is None:
        leases = list(all_live(store.using))
    else:
        leases = _on_model(store, model, options["pk"])
    if user is not None:
        leases = _of_user(store, leases, user)
    if holder is not None:
        leases = _held_under(leases, holder)
    if age is not None:
        latest = store.now() - age * 1_000_000
        leases = [lease for lease in leases if lease.acquired_at <= latest]
    return sorted(leases, key=lambda lease: lease.acquired_at)


def _on_model(store: Store, name: str, keys: Any) -> list[StoredLease]:
    model = arguments.find_model(name)
    leases = leases_within(store, Selection([model], store.using))
    if keys is None:
        return leases
    targets: set[int] = set()
    for key in keys if isinstance(keys, list | tuple) else [keys]:  # From call_command().
        text = arguments.as_text("pk", key)
        rows = arguments.find_rows(model, text)
        try:
            targets.update(Affected(rows, read_states(store, rows)).digests)
        except arguments.UNFIT as error:  # Only the driver knows what a column can hold.
            raise arguments.invalid_key(model, text) from error
    return [lease for lease in leases if lease.target in targets]


def _of_user(store: Store, leases: list[StoredLease], text: str) -> list[StoredLease]:
    if user := arguments.find_user(text):
        return [lease for lease in leases if lease.user_id == user_text(user.pk)]
    # What list_locks prints: the key of a user who may be gone, or a name.
    live = list(all_live(store.using))
    known = [lease for lease in live if lease.user_id == text.strip()] or _held_under(live, text)
    if not known:
        raise CommandError(
            f"--user {text!r} is neither the username nor the key of one user, nor a holder's name."
        )
    if len({lease.user_id for lease in known}) > 1:
        raise CommandError(
            f"--user {text!r} is the name of several. Give a username, or --holder for them all."
        )
    ids = {lease.id for lease in known}
    return [lease for lease in leases if lease.id in ids]


def _held_under(leases: list[StoredLease], text: str) -> list[StoredLease]:
    if not text.strip():  # Most likely a shell variable that was never set.
        raise CommandError("A holder's name cannot be empty. For those who have none, write -.")
    names = set(map(arguments.folded, arguments.spellings(text)))
    return [lease for lease in leases if arguments.folded(lease.label or "-") in names]
