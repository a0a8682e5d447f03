"""The lock endpoints, for one row and for the whole model."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime
from typing import Any

from django.db import router
from django.db.models import Model
from django.utils.translation import gettext as _
from rest_framework.exceptions import MethodNotAllowed, NotAuthenticated, PermissionDenied
from rest_framework.request import Request
from rest_framework.response import Response

from locking import conf
from locking.drf import serializers, tokens
from locking.drf.preconditions import Precondition, etag
from locking.drf.problems import invalid
from locking.drf.views import (
    as_action,
    database_of,
    model_of,
    object_of,
    outdated_with_current,
    update_action,
)
from locking.editing.problems import Problem, holder_document, not_found, outdated
from locking.exceptions import LockLost
from locking.leases.acquiring import make_acquisition, obtain
from locking.leases.held import release, renew
from locking.leases.inspecting import live_leases
from locking.models import Lease
from locking.owners import ActingOwner, Owner, owner_for_request
from locking.rows.revisions import revision, revisions_of
from locking.rows.tables import concrete, includes
from locking.rows.versions import is_gone
from locking.store import store_for
from locking.store.records import StoredLease, holders_of

SAFE = {"GET", "HEAD", "OPTIONS"}


class LockEndpoint:
    """One request to a lock endpoint."""

    def __init__(self, view: Any, whole_model: bool) -> None:
        self.view, self.request, self.whole_model = view, view.request, whole_model
        self.target: Model | type[Model]
        with as_action(view, equivalent_action(view, self.request, whole_model)):
            if whole_model:
                self.target = model_of(view)
                self.using = router.db_for_write(self.target)
            else:
                self.target = obj = object_of(view)
                self.using = database_of(obj)
        self.store = store_for(self.using)

    def inspect(self) -> Response:
        leases = live_leases(self.target, self.using)
        if self.whole_model and not _may(self.request, "locking.lock_model"):
            # The rows may be hidden from this user, and so then is who holds them.
            leases = [lease for lease in leases if lease.object_pk is None]
        owner = self._owner_if_any()
        mine = holders_of(lease for lease in leases if owner and lease.owner == owner.digest)
        holders = [
            {**holder_document(holder), "mine": holder in mine} for holder in holders_of(leases)
        ]
        response = Response({"locked": bool(holders), "mine": bool(mine), "holders": holders})
        response["Cache-Control"] = "no-store"
        return response

    def acquire(self) -> Response:
        options = self._body(serializers.AcquireSerializer)
        if options["force"] and not _may(self.request, "locking.break_lease"):
            raise PermissionDenied(_("Taking over needs the permission locking.break_lease."))
        precondition = Precondition.from_headers(self.request)
        token = tokens.token_of(self.request, self.store) or tokens.new_token(self.request)
        try:
            owner = owner_for_request(self.request, token, options.get("info"))
        except ValueError as error:
            raise invalid({"info": [str(error)]}) from None
        self._check_quota(owner)
        acquisition = make_acquisition(
            [self.target],
            ActingOwner.chosen(owner),
            shared=options["shared"],
            ttl=options.get("ttl"),
            on_outdated="ignore",
            using=self.using,
        )
        acquisition.displace = self._is_within_target if options["force"] else None
        # A failed precondition takes the grant back, and any takeover with it.
        with self.store.transaction(impatient=True):
            held = obtain(acquisition)
            tag = self._check(precondition)
        response = self._grant(token, held.expires_at, status=201)
        if tag:
            response["ETag"] = tag
        return response

    def renew(self) -> Response:
        ttl = self._body(serializers.RenewSerializer).get("ttl")
        owner = Owner(token=self._required_token())
        return self._grant(owner.token, renew(self.target, owner=owner, ttl=ttl, using=self.using))

    def release(self) -> Response:
        with suppress(LockLost):  # Releasing twice does nothing.
            release(self.target, owner=Owner(token=self._required_token()), using=self.using)
        return Response(status=204)

    def _check(self, precondition: Precondition) -> str | None:
        """Check the precondition against the target, which is now held. Return its tag."""
        if not isinstance(self.target, Model):
            if precondition.if_match and not precondition.matches(
                revision(self.target, using=self.using)
            ):
                raise outdated(412)
            return None
        current = self.target.__class__._base_manager.using(self.using).get(pk=self.target.pk)
        [now] = revisions_of([current], self.using)
        if precondition.failure(current, now):
            raise (
                not_found()
                if is_gone(current)
                else outdated_with_current(self.view, 412, self.using)
            )
        return etag(now)

    def _check_quota(self, owner: Owner) -> None:
        if (user := tokens.user_of(self.request)) is None:
            return
        limit = conf.max_leases_per_user()
        if Lease.objects.using(self.using).live().filter(user_id=user).count() >= limit and not any(
            lease.owner == owner.digest and self._is_within_target(lease)
            for lease in live_leases(self.target, self.using)
        ):
            detail = _("A user may hold at most %d leases at once. Release some first.") % limit
            raise Problem(429, "too_many_leases", detail)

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

    def _owner_if_any(self) -> Owner | None:
        with suppress(LockLost):
            if token := tokens.token_of(self.request, self.store):
                return Owner(token=token)
        return None

    def _required_token(self) -> str:
        if token := tokens.token_of(self.request, self.store):
            return token
        raise Problem(400, "token_required", _("Send the lease's token in the Lock-Token header."))

    def _grant(self, token: str, expires_at: datetime | None, status: int = 200) -> Response:
        data = serializers.GrantSerializer({"token": token, "expires_at": expires_at}).data
        return Response(dict(data), status, headers={"Cache-Control": "no-store"})


def equivalent_action(view: Any, request: Request, whole_model: bool) -> str:
    """Looking at a lease is reading. Anything else needs what updating needs."""
    if request.method in SAFE:
        return "list" if whole_model else "retrieve"
    if action := update_action(view):
        return action
    raise MethodNotAllowed(request.method or "")


def check_permissions(view: Any, request: Request, whole_model: bool) -> None:
    with as_action(view, equivalent_action(view, request, whole_model)) as equivalent:
        view.check_permissions(equivalent)
    if request.method in SAFE:
        return
    if not (request.user and request.user.is_authenticated) and not view.allow_anonymous_leases:
        raise NotAuthenticated
    if whole_model and not _may(request, "locking.lock_model"):
        raise PermissionDenied(_("Locking a whole model needs the permission locking.lock_model."))


def _may(request: Request, permission: str) -> bool:
    # With UNAUTHENTICATED_USER = None there may be no user at all.
    return bool(request.user and request.user.has_perm(permission))
