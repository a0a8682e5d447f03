"""What the mixins for the admin, the views and the API have in common."""

from __future__ import annotations

from collections.abc import Iterator

FRAMEWORKS = {"django", "rest_framework"}


class LeadingMixin:
    """A mixin that does nothing unless it is listed before the framework's class."""

    @classmethod
    def misplaced_subclasses(cls) -> Iterator[tuple[type, type, type]]:
        """Yield each such class, the mixin in it, and the framework class that hides that."""
        pending, seen = cls.__subclasses__(), set()
        while pending:
            subclass = pending.pop()
            if subclass in seen:
                continue
            seen.add(subclass)
            pending += subclass.__subclasses__()
            mro = subclass.__mro__
            mixin = next(base for base in mro if _package(base) == "locking")
            for base in mro[: mro.index(mixin)]:
                # A class made with type() takes its module from Django's metaclass.
                is_frameworks = _package(base) in FRAMEWORKS and not issubclass(base, mixin)
                if is_frameworks and _shares_methods(base, mixin):
                    yield subclass, mixin, base
                    break


def _package(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def _shares_methods(base: type, mixin: type) -> bool:
    return any(not name.startswith("_") and hasattr(mixin, name) for name in vars(base))
