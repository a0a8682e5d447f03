"""What workers record, and the invariants that the record must satisfy.

Times are the machine's monotonic clock, which all processes share. Every span is one that is
certain: a lease from after its grant until before its release or earliest expiry, and a write
from before its call until after its return.
"""

import json
import time
from bisect import bisect_right
from collections import Counter, defaultdict
from contextlib import contextmanager
from itertools import accumulate


class Recorder:
    def __init__(self, path):
        self.file = open(path, "a", buffering=1)  # noqa: SIM115 (each line must survive a kill)

    def note(self, kind, **facts):
        self.file.write(json.dumps({"kind": kind, **facts}) + "\n")

    @contextmanager
    def writing(self, rows, adds=(), owner=None, refusals=()):
        """Record a write to rows that adds one to each counter. Unless refused, it may count."""
        began = time.monotonic()
        self.note("tried", adds=adds)
        try:
            yield
        except refusals:
            self.note("refused", adds=adds)
            raise
        self.note("wrote", rows=rows, adds=adds, owner=owner, span=[began, time.monotonic()])

    @contextmanager
    def holding(self, rows, owner, shared, asked_at, ttl):
        granted = time.monotonic()
        try:
            yield
        finally:
            # Less a millisecond, which is all that SQLite's clock resolves.
            until = min(time.monotonic(), asked_at + ttl - 0.001)
            self.note("held", rows=rows, owner=owner, shared=shared, span=[granted, until])


def read(folder):
    lines = (line for path in folder.glob("*.jsonl") for line in path.read_text().splitlines(True))
    return [json.loads(line) for line in lines if line.endswith("\n")]


def violations(history, counters, total, expected_total, allowed_errors):
    """Return each invariant that was broken, with one example."""
    events = defaultdict(list)
    for event in history:
        events[event["kind"]].append(event)
    found = {}
    added = {
        kind: Counter(c for e in events[kind] for c in e["adds"])
        for kind in ("tried", "refused", "wrote")
    }
    for name, value in counters.items():
        least, most = added["wrote"][name], added["tried"][name] - added["refused"][name]
        if value < least:
            found["an acknowledged write was lost"] = (name, value, least)
        if value > most:
            found["a refused write was stored"] = (name, value, most)
    for seen in (total, *(event["total"] for event in events["summed"])):
        if seen != expected_total:
            found["transfers changed their total"] = seen
    for event in events["error"]:
        if event["name"] not in allowed_errors:
            found["an undocumented error escaped"] = event
    for event in events["watched"]:
        if event["before"] != event["after"]:
            found["a row changed under another's lease"] = event
    leases = _by_row(event for event in events["held"] if event["span"][0] < event["span"][1])
    for row, writes in _by_row(events["wrote"]).items():
        if example := _write_under_a_lease(writes, leases[row]):
            found["a row changed under another's lease"] = example
    for held in leases.values():
        if example := _overlap(held):
            found["conflicting leases overlapped"] = example
    return found


def summary(history):
    kinds = Counter(event["kind"] for event in history)
    errors = Counter(event["name"] for event in history if event["kind"] == "error")
    return (
        f"{kinds['operation']:,} operations: {kinds['wrote']:,} writes, {kinds['held']:,} leases, "
        f"refusals and errors {dict(errors.most_common())}"
    )


def _by_row(events):
    rows = defaultdict(list)
    for event in sorted(events, key=lambda event: event["span"]):
        for row in event["rows"]:
            rows[row].append(event)
    return rows


def _overlap(leases):
    live = []
    for lease in leases:
        live = [other for other in live if other["span"][1] > lease["span"][0]]
        for other in live:
            if other["owner"] != lease["owner"] and not (other["shared"] and lease["shared"]):
                return other, lease
        live.append(lease)
    return None


def _write_under_a_lease(writes, leases):
    starts = [lease["span"][0] for lease in leases]
    latest_end = list(accumulate((lease["span"][1] for lease in leases), max))
    for write in writes:
        began, ended = write["span"]
        index = bisect_right(starts, began) - 1
        while index >= 0 and latest_end[index] > ended:
            if leases[index]["span"][1] > ended and leases[index]["owner"] != write["owner"]:
                return leases[index], write
            index -= 1
    return None
