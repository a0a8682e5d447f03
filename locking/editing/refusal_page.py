"""The page for a refusal that a view did not handle."""

from __future__ import annotations

from contextlib import suppress
from importlib.resources import files
from typing import Any

from django.core.exceptions import BadRequest, SuspiciousOperation
from django.db import Error
from django.http import HttpRequest, UnreadablePostError
from django.http.multipartparser import MultiPartParserError
from django.template import Context, Engine, TemplateDoesNotExist
from django.template.loader import render_to_string

from locking.editing import wording
from locking.editing.browsers import typed_values, uploaded_names
from locking.editing.problems import Problem
from locking.exceptions import LockError
from locking.signals import logger

TEMPLATE = "locking/refused.html"


def render_refusal(request: HttpRequest, error: LockError, problem: Problem) -> str:
    context: dict[str, Any] = {
        # Nothing says that this visitor may see the row, which a cascade or a receiver may reach.
        "cause": wording.explain(error),
        "problem": problem.document,
        "error": error,
        "typed": [],
        "files": [],
    }
    # The view may never have read the body.
    with suppress(BadRequest, MultiPartParserError, SuspiciousOperation, UnreadablePostError):
        context.update(typed=typed_values(request), files=uploaded_names(request))
    try:
        return render_to_string(TEMPLATE, context, request)
    except TemplateDoesNotExist as missing:
        if missing.args[0] != TEMPLATE:  # One that the project's own page extends or includes.
            raise
    except Error:
        logger.warning("Could not render the project's %s.", TEMPLATE, exc_info=True)
    return _render_ours(context)


def _render_ours(context: dict[str, Any]) -> str:
    """This needs neither the project's template engines nor its database."""
    source = files("locking").joinpath("templates", TEMPLATE).read_text(encoding="utf-8")
    engine = Engine(libraries={"i18n": "django.templatetags.i18n"})
    return engine.from_string(source).render(Context(context))
