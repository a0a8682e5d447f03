"""A page cannot hand an upload back. The field that had one says so."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from django import forms
from django.utils.html import format_html
from django.utils.safestring import SafeString, mark_safe
from django.utils.translation import ngettext


def note_lost_uploads(form: forms.BaseForm, posted: Any) -> None:
    """``posted`` has the request's files, under the names that they had before any renumbering."""
    origins = {id(upload): name for name, uploads in posted.lists() for upload in uploads}
    if not (origins and form.is_bound):
        return
    for name, field in form.fields.items():
        value: Any = form[name].data if field.widget.needs_multipart_form else None
        uploads = [u for u in (value if isinstance(value, list) else [value]) if id(u) in origins]
        if uploads:
            text = ngettext(
                "Not uploaded yet. Choose this file again: %s",
                "Not uploaded yet. Choose these files again: %s",
                len(uploads),
            )
            note = format_html(
                '<span class="lease-upload" data-upload="{}">{}</span>',
                json.dumps({"was": origins[id(uploads[0])], "name": form[name].html_name}),
                text % ", ".join(upload.name for upload in uploads),
            )
            field.widget.render = partial(_followed_by, note, field.widget.render)


def _followed_by(note: SafeString, render: Callable[..., str], *args: Any, **kwargs: Any) -> str:
    return mark_safe(render(*args, **kwargs)) + note  # noqa: S308 (as Django trusts a widget)
