"""One page's dealings with the lease on its row, and the status that its banner shows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from django.db import router
from django.db.models import Model
from django.http import HttpRequest
from django.utils.translation import gettext as _

from locking.editing import wording
from locking.editing.hidden_inputs import BadInput, Page
from locking.editing.logins import login_of, remember_login
from locking.exceptions import LockLost, LockNotAvailable
from locking.leases.acquiring import make_acquisition, obtain
from locking.leases.held import Lock, release, renew
from locking.leases.inspecting import live_leases
from locking.owners import ActingOwner, owner_for_request
from locking.rows.revisions import revisions_of
from locking.store import store_for
from locking.store.records import StoredLease, holders_of, user_text

State = Literal["holding", "wanted", "held", "other_tab", "other_device", "free", "deleted"]


@dataclass(frozen=True)
class Status:
    state: State
    text: str = ""
    # The buttons to offer, by their names in the banner's template.
    actions: tuple[str, ...] = ()

    @property
    def blocks(self) -> bool:
        return self.state in {"held", "other_device"}


class Editor:
    """A user at one change page: the form, or the read-only page that waits for it."""

    def __init__(
        self, request: HttpRequest, obj: Model, token: str | None = None, *, waiting: bool = False
    ) -> None:
        self.request = request
        self.obj = obj
        self.waiting = waiting
        self.using = router.db_for_write(obj.__class__, instance=obj)
        self.owner = owner_for_request(request, token)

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
        return Status("holding")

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
        release(self.obj, owner=self.owner, using=self.using)

    def ask(self) -> None:
        pages = [lease for lease in live_leases(self.obj, self.using) if lease.login]
        store_for(self.using).note_wanted({lease.id: lease.nonce for lease in pages}, self._name())

    def status(self) -> Status:
        leases = live_leases(self.obj, self.using)
        rivals = [lease for lease in leases if lease.owner != self.owner.digest]
        if others := [lease for lease in rivals if not self._is_this_login(lease)]:
            return self._blocked_by(others)
        if self.waiting:
            return Status("free", _("This is free now."), ("edit",))
        if rivals:
            text = _("You have this open in another tab. You can still type and save here.")
            return Status("other_tab", text)
        if not leases:
            return Status("free")
        if name := leases[0].wanted_by:
            text = _("%s is waiting to edit this. Save or cancel, or hand it over as it is.")
            return Status("wanted", text % name, ("release",))
        return Status("holding")

    def _obtain(self, displace: Callable[[StoredLease], bool] | None) -> Lock:
        # An outdated page may hold the lease. Its save is what merges.
        acting = ActingOwner.chosen(self.owner)
        acquisition = make_acquisition([self.obj], acting, on_outdated="ignore", using=self.using)
        acquisition.login, acquisition.displace = remember_login(self.request, self.using), displace
        return obtain(acquisition)

    def _blocked_by(self, leases: list[StoredLease]) -> Status:
        holders = holders_of(leases)
        if all(map(self._is_this_user, leases)):
            text = _("You have been editing this in another browser since %s.")
            return Status(
                "other_device", text % wording.moment(holders[0].acquired_at), ("continue",)
            )
        wide = next((lease for lease in leases if lease.object_pk is None), None)
        text = wording.held_by(wide.model_class() if wide else self.obj, holders)
        actions = []
        pages = [lease for lease in leases if lease.login]
        if any(lease.wanted_by == self._name() for lease in pages):
            text += " " + _("You have asked for it.")
        elif pages:
            actions.append("ask")
        if not wide and self.may_take_over():
            actions.append("take_over")
        if self.waiting:
            text += " " + _("You can read it meanwhile, and edit it once it is free.")
        else:
            text += " " + _("What you have typed stays here, and can be saved once it is free.")
        return Status("held", text, tuple(actions))

    def may_take_over(self) -> bool:
        user: Any = self.request.user
        return bool(user.has_perm("locking.break_lease"))

    def _name(self) -> str:
        return self.owner.label or _("Someone")

    def _is_this_login(self, lease: StoredLease) -> bool:
        return self._is_this_user(lease) and lease.login == login_of(self.request)

    def _is_this_user(self, lease: StoredLease) -> bool:
        """Whether another admin page of this user holds it. A script of theirs does not count."""
        return bool(lease.login) and lease.user_id == user_text(self.owner.user_id)


def release_page(request: HttpRequest, model: type[Model], obj: Model) -> None:
    """Release the lease of the page that has posted this request."""
    try:
        page = Page.read(request, model, obj)
    except BadInput:
        return  # It holds nothing that it could prove.
    with suppress(LockNotAvailable):  # This page's own save is in flight, and will release it.
        Editor(request, obj, page.token).release()


# What a page may ask for, by the name that it posts. Taking over is its door's to permit and log.
ACTIONS: dict[str, Callable[[Editor], object]] = {
    "look": lambda editor: None,
    "take": Editor.take,
    "keep": Editor.keep,
    "release": Editor.release,
    "ask": Editor.ask,
    "continue": Editor.continue_here,
}
