"""A small service registry: organizations, the services that they offer, and their parts."""

from __future__ import annotations

import uuid

from django.core.exceptions import ValidationError
from django.core.validators import ProhibitNullCharactersValidator, URLValidator
from django.db import models
from django.utils.translation import gettext_lazy as _

from locking.models import LockableModel, LockablePart
from registry import rules
from registry.statuses import Status

__all__ = [
    "Association",
    "Category",
    "Organization",
    "RegistryObject",
    "Service",
    "ServiceBinding",
    "Slot",
    "Status",
]


class Category(LockableModel):
    name = models.CharField(_("name"), max_length=100, unique=True)

    class Meta:
        ordering = ["name"]
        verbose_name = _("category")
        verbose_name_plural = _("categories")

    def __str__(self) -> str:
        return self.name


class RegistryObject(LockableModel):
    """Anything that the registry lists. Its status moves only through the four methods."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    name = models.CharField(_("name"), max_length=200)
    description = models.TextField(_("description"), blank=True)
    status = models.CharField(
        _("status"), max_length=10, choices=Status, default=Status.SUBMITTED, editable=False
    )
    categories = models.ManyToManyField(
        Category, blank=True, related_name="registry_objects", verbose_name=_("categories")
    )

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("registry object")
        verbose_name_plural = _("registry objects")

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        rules.validate(self, rules.check_object)

    def is_logically_deleted(self) -> bool:
        return self.status == Status.WITHDRAWN

    def approve(self) -> None:
        self._move(Status.SUBMITTED, Status.APPROVED)

    def deprecate(self) -> None:
        self._move(Status.APPROVED, Status.DEPRECATED)

    def undeprecate(self) -> None:
        self._move(Status.DEPRECATED, Status.APPROVED)

    def withdraw(self) -> None:
        self._move(Status.DEPRECATED, Status.WITHDRAWN)

    def require_status(self, needed: Status) -> None:
        if self.status != needed:
            raise ValidationError(
                _("“%(name)s” is %(status)s. For this it must be %(needed)s."),
                code="wrong_status",
                params={
                    "name": self.name,
                    "status": self.get_status_display().lower(),
                    "needed": needed.label.lower(),
                },
            )

    def _move(self, source: Status, destination: Status) -> None:
        self.require_status(source)
        self.status = destination
        try:
            self.save(update_fields=["status"])
        except BaseException:
            self.status = source
            raise


class Organization(RegistryObject):
    # Declared only for its related name: the default would clash with Service.organization.
    registryobject_ptr = models.OneToOneField(
        RegistryObject,
        models.CASCADE,
        parent_link=True,
        primary_key=True,
        related_name="as_organization",
        serialize=False,
    )
    website = models.URLField(_("website"), blank=True)
    contact_email = models.EmailField(_("contact email"), blank=True)

    class Meta:
        verbose_name = _("organization")
        verbose_name_plural = _("organizations")


class Service(RegistryObject):
    organization = models.ForeignKey(
        Organization, models.PROTECT, related_name="services", verbose_name=_("organization")
    )

    class Meta:
        verbose_name = _("service")
        verbose_name_plural = _("services")


class ServiceBinding(LockablePart):
    """An address at which a service can be reached."""

    lock_parent = "service"

    service = models.ForeignKey(
        Service, models.CASCADE, related_name="bindings", verbose_name=_("service")
    )
    access_uri = models.CharField(
        _("access URI"),
        max_length=500,
        validators=[URLValidator(["http", "https", "ws", "wss", "grpc", "amqp", "amqps", "mqtt"])],
    )
    description = models.CharField(_("description"), max_length=200, blank=True)

    class Meta:
        ordering = ["id"]
        verbose_name = _("service binding")
        verbose_name_plural = _("service bindings")

    def __str__(self) -> str:
        return self.access_uri

    def clean(self) -> None:
        rules.validate(self, rules.check_part)


def validate_slot_values(values: object) -> None:
    if not (isinstance(values, list) and all(isinstance(value, str) for value in values)):
        raise ValidationError(_("Enter a list of text values."), code="invalid")
    for value in values:
        ProhibitNullCharactersValidator()(value)


class Slot(LockablePart):
    """A named list of values: an attribute that the registry has no column for."""

    lock_parent = "registry_object"

    registry_object = models.ForeignKey(
        RegistryObject, models.CASCADE, related_name="slots", verbose_name=_("registry object")
    )
    name = models.CharField(_("name"), max_length=100)
    values = models.JSONField(
        _("values"), default=list, blank=True, validators=[validate_slot_values]
    )

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("slot")
        verbose_name_plural = _("slots")
        constraints = [
            models.UniqueConstraint(fields=["registry_object", "name"], name="registry_slot_name")
        ]

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        rules.validate(self, rules.check_part)


class Association(LockableModel):
    """A directed, typed link between two registry objects."""

    class Type(models.TextChoices):
        USES = "uses", _("uses")
        REPLACES = "replaces", _("replaces")
        EXTENDS = "extends", _("extends")
        RELATED_TO = "related_to", _("is related to")

    source = models.ForeignKey(
        RegistryObject, models.CASCADE, related_name="associations_out", verbose_name=_("source")
    )
    type = models.CharField(_("type"), max_length=20, choices=Type)
    target = models.ForeignKey(
        RegistryObject, models.CASCADE, related_name="associations_in", verbose_name=_("target")
    )

    class Meta:
        ordering = ["id"]
        verbose_name = _("association")
        verbose_name_plural = _("associations")
        constraints = [
            models.UniqueConstraint(
                fields=["source", "type", "target"], name="registry_association_once"
            ),
            models.CheckConstraint(
                condition=~models.Q(source=models.F("target")),
                name="registry_association_two_ends",
                violation_error_message=_("An object cannot be associated with itself."),
            ),
        ]

    def __str__(self) -> str:
        return f"{self.source} {self.get_type_display()} {self.target}"

    def clean(self) -> None:
        rules.validate(self, rules.check_association)
