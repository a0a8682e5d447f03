"""Adopts the package in a copy of Django's tests, as the README tells a project to."""

import ast

from tests.django_suite.apps import LEFT_PLAIN

# An expression needs no import line, so tracebacks keep Django's line numbers.
LOCKABLE = b'__import__("locking.models").models.LockableModel'
INSTALLED = "ALWAYS_INSTALLED_APPS = ["


def adopt(tree, apps):
    """Install the app and change the models' base class. Return how many classes changed."""
    script = tree / "runtests.py"
    before, after = script.read_text(encoding="utf-8").split(INSTALLED)
    script.write_text(f'{before}{INSTALLED}"locking",{after}', encoding="utf-8")
    count = 0
    for app in apps:
        for path in [*tree.glob(f"{app}/models.py"), *tree.glob(f"{app}/models/*.py")]:
            source = make_lockable(path.read_bytes(), app)
            path.write_bytes(source)
            count += source.count(LOCKABLE)
    return count


def make_lockable(source, app):
    """Return the module's bytes, with ``LockableModel`` wherever ``models.Model`` is a base."""
    lines = source.splitlines(keepends=True)
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.ClassDef) or f"{app}.{node.name}" in LEFT_PLAIN:
            continue
        for base in node.bases:
            if ast.unparse(base) in {"models.Model", "Model"}:
                line = lines[base.lineno - 1]
                start, end = line[: base.col_offset], line[base.end_col_offset :]
                lines[base.lineno - 1] = start + LOCKABLE + end
    return b"".join(lines)
