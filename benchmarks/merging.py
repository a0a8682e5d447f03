"""Usage: python -m benchmarks.merging [speed] [growth] [git]. It needs no database.

Times are CPU time. "git" counts how often the merge agrees with ``git merge-file``.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import count
from pathlib import Path

from locking.forms.threeway import differences, merge_text

SIZE = 1_000_000
TARGET = 1.0
MERGES = 2_000  # Of each kind of text, compared with git.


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


def speed():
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


def growth():
    """Each column doubles the lines, so quadratic work would take four times as long."""
    sizes = (12_500, 25_000, 50_000, 100_000)
    shapes = {
        "One line repeated": lambda size: edited(["same line"] * size, "\n".join),
        "The same, one line in 50 edited": lambda size: edited(
            ["same line"] * size, "\n".join, size // 50
        ),
        "Two alternating lines": lambda size: edited(["tick", "tock"] * (size // 2), "\n".join),
        "Two lines in random order": lambda size: shuffled(["tick", "tock"] * (size // 2)),
    }
    print(f"{'Lines':<34}" + "".join(f"{size:9,}" for size in sizes))
    for name, shape in shapes.items():
        times = (cpu_time(merge_text, *shape(size))[0] for size in sizes)
        print(f"{name:<34}" + "".join(f"{seconds:7.2f} s" for seconds in times), flush=True)


def revisions(seed, recurring, actions):
    """Return a base of 10 to 40 lines, and two versions with one to three changes each."""
    generator, numbers = random.Random(seed), count()

    def line():
        if recurring and generator.random() < 0.5:
            return generator.choice(recurring)
        return " ".join(f"word{next(numbers)}" for _ in range(4))

    base = [line() for _ in range(generator.randint(10, 40))]
    versions = [base, list(base), list(base)]
    for lines in versions[1:]:
        for action in generator.choices(actions, k=generator.randint(1, 3)):
            index = generator.randrange(len(lines))
            if action == "edit":
                lines[index] += f" word{next(numbers)}"
            elif action == "delete":
                del lines[index]
            else:
                new = lines.pop(index) if action == "move" else line()
                lines.insert(generator.randint(0, len(lines)), new)
    return ["".join(f"{line}\n" for line in lines) for lines in versions]


def git_merge(folder, base, mine, theirs):
    """Return git's result, or None for a conflict."""
    for name, text in (("base", base), ("mine", mine), ("theirs", theirs)):
        Path(folder, name).write_text(text)
    command = ["git", "merge-file", "--stdout", "mine", "base", "theirs"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if run.stderr:
        raise RuntimeError(run.stderr)
    return None if run.returncode else run.stdout


def verdict(folder, sides):
    merged, expected = merge_text(*sides), git_merge(folder, *sides)
    if merged.clashes:
        return "neither" if expected is None else "only git"
    if expected is None:
        return "only we"
    return "same" if merged.resolve([]) == expected else "different"


def git():
    plain = ["edit", "insert", "delete"]
    kinds = {
        "Every line different": ([], plain),
        "The same, with moves": ([], [*plain, "move"]),
        "Half the lines blank": ([""], plain),
        "Half the lines recur, as in code": (["", "}", "else {", "return x"], plain),
    }
    verdicts = ("same", "different", "only we", "only git", "neither")
    print(f"{'Who merges without a conflict':<34}" + "".join(f"{name:>11}" for name in verdicts))
    with tempfile.TemporaryDirectory() as folder:
        for name, kind in kinds.items():
            counts = Counter(verdict(folder, revisions(seed, *kind)) for seed in range(MERGES))
            print(f"{name:<34}" + "".join(f"{counts[v]:11,}" for v in verdicts), flush=True)


if __name__ == "__main__":
    parts = {"speed": speed, "growth": growth, "git": git}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
