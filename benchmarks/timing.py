import gc
import statistics
import time

from django.db import connection


def by_database(postgresql, mariadb, sqlite):
    return {"postgresql": postgresql, "mysql": mariadb, "sqlite": sqlite}[connection.vendor]


def medians(rounds, *, between=lambda: None, **candidates):
    """Run the candidates in turn, round after round, and return each one's median in seconds."""
    samples = {name: [] for name in candidates}
    order = list(candidates.items())
    gc.collect()
    for number in range(-max(2, rounds // 10), rounds):  # The first tenth warms up.
        for name, run in order if number % 2 else order[::-1]:
            between()
            began = time.perf_counter()
            run()
            if number >= 0:
                samples[name].append(time.perf_counter() - began)
    return {name: statistics.median(times) for name, times in samples.items()}


def report(work, ours, theirs, target=None):
    ratio = ours / theirs
    verdict = (
        "" if target is None else f"target {target:g}: {'met' if ratio <= target else 'MISSED'}"
    )
    print(
        f"{work:<52}{ours * 1e3:9.3f} ms /{theirs * 1e3:9.3f} ms ={ratio:7.2f}  {verdict}",
        flush=True,
    )
