"""Narrows a list by status, organization and category."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _
from rest_framework import exceptions, filters
from rest_framework.request import Request

from registry.models import Category, Organization, Status

MAX_VALUES = 50


class StatusParameter:
    lookup = "status"
    schema: dict[str, Any] = {"type": "string", "enum": Status.values}

    def find(self, text: str) -> object:
        return text.lower() if text.lower() in Status.values else None

    def expected(self) -> str:
        return _("Choose from: %s.") % ", ".join(Status.values)


class KeyParameter:
    def __init__(self, lookup: str, model: type[Model], **schema: str) -> None:
        self.lookup, self.model, self.schema = lookup, model, schema

    def find(self, text: str) -> object:
        with suppress(ValidationError, ValueError):
            return self.model._default_manager.filter(pk=text).values_list("pk", flat=True).first()
        return None

    def expected(self) -> str:
        return _("Give the id of an existing %s.") % self.model._meta.verbose_name


PARAMETERS: dict[str, StatusParameter | KeyParameter] = {
    "status": StatusParameter(),
    "organization": KeyParameter("organization", Organization, type="string", format="uuid"),
    "category": KeyParameter("categories", Category, type="integer"),
}


class RegistryFilter(filters.BaseFilterBackend):
    """Applies the view's ``list_filters``. Several values of one mean any of them."""

    def filter_queryset(self, request: Request, queryset: QuerySet[Any], view: Any) -> Any:
        if view.action != "list":
            return queryset
        for name in view.list_filters:
            if values := self.values(request, name):
                matching = queryset.model._base_manager.filter(
                    **{f"{PARAMETERS[name].lookup}__in": values}
                )
                # A join would list an object once for each of its categories that matched.
                queryset = queryset.filter(pk__in=matching.values("pk"))
        return queryset

    def values(self, request: Request, name: str) -> list[object]:
        parameter, typed = PARAMETERS[name], ",".join(request.query_params.getlist(name))
        texts = dict.fromkeys(text.strip() for text in typed.split(",") if text.strip())
        if len(texts) > MAX_VALUES:
            raise exceptions.ValidationError({name: [_("Give at most %d values.") % MAX_VALUES]})
        found = {text: parameter.find(text) for text in texts}
        if unknown := [text for text, value in found.items() if value is None]:
            errors = [_("“%s” is unknown.") % text[:100] for text in unknown]
            raise exceptions.ValidationError({name: [*errors, parameter.expected()]})
        return list(found.values())

    def get_schema_operation_parameters(self, view: Any) -> list[Any]:
        return [
            {
                "name": name,
                "in": "query",
                "required": False,
                "description": _("Only those that have any of these."),
                "schema": {"type": "array", "items": PARAMETERS[name].schema},
            }
            for name in view.list_filters
        ]
