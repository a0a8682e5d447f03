"""One page's dealings with the lease on its row, and the status that its banner shows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from django.db import connections, router, transaction
from django.db.models import Model
from django.http import HttpRequest
from django.template.loader import render_to_string
from django.utils.safestring import SafeString, mark_safe
from django.utils.translation import get_language
from django.utils.translation import gettext as _

from locking import conf
from locking.editing import wording
from locking.editing.clients import is_a_pages
from locking.editing.hidden_inputs import BadInput, Page
from locking.editing.logins import login_of, remember_login, user_of
from locking.editing.queues import Queue, Standing
from locking.exceptions import LockLost, LockNotAvailable, ObjectDeleted
from locking.leases.acquiring import make_acquisition, obtain
from locking.leases.held import Lock, release, renew
from locking.owners import ActingOwner, Owner, owner_for_request
from locking.rows.revisions import revisions_of
from locking.store.records import StoredLease, holders_of, user_text
from locking.store.transactions import has_hooks

State = Literal[
    "holding", "wanted", "yours", "held", "other_tab", "other_device", "free", "deleted"
]


@dataclass(frozen=True)
class Status:
    state: State
    text: str = ""
    # The buttons to offer, by their names in the banner's template.
    actions: tuple[str, ...] = ()
    # Whether this login is in the queue.
    asked: bool = False
    # For the holder alone: the names of those who wait, in order.
    waiters: tuple[str, ...] = ()

    @property
    def blocks(self) -> bool:
        return self.state in {"held", "other_device"}

    @property
    def buttons(self) -> SafeString:
        return _buttons(self.actions, get_language())


@cache  # Every change page has them all, for its script to show or hide.
def _buttons(actions: tuple[str, ...], language: str | None) -> SafeString:
    return mark_safe(render_to_string("locking/buttons.html", {"actions": actions}))  # noqa: S308


class Editor:
    """A user at one change page: the form, or the read-only page that waits for it."""

    def __init__(
        self,
        request: HttpRequest,
        obj: Model,
        token: str | None = None,
        *,
        waiting: bool = False,
        patience: float = conf.UNATTENDED_PATIENCE,
    ) -> None:
        self.request = request
        self.obj = obj
        self.waiting = waiting
        # For how many seconds the page may be silent before its request for the row ends.
        self.patience = patience
        self.using = router.db_for_write(obj.__class__, instance=obj)
        self.is_anonymous = user_of(request) is None
        # A project's LOCKING_HOLDER_INFO may count on a user.
        self.owner = Owner(token=token) if self.is_anonymous else owner_for_request(request, token)
        self._has_taken = self._is_wanted = False

    def revision(self) -> str:
        return revisions_of([self.obj], self.using)[0]

    def take(self) -> Lock:
        """Take the lease, from this login's other pages too."""
        return self._obtain(displace=self._is_this_login)

    def open(self) -> Status:
        """Take the lease if it can be had, and have the object as it is from then on."""
        try:
            if self.take().outdated:
                self.obj.refresh_from_db(using=self.using)
        except LockNotAvailable as refusal:
            if refusal.holders:
                return self.status()
            return Status("held", wording.explain(refusal, lambda row: row == self.obj))
        return self.status() if self._is_wanted else _holding()

    def continue_here(self) -> Lock:
        return self._obtain(displace=self._is_this_user)

    def take_over(self) -> Lock:
        return self._obtain(displace=lambda lease: lease.object_pk is not None)

    def keep(self) -> None:
        """Renew the lease, or take it again if it merely lapsed. One that was taken stays so."""
        try:
            renew(self.obj, owner=self.owner, using=self.using)
        except LockLost as lost:
            if lost.reason == "expired":
                self._obtain(displace=None)

    def release(self) -> None:
        """Give up whatever this page has: the lease, a reservation, or its place in the queue."""
        if self._is_wanted and has_hooks(connections[self.using]):
            # A project's hooks may write the row, and the next editor's reservation would refuse.
            transaction.on_commit(self._release_lease, self.using, robust=True)
            return
        self._release_lease()
        if not self._has_taken:  # Taking has ended the request.
            with suppress(ObjectDeleted):
                # Not for the whole login: another of its pages may be the one that asked.
                Queue(self.obj, self.owner, self.using).leave()

    def ask(self) -> None:
        remember_login(self.request, self.using)
        standing = self._queue().standing()
        if not standing.leases or (standing.can_be_asked and self._others(standing)):
            self._queue().join(self.patience)

    def withdraw(self) -> None:
        self._queue().leave()

    def look(self) -> Status:
        """Return the status to a page that is still there, and so keeps its place in the queue."""
        return self._status(self._queue().stay(self.patience))

    def status(self) -> Status:
        return self._status(self._queue().standing())

    def may_take_over(self) -> bool:
        user: Any = getattr(self.request, "user", None)
        return not self.is_anonymous and bool(user.has_perm("locking.break_lease"))

    def _queue(self) -> Queue:
        return Queue(self.obj, self.owner, self.using, login_of(self.request))

    def _obtain(self, displace: Callable[[StoredLease], bool] | None) -> Lock:
        # An outdated page may hold the lease. Its save is what merges.
        acting = ActingOwner.chosen(self.owner)
        acquisition = make_acquisition([self.obj], acting, on_outdated="ignore", using=self.using)
        acquisition.login, acquisition.displace = remember_login(self.request, self.using), displace
        lock = obtain(acquisition)
        self._has_taken, self._is_wanted = True, acquisition.is_wanted
        return lock

    def _release_lease(self) -> None:
        release(self.obj, owner=self.owner, using=self.using)

    def _status(self, standing: Standing) -> Status:
        if self.is_anonymous:
            if standing.leases:
                return Status("held", _("Someone else is editing this."))
            return Status("free", _("This is free now.") if self.waiting else "")
        if others := self._others(standing):
            return self._blocked_by(others, standing)
        if standing.reserved_for:
            text = _("It is your turn. This is reserved for you for a short while.")
            return Status("yours", text, ("edit",) if self.waiting else (), asked=True)
        if self.waiting:
            return Status("free", _("This is free now."), ("edit",))
        if any(lease.owner != self.owner.digest for lease in standing.leases):
            text = _("You have this open in another tab. You can still type and save here.")
            return Status("other_tab", text)
        if not standing.leases:
            return Status("free")
        if names := tuple(name or _("Someone") for name in standing.names):
            return Status("wanted", wording.wanted_by(names), ("release",), waiters=names)
        return _holding()

    def _others(self, standing: Standing) -> list[StoredLease]:
        return [
            lease
            for lease in standing.leases
            if lease.owner != self.owner.digest and not self._is_this_login(lease)
        ]

    def _blocked_by(self, leases: list[StoredLease], standing: Standing) -> Status:
        holders, place = holders_of(leases), self._queue().place(standing)
        if all(map(self._is_this_user, leases)):
            text = _("You have been editing this in another browser since %s.")
            text %= wording.moment(holders[0].acquired_at)
            return Status("other_device", text, ("continue",), asked=bool(place))
        wide = next((lease for lease in leases if lease.object_pk is None), None)
        if standing.reserved_for:
            text = _("This has been handed over to %s, who asked for it.")
            text %= wording.name_of(holders[0])
        else:
            text = wording.held_by(wide.model_class() if wide else self.obj, holders)
        actions = []
        if place:
            text += " " + wording.place_in_queue(place)
            actions.append("withdraw")
        elif standing.is_full:
            text += " " + _("Too many are waiting for it already.")
        elif standing.can_be_asked:
            actions.append("ask")
        if not wide and self.may_take_over():
            actions.append("take_over")
        if self.waiting:
            text += " " + _("You can read it meanwhile, and edit it once it is free.")
        else:
            text += " " + _("What you have typed stays here, and can be saved once it is free.")
        return Status("held", text, tuple(actions), asked=bool(place))

    def _is_this_login(self, lease: StoredLease) -> bool:
        return self._is_this_user(lease) and lease.login == login_of(self.request)

    def _is_this_user(self, lease: StoredLease) -> bool:
        """Whether a page of this user holds it. A script of theirs does not count."""
        return is_a_pages(lease) and lease.user_id == user_text(self.owner.user_id)


def _holding() -> Status:
    return Status("holding", _("You are editing this. Others can only read it."))


def release_page(request: HttpRequest, model: type[Model], obj: Model) -> None:
    """Release the lease of the page that has posted this request."""
    try:
        page = Page.read(request, model, obj)
    except BadInput:
        return  # It holds nothing that it could prove.
    with suppress(LockNotAvailable):  # This page's own save is in flight, and will release it.
        Editor(request, obj, page.token).release()
