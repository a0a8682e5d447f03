"""Usage: python -m benchmarks.merging. It needs no database, and reports CPU time."""

import json
import random
import sys
import time

from locking.forms.threeway import differences, merge_text

SIZE = 1_000_000
TARGET = 1.0


def sentences(length=12):
    generator = random.Random(0)
    vocabulary = ["".join(generator.choices("aeioulnrst", k=5)) for _ in range(5_000)]
    return [
        " ".join(generator.choices(vocabulary, k=length)).capitalize() + "."
        for _ in range(SIZE // (6 * length + 1))
    ]


def edited(items, join, edits=20, edit=lambda item, name: f"{name} {item}"):
    """Return base, mine and theirs, where the sides edit different items at even distances."""
    step = len(items) // edits
    versions = [items]
    for name, first in (("Mine", 0), ("Theirs", step // 2)):
        version = list(items)
        version[first::step] = [edit(item, name) for item in items[first::step]]
        versions.append(version)
    return [join(version) for version in versions]


def shuffled(items):
    return ["\n".join(random.Random(seed).sample(items, len(items))) for seed in range(3)]


def html(items):
    return "<div>" + "".join(f"<p><b>Note</b> {item}</p>" for item in items) + "</div>"


def cases():
    prose = sentences()
    short = [f"row {number}" for number in range(100_000)]
    lines = "\n".join
    yield "Prose, 20 edits a side", edited(prose, lines)
    yield "Prose, 2,000 edits a side", edited(prose, lines, 2_000)
    yield "Prose on one line", edited(prose, " ".join)
    yield "HTML on one line", edited(prose, html)
    yield "HTML table of short cells", edited(short[:45_000], "</td><td>".join)
    yield "JSON text", edited(prose, lambda items: json.dumps(items, indent=1))
    yield "100,000 different lines", edited(short, lines)
    yield "One line 100,000 times", edited(["same line"] * 100_000, lines)
    yield "The same, 2,000 edits a side", edited(["same line"] * 100_000, lines, 2_000)
    yield "Two alternating lines", edited(["tick tick", "tock tock"] * 50_000, lines)
    yield "One line with no sentences", edited(["word"] * 200_000, " ".join)
    yield "Every line changed by both", [lines(f"{x}{item}" for item in short) for x in "abc"]
    yield "Every other line changed by each", edited(short, lines, 50_000)
    yield "Lines shuffled", shuffled(short)
    yield "Two lines in random order", shuffled(["tick tick", "tock tock"] * 50_000)
    yield "500,000 lines of one letter", edited(["a"] * 500_000, lines)
    for unit in (".", ". ", "<", "<a ", '<a b="', "<i>", "<b></b>", "<div>", "{% ", " ", "`"):
        yield f"Nothing but {unit!r}", edited([unit] * (SIZE // len(unit)), "".join)


def cpu_time(function, *arguments):
    """The least of three runs, and the result."""
    times = []
    for _ in range(3):
        began = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - began)
    return min(times), result


def main():
    print(f"Python {sys.version.split()[0]}. The target for a merge is {TARGET:g} s.")
    print(f"{'':<34}{'MB':>5}{'merge':>9}{'clashes':>9}{'differences':>13}")
    for name, (base, mine, theirs) in cases():
        merging, merged = cpu_time(merge_text, base, mine, theirs)
        showing, _ = cpu_time(differences, mine, theirs)
        print(
            f"{name:<34}{len(base) / 1e6:5.1f}{merging:7.2f} s{len(merged.clashes):9}"
            f"{showing:11.2f} s{'' if merging < TARGET else '  MISSED'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
