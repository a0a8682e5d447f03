"""The lock endpoints, for one row and for the whole model."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime
from typing import Any

from django.core.exceptions import FieldError, ValidationError
from django.db import router
from django.db.models import Model
from django.utils.translation import gettext as _
from rest_framework.exceptions import NotAuthenticated, PermissionDenied
from rest_framework.request import Request
from rest_framework.response import Response

from locking import conf
from locking.drf import serializers, tokens
from locking.drf.holders import check_reading
from locking.drf.preconditions import Precondition, etag
from locking.drf.problems import invalid
from locking.drf.showing import has_own_handler, object_of, outdated_with_current
from locking.drf.views import (
    as_action,
    database_of,
    first_permitted,
    has_permission,
    is_switched_on,
    lookup_name,
    model_if_any,
    model_of,
    update_actions,
)
from locking.editing.problems import Problem, holder_document, not_found, outdated
from locking.exceptions import LockLost
from locking.leases.acquiring import make_acquisition, obtain
from locking.leases.held import release, renew
from locking.leases.inspecting import live_leases
from locking.models import Lease
from locking.owners import ActingOwner, Owner, owner_for_request, secret_digest
from locking.rows.revisions import revision, revisions_of
from locking.rows.tables import concrete, concrete_label, includes
from locking.rows.versions import is_gone
from locking.store import store_for
from locking.store.records import StoredLease, holders_of

SAFE = {"GET", "HEAD", "OPTIONS"}
# What stands for the whole model, where a row's URL has its key.
NO_ROW = "-"
WHOLE_MODEL = "whole_model"


class LockEndpoint:
    """One request to a lock endpoint."""

    def __init__(self, view: Any, whole_model: bool) -> None:
        self.view, self.request = view, view.request
        self.whole_model = _is_for_the_model(view, whole_model)
        self.target: Model | type[Model]
        self.using: str
        first_permitted(view, _equivalent_actions(view, self.request, whole_model), self._find)
        self.store = store_for(self.using)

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
        leases = live_leases(self.target, self.using)
        if self.whole_model and not has_permission(self.view, "locking.lock_model"):
            # The rows may be hidden from this user, and so then is who holds them.
            leases = [lease for lease in leases if lease.object_pk is None]
        owner = self._owner_if_any()
        mine = holders_of(lease for lease in leases if owner and lease.owner == owner.digest)
        holders = [
            {**holder_document(holder, self.request.user), "mine": holder in mine}
            for holder in holders_of(leases)
        ]
        response = Response({"locked": bool(holders), "mine": bool(mine), "holders": holders})
        response["Cache-Control"] = "no-store"
        return response

    def acquire(self) -> Response:
        options = self._body(serializers.AcquireSerializer)
        if options["force"] and not has_permission(self.view, "locking.break_lease"):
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


def check_permissions(view: Any, request: Request, whole_model: bool) -> None:
    permitted_action(view, request, whole_model)
    if request.method in SAFE:
        return
    if not (request.user and request.user.is_authenticated) and not view.allow_anonymous_leases:
        raise NotAuthenticated
    if _is_for_the_model(view, whole_model) and not has_permission(view, "locking.lock_model"):
        raise PermissionDenied(_("Locking a whole model needs the permission locking.lock_model."))


def permitted_action(view: Any, request: Request, whole_model: bool) -> str:
    return first_permitted(view, _equivalent_actions(view, request, whole_model))


def _equivalent_actions(view: Any, request: Request, whole_model: bool) -> list[str]:
    """Looking at a lease is reading. Anything else needs what either way of updating needs."""
    is_for_the_model = _is_for_the_model(view, whole_model)
    if request.method in SAFE:
        return ["list" if is_for_the_model else "retrieve"]
    return update_actions(view)


def _is_for_the_model(view: Any, is_models_route: bool) -> bool:
    """The model's URL is also that of a row whose key is "-". The row comes first."""
    if is_models_route and "names_a_row" not in vars(view):
        view.names_a_row = False
        if not is_switched_on(view, WHOLE_MODEL) and _means_a_row(view):
            view.kwargs = {**view.kwargs, lookup_name(view): NO_ROW}
            view.names_a_row = view.detail = True
    return is_models_route and not view.names_a_row


def _means_a_row(view: Any) -> bool:
    # Permissions come later, and get_queryset() may count on them to keep anonymous users out.
    if view.queryset is None and tokens.user_of(view.request) is None:
        return False
    with as_action(view, "list"):
        model = model_if_any(view)
    if model is None:
        return False
    using = router.db_for_write(model)
    try:
        rows = model._base_manager.using(using).filter(**{view.lookup_field: NO_ROW})
    except (FieldError, TypeError, ValidationError, ValueError):  # No row can have that key.
        return False
    # Whoever holds the model must be able to renew and release it, even if the row came later.
    owner = secret_digest(tokens.sent_token(view.request))
    wide = Lease.objects.using(using).filter(
        owner=owner, object_pk=None, model=concrete_label(model)
    )
    return rows.exists() and not wide.exists()
