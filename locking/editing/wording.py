"""Puts holders and refusals into words for editors. All of it is plain text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime

from django.core.exceptions import ObjectDoesNotExist
from django.db.models import Model
from django.utils import formats, timezone
from django.utils.text import capfirst, get_text_list
from django.utils.translation import gettext as _
from django.utils.translation import ngettext

from locking.exceptions import LockError, LockLost, LockNotAvailable, ObjectDeleted, ObjectOutdated
from locking.owners import Holder
from locking.rows.versions import fresh_copies


def moment(value: datetime) -> str:
    return formats.date_format(timezone.localtime(value), "DATETIME_FORMAT")


def name_of(holder: Holder) -> str:
    return holder.label or _("someone else")


def who_and_since(holders: Sequence[Holder]) -> str:
    return ", ".join(
        _("%(name)s (since %(time)s)") % {"name": name_of(h), "time": moment(h.acquired_at)}
        for h in holders
    )


def held_by(target: object, holders: Sequence[Holder]) -> str:
    names = {"what": _what(target), "who": who_and_since(holders)}
    if not holders:
        return _("%(what)s is being changed at this moment. Try again shortly.") % names
    if isinstance(target, type) and issubclass(target, Model):
        names["what"] = str(target._meta.verbose_name_plural)
        return _("All %(what)s are held by %(who)s.") % names
    return _("%(what)s is held by %(who)s.") % names


def wanted_by(names: Sequence[str]) -> str:
    text = ngettext(
        "%(names)s is waiting to edit this. Save or cancel, or hand it over as it is.",
        "%(names)s are waiting to edit this, in that order. Save or cancel, or hand it over as it is.",  # noqa: E501
        len(names),
    )
    return text % {"names": get_text_list(list(names), _("and"))}


def place_in_queue(place: int) -> str:
    if place == 1:
        return _("You have asked for it, and are next.")
    return _("You have asked for it, and are number %d in the queue.") % place


def explain(error: LockError, may_name: Callable[[Model], bool] = lambda row: False) -> str:
    """Say what stood in the way. A row goes unnamed unless this user is known to see it."""

    def shown(target: object) -> object:
        return _as_stored(target) if not isinstance(target, Model) or may_name(target) else None

    if isinstance(error, LockNotAvailable):
        return held_by(shown(error.target), error.holders)
    if isinstance(error, ObjectOutdated):
        # The second may be a project's receiver that saves a stale copy, which no retry mends.
        text = _("%s was changed by someone else meanwhile, or by another step of this request.")
        return text % _what(shown(error.current))
    if isinstance(error, ObjectDeleted):
        return _("%s has been deleted.") % _what(shown(error.target))
    if isinstance(error, LockLost):
        return _("A lease ran out or was broken on the way. Try again.")
    return _("The database could not complete the change. Try again.")


def _as_stored(target: object) -> object:
    """An instance that a form has been applied to would go by a name that nobody has saved."""
    if isinstance(target, Model) and target._state.db:
        [stored] = fresh_copies([target], target._state.db)
        return target if stored is None else stored
    return target


def _what(target: object) -> str:
    if not isinstance(target, Model):
        return _("A record")
    kind = capfirst(str(target._meta.verbose_name))
    try:
        return _("%(kind)s “%(name)s”") % {"kind": kind, "name": target}
    except (ObjectDoesNotExist, TypeError):  # A deleted row may no longer be able to name itself.
        return f"{kind} {target.pk}"
