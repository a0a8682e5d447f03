"""How a mixin gets around a view's own methods, which may be overrides that skip ``super()``.

Django makes a view for each request, so a wrapper can simply be an attribute of that instance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from django.http import HttpResponse
from django.template.response import SimpleTemplateResponse


def wrap(target: Any, **wrappers: Callable[..., Any]) -> None:
    """Each wrapper takes the method, and then that method's arguments."""
    for name, wrapper in wrappers.items():
        if method := getattr(target, name, None):
            setattr(target, name, partial(wrapper, method))


@contextmanager
def wrapped(target: Any, **wrappers: Callable[..., Any]) -> Iterator[None]:
    before = {name: vars(target)[name] for name in wrappers if name in vars(target)}
    wrap(target, **wrappers)
    try:
        yield
    finally:
        for name in wrappers:
            vars(target).pop(name, None)
        vars(target).update(before)


def once_rendered(response: Any, finish: Callable[[HttpResponse], None]) -> None:
    if isinstance(response, SimpleTemplateResponse):
        response.add_post_render_callback(finish)
    elif isinstance(response, HttpResponse):
        finish(response)
