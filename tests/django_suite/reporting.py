"""Prints a comparison: what needs attention first, and the totals last."""

from textwrap import indent, shorten

from tests.django_suite.expected import CONFLICT_LIMIT, TITLES


def report(comparison, *, verbose):
    for test, failure in sorted(comparison.unlisted.items()):
        print(f"UNLISTED {test}")
        if verbose:
            print(failure.traceback + indent(f"{failure.kind}: {failure.message}", "  "))
        else:
            print(f"  {failure.kind}: {shorten(failure.message, 200)}")
    for name, title in comparison.needless:
        print(f'NEEDLESS {name} is listed under "{title}", but does not differ so.')
    for test in comparison.failing_on_stock:
        print(f"Left out, since it fails on stock too: {test}")

    for title in TITLES:
        tests = comparison.listed[title]
        print(f"{len(tests):5}  {title}")
        for test in sorted(tests) if verbose else ():
            print(f"         {test}")
    same, listed, unlisted = comparison.same, len(comparison.explained), len(comparison.unlisted)
    print(
        f"Of {same + listed + unlisted} tests, {same} are the same as on stock, "
        f"{listed} differ for listed reasons and {unlisted} for none. "
        f"{len(comparison.conflicts)} are conflicts (under {CONFLICT_LIMIT} allowed)."
    )
