"""The lock endpoints, for one row and for the whole model."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime
from typing import Any

from django.db import router
from django.db.models import Model
from django.utils.translation import gettext as _
from rest_framework.exceptions import PermissionDenied
from rest_framework.response import Response

from locking import conf
from locking.drf import access, serializers, tokens
from locking.drf.holders import check_reading, may_read
from locking.drf.preconditions import Precondition, etag, parse_tags
from locking.drf.problems import invalid
from locking.drf.showing import has_own_handler, object_of, outdated_with_current
from locking.drf.views import database_of, first_permitted, has_permission, is_switched_on, model_of
from locking.editing.clients import login_for
from locking.editing.logins import user_of
from locking.editing.problems import (
    Problem,
    not_found,
    outdated,
    seconds_until,
    timed_holder_document,
)
from locking.editing.queues import Queue, QueueFull, Standing
from locking.exceptions import LockLost, LockNotAvailable
from locking.leases.acquiring import make_acquisition, obtain
from locking.leases.held import release, remove_leases, renew
from locking.leases.inspecting import live_leases
from locking.models import Lease, Waiter
from locking.owners import ActingOwner, Owner, owner_for_request
from locking.rows.revisions import revision, revisions_of
from locking.rows.tables import concrete, includes
from locking.rows.versions import fresh_copies, is_gone
from locking.store import store_for
from locking.store.records import StoredLease, holders_of, to_datetime

# Query parameters.
SINCE = "since"
ANY_TOKEN = "any_token"  # noqa: S105
NO_STORE = {"Cache-Control": "no-store"}


class LockEndpoint:
    """One request to a lock endpoint."""

    def __init__(self, view: Any, whole_model: bool) -> None:
        self.view, self.request = view, view.request
        self.whole_model = access.is_for_the_model(view, whole_model)
        self.target: Model | type[Model]
        self.using: str
        actions = access.equivalent_actions(view, self.request, whole_model)
        first_permitted(view, actions, self._find)
        self.store = store_for(self.using)
        self.user = user_of(self.request)
        self.since = Precondition(parse_tags(self.request.query_params.get(SINCE, ""), SINCE))
        if self.since.if_match and self.whole_model:
            raise invalid({SINCE: [_("This is for one row, and not for a whole model.")]})

    def _find(self) -> None:
        if self.whole_model:
            self.target = model_of(self.view)
            self.using = router.db_for_write(self.target)
        else:
            self.target = self.view.row_in_use = obj = object_of(self.view)
            self.using = database_of(obj)

    def inspect(self) -> Response:
        if not self.whole_model and has_own_handler(self.view):
            check_reading(self.view)
        try:
            owner = Owner(token=tokens.token_of(self.request, self.store))
        except LockLost:  # A token that holds nothing any more.
            owner = Owner()
        standing = self._standing(owner)
        holders = self._holders(standing, owner)
        data = {"locked": bool(holders), "mine": standing.is_held_by(owner), "holders": holders}
        if data["mine"]:
            data["waiters"] = _waiters(standing)
        elif holders:
            data["can_ask"] = standing.can_be_asked and not standing.is_full
        return Response({**data, **self._changed()}, headers=NO_STORE)

    def acquire(self) -> Response:
        options = self._body(serializers.AcquireSerializer)
        if options["force"] and not has_permission(self.view, "locking.break_lease"):
            raise PermissionDenied(_("Taking over needs the permission locking.break_lease."))
        if options["ask"] and (options["shared"] or self.whole_model):
            raise invalid({"ask": [_("Only an exclusive lease on one row can be asked for.")]})
        token = tokens.token_of(self.request, self.store) or tokens.new_token(self.request)
        try:
            owner = owner_for_request(self.request, token, options.get("info"))
        except ValueError as error:
            raise invalid({"info": [str(error)]}) from None
        self._check_quota(owner, options)
        try:
            return self._take(owner, options)
        except LockNotAvailable:
            if not (options["ask"] and self._join_queue(owner)):
                raise
        # The holder may have let go meanwhile, and then it is this owner's turn already.
        return self._waiting(owner, self._standing(owner)) or self._take(owner, options)

    def renew(self) -> Response:
        options = self._body(serializers.RenewSerializer)
        owner = Owner(token=self._required_token())
        standing = self._standing(owner, staying=True)
        if waiting := self._waiting(owner, standing):
            return waiting
        if standing.reserved_for and standing.is_held_by(owner):
            return self._take(owner_for_request(self.request, owner.token), options, status=200)
        expires_at = renew(self.target, owner=owner, ttl=options.get("ttl"), using=self.using)
        return self._grant(owner, expires_at, standing, 200)

    def release(self) -> Response:
        if is_switched_on(self.view, ANY_TOKEN):
            self._release_for_user()
            return Response(status=204)
        with suppress(LockLost):  # Releasing twice does nothing.
            owner = Owner(token=self._required_token())
            release(self.target, owner=owner, using=self.using)
            if queue := self._queue(owner):
                queue.leave()
        return Response(status=204)

    def _release_for_user(self) -> None:
        access.require_user(self.request)
        leases = live_leases(self.target, self.using)
        remove_leases(self.store, [lease for lease in leases if self._is_users(lease)])

    def _take(self, owner: Owner, options: dict[str, Any], status: int = 201) -> Response:
        # A renewal has never read If-Match, and some clients send it with every request.
        precondition = Precondition.from_headers(self.request) if status == 201 else Precondition()
        acquisition = make_acquisition(
            [self.target],
            ActingOwner.chosen(owner),
            shared=options.get("shared", False),
            ttl=options.get("ttl"),
            on_outdated="ignore",
            using=self.using,
        )
        acquisition.login = login_for(owner)
        if options.get("force"):
            acquisition.displace = self._is_within_target
        elif options.get("resume"):
            acquisition.displace = self._is_users
        if acquisition.displace:
            self._check(precondition)  # Or the log would tell of a takeover that never was.
        # A failed precondition takes the grant back, and any takeover with it.
        with self.store.transaction(impatient=True):
            held = obtain(acquisition)
            tag = self._check(precondition)
        standing = self._standing(owner) if acquisition.is_wanted else None
        response = self._grant(owner, held.expires_at, standing, status)
        if tag:
            response["ETag"] = tag
        return response

    def _queue(self, owner: Owner) -> Queue | None:
        if not isinstance(self.target, Model):
            return None
        return Queue(self.target, owner, self.using, login_for(owner))

    def _standing(self, owner: Owner, *, staying: bool = False) -> Standing:
        if queue := self._queue(owner):
            return queue.stay(conf.background_patience()) if staying else queue.standing()
        now, leases = self.store.now(), live_leases(self.target, self.using)
        if not has_permission(self.view, "locking.lock_model"):
            # The rows may be hidden from this user, and so then is who holds them.
            leases = [lease for lease in leases if lease.object_pk is None]
        return Standing(now, leases)

    def _join_queue(self, owner: Owner) -> bool:
        queue = self._queue(owner)
        if not queue or ((standing := queue.standing()).leases and not standing.can_be_asked):
            return False
        try:
            queue.join(conf.background_patience())
        except QueueFull:
            raise Problem(429, "queue_full", _("Too many are waiting for it already.")) from None
        return True

    def _waiting(self, owner: Owner, standing: Standing) -> Response | None:
        """Return the answer to an owner that is in the queue, and whose turn it is not."""
        queue = self._queue(owner)
        if not (queue and (place := queue.place(standing))):
            return None
        data = {
            "token": owner.token,
            "place": place,
            "expires_in": conf.background_patience(),
            "holders": self._holders(standing, owner) if may_read(self.view) else [],
            **_timing(conf.background_patience()),
            **self._changed(),
        }
        return Response(data, 202, headers=NO_STORE)

    def _grant(
        self, owner: Owner, expires_at: datetime | None, standing: Standing | None, status: int
    ) -> Response:
        now = to_datetime(self.store.now())
        expires_in = seconds_until(expires_at or now, now)
        data = {
            "token": owner.token,
            "expires_at": serializers.instant().to_representation(expires_at or now),
            "expires_in": expires_in,
            "waiters": _waiters(standing) if standing else [],
            **_timing(expires_in),
            **self._changed(),
        }
        return Response(data, status, headers=NO_STORE)

    def _holders(self, standing: Standing, owner: Owner) -> list[dict[str, Any]]:
        mine = holders_of(lease for lease in standing.leases if lease.owner == owner.digest)
        users = holders_of(filter(self._is_users, standing.leases))
        return [
            {
                **timed_holder_document(holder, self.request.user, to_datetime(standing.now)),
                "mine": holder in mine,
                "can_resume": holder in users and holder not in mine,
            }
            for holder in holders_of(standing.leases)
        ]

    def _changed(self) -> dict[str, bool]:
        if not (self.since.if_match and isinstance(self.target, Model)):
            return {}
        return {"changed": not self.since.matches(self._current(self.target)[1])}

    def _current(self, obj: Model) -> tuple[Model, str]:
        """Read the row afresh: its previous holder may have saved since this request began."""
        [current] = fresh_copies([obj], self.using)
        if current is None:
            raise not_found()
        return current, revisions_of([current], self.using)[0]

    def _check(self, precondition: Precondition) -> str | None:
        """Check the precondition against the target as it is now, and return its tag."""
        if not isinstance(self.target, Model):
            if precondition.if_match and not precondition.matches(
                revision(self.target, using=self.using)
            ):
                raise outdated(412)
            return None
        current, now = self._current(self.target)
        if precondition.failure(current, now):
            raise (
                not_found()
                if is_gone(current)
                else outdated_with_current(self.view, 412, self.using)
            )
        return etag(now)

    def _check_quota(self, owner: Owner, options: dict[str, Any]) -> None:
        if self.user is None:
            return
        limit = conf.max_leases_per_user()
        count = Lease.objects.using(self.using).live().filter(user_id=self.user).count()
        if options["ask"]:  # Each request becomes a lease, with no further check.
            requests = Waiter.objects.using(self.using).exclude(owner=owner.digest)
            count += requests.filter(
                user_id=self.user, expires_at__gt=to_datetime(self.store.now())
            ).count()
        if count >= limit and not any(
            (lease.owner == owner.digest or options["resume"]) and self._is_users(lease)
            for lease in live_leases(self.target, self.using)
        ):
            detail = _("A user may hold at most %d leases at once. Release some first.") % limit
            raise Problem(429, "too_many_leases", detail)

    def _is_users(self, lease: StoredLease) -> bool:
        is_same_user = self.user is not None and lease.user_id == self.user
        return is_same_user and self._is_within_target(lease)

    def _is_within_target(self, lease: StoredLease) -> bool:
        if lease.object_pk is not None:
            return True
        held = lease.model_class()
        return bool(
            held and isinstance(self.target, type) and includes(concrete(self.target), held)
        )

    def _body(self, serializer_class: Any) -> dict[str, Any]:
        serializer = serializer_class(data=self.request.data)
        if not serializer.is_valid():
            raise invalid(serializer.errors)
        return dict(serializer.validated_data)

    def _required_token(self) -> str:
        if token := tokens.token_of(self.request, self.store):
            return token
        raise Problem(400, "token_required", _("Send the lease's token in the Lock-Token header."))


def _waiters(standing: Standing) -> list[dict[str, str]]:
    return [{"label": name} for name in standing.names]


def _timing(lifetime: float) -> dict[str, float]:
    """What the admin's pages are told, so that a browser client keeps the same pace."""
    return {
        "heartbeat": round(min(conf.heartbeat(), lifetime / 3), 3),
        "idle_timeout": conf.idle_timeout(),
    }
