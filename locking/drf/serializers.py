"""The bodies of the lock and batch endpoints."""

from __future__ import annotations

from datetime import UTC
from typing import TYPE_CHECKING, Any

from django.utils.translation import gettext_lazy as _
from rest_framework import ISO_8601, serializers

from locking import conf

if TYPE_CHECKING:
    Base = serializers.Serializer[Any]
else:
    Base = serializers.Serializer


class Serializer(Base):
    def __init_subclass__(cls) -> None:
        # In a schema, a project may have a Batch or a Problem of its own.
        name = "Locking" + cls.__name__.removesuffix("Serializer")
        cls.Meta = type("Meta", (), {"ref_name": name})  # type: ignore[attr-defined]


def instant() -> serializers.DateTimeField:
    # Whatever USE_TZ and the project's formats say.
    return serializers.DateTimeField(format=ISO_8601, default_timezone=UTC)


def expires_in() -> serializers.FloatField:
    return serializers.FloatField(help_text=_("Seconds until it expires, unless it is renewed."))


def changed() -> serializers.BooleanField:
    help_text = _("Given since: whether the row has changed since that ETag was read.")
    return serializers.BooleanField(required=False, help_text=help_text)


class HolderSerializer(Serializer):
    # Describes holder_document() to the schema, which would publish a docstring.

    label = serializers.CharField()  # type: ignore[assignment]
    user_id = serializers.SerializerMethodField()
    info = serializers.DictField()
    shared = serializers.BooleanField()
    acquired_at = instant()
    expires_at = instant()

    def get_user_id(self, holder: Any) -> int | str | None:
        return holder["user_id"]  # type: ignore[no-any-return]


class TimedHolderSerializer(HolderSerializer):
    expires_in = expires_in()


class InspectedHolderSerializer(TimedHolderSerializer):
    mine = serializers.BooleanField(help_text=_("Whether the request's Lock-Token holds it."))
    can_resume = serializers.BooleanField(
        help_text=_("Whether it is this user's, under another token or in a page.")
    )


class WaiterSerializer(Serializer):
    label = serializers.CharField()  # type: ignore[assignment]


class LockStateSerializer(Serializer):
    locked = serializers.BooleanField()
    mine = serializers.BooleanField(help_text=_("Whether the request's Lock-Token holds it."))
    holders = InspectedHolderSerializer(many=True)
    waiters = WaiterSerializer(many=True, required=False, help_text=_("Shown to the holder."))
    can_ask = serializers.BooleanField(required=False, help_text=_("Shown to those who are not."))
    changed = changed()


class RowStateSerializer(Serializer):
    # Describes a list's "_lock" to the schema.

    version = serializers.CharField(allow_null=True)
    etag = serializers.CharField(allow_null=True)
    holders = TimedHolderSerializer(many=True)


class TokenSerializer(Serializer):
    token = serializers.CharField(help_text=_("Send it as the Lock-Token header. Keep it secret."))
    expires_in = expires_in()
    heartbeat = serializers.FloatField(help_text=_("Seconds to leave between renewals."))
    idle_timeout = serializers.FloatField(
        help_text=_("Seconds without a person's activity after which to let go.")
    )
    changed = changed()


class GrantSerializer(TokenSerializer):
    expires_at = instant()
    waiters = WaiterSerializer(many=True, help_text=_("Those who have asked for it, in order."))


class WaitingSerializer(TokenSerializer):
    place = serializers.IntegerField(help_text=_("In the queue. 1 is next."))
    holders = InspectedHolderSerializer(many=True)


class OwnLeaseSerializer(Serializer):
    id = serializers.CharField(
        allow_null=True,
        help_text=_("As in the row's own URL. Null for a whole model, and for a hidden row."),
    )
    whole_model = serializers.BooleanField()
    in_page = serializers.BooleanField(help_text=_("Whether an admin page or a form holds it."))
    shared = serializers.BooleanField()
    info = serializers.DictField()
    acquired_at = instant()
    expires_at = instant()
    expires_in = expires_in()


class OwnLeasesSerializer(Serializer):
    leases = OwnLeaseSerializer(many=True)


class RenewSerializer(Serializer):
    ttl = serializers.FloatField(required=False, allow_null=True, help_text=_("In seconds."))

    def validate_ttl(self, ttl: float | None) -> float | None:
        if isinstance(self.initial_data.get("ttl"), bool):  # FloatField reads true as 1.
            raise serializers.ValidationError(_("A valid number is required."))
        try:
            return ttl if ttl is None else conf.clean_ttl(ttl)
        except ValueError as error:
            raise serializers.ValidationError(str(error)) from None


class AcquireSerializer(RenewSerializer):
    shared = serializers.BooleanField(default=False)
    force = serializers.BooleanField(default=False, help_text=_("Take it from its holders."))
    resume = serializers.BooleanField(
        default=False, help_text=_("Take it from this user's other tokens and pages.")
    )
    ask = serializers.BooleanField(default=False, help_text=_("If it is held, join the queue."))
    info = serializers.DictField(required=False, help_text=_("Shown to those whom it blocks."))


class BatchItemSerializer(Serializer):
    op = serializers.ChoiceField(["update", "delete"])
    id = serializers.CharField(max_length=2000, help_text=_("As in the row's own URL."))
    version = serializers.JSONField(required=False, allow_null=True)
    data = serializers.DictField(default=dict)  # type: ignore[assignment]

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        # Or a change that is put beside "data" would be reported as written.
        if unknown := [key for key in self.initial_data if key not in self.fields]:
            message = _("An item has no such key. The fields to change go in data.")
            raise serializers.ValidationError({key: [message] for key in unknown})
        return attrs


class BatchSerializer(Serializer):
    items = serializers.ListField(
        child=BatchItemSerializer(), allow_empty=False, max_length=conf.MAX_BATCH_ITEMS
    )


class BatchResultSerializer(Serializer):
    id = serializers.CharField()
    status = serializers.IntegerField()
    etag = serializers.CharField(allow_null=True)
    data = serializers.JSONField(allow_null=True)  # type: ignore[assignment]


class BatchResultsSerializer(Serializer):
    results = BatchResultSerializer(many=True)


class ProblemSerializer(Serializer):
    """An RFC 9457 problem document. Only the schema uses this class."""

    type = serializers.CharField()
    title = serializers.CharField()
    status = serializers.IntegerField()
    code = serializers.CharField()
    detail = serializers.CharField()
    holders = HolderSerializer(many=True, required=False)
    current = serializers.JSONField(required=False, help_text=_("The row as it is now."))
    etag = serializers.CharField(required=False)
    reason = serializers.CharField(required=False, allow_null=True)
    errors = serializers.JSONField(required=False)  # type: ignore[assignment]
