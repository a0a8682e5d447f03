"""What holds for every merge of text, tried on generated ones.

Set MERGE_EXAMPLES=100 to try a hundred times as many.
"""

import json
import os
import random
import re
import subprocess
from collections import Counter
from html.parser import HTMLParser
from itertools import count, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from locking.forms.threeway import differences, merge_text
from locking.forms.threeway.alignment import Budget, align
from locking.forms.threeway.passages import split

TIMES = int(os.environ.get("MERGE_EXAMPLES", "1"))
quick = settings(max_examples=40 * TIMES, deadline=None, derandomize=True, database=None)
SCRAPS = ["one", "Two", ". ", ".", " ", "\n", "\n\n", "。", "<p>", "</p>", "<b>", "<", "```", '"']
texts = st.lists(st.sampled_from(SCRAPS), max_size=12).map("".join)


def resolutions(merged):
    choices = product(["mine", "theirs"], repeat=len(merged.clashes))
    return [merged.resolve(sides) for sides in choices]


def mirrored(pieces):
    return [piece if isinstance(piece, str) else piece[::-1] for piece in pieces]


def revise(generator, items, invent, edit, moves=False):
    """Edit, insert, delete and perhaps move a few items."""
    items = list(items)
    for _ in range(generator.randint(1, 3)):
        action = generator.choice(["edit", "insert", "delete", *["move"] * moves])
        if action == "insert" or not items:
            items.insert(generator.randint(0, len(items)), invent())
            continue
        index = generator.randrange(len(items))
        item = items.pop(index)
        if action == "edit":
            items.insert(index, edit(item))
        elif action == "move":
            items.insert(generator.randint(0, len(items)), item)
    return items


def versions(seed, size=8, moves=False):
    """Base, mine and theirs, as lists of sentences. No word occurs twice in any of them."""
    generator, numbers = random.Random(seed), count()

    def invent():
        return " ".join(f"Word{next(numbers)}" for _ in range(4)) + "."

    def edit(sentence):
        return f"{sentence.rsplit(maxsplit=1)[0]} Word{next(numbers)}."

    base = [invent() for _ in range(generator.randint(1, size))]
    return base, *(revise(generator, base, invent, edit, moves) for _ in range(2))


def as_lines(sentences):
    return "".join(f"{sentence}\n" for sentence in sentences)


def as_paragraphs(sentences):
    """Each sentence keeps its own kind of gap, wherever it goes."""
    gaps = [" ", " ", "\n", "\n\n"]
    return "".join(s + gaps[int(s.split()[0][4:]) % 7 % 4] for s in sentences).rstrip()


def with_margins(sentences):
    """Line breaks come and go at both ends, as when only one side's form strips the text."""
    generator = random.Random(" ".join(sentences))
    return "\n".join(sentences).join(generator.choices(["", "\n", "\n\n"], k=2))


def as_html(sentences):
    return "".join(f"<p>{sentence}</p>" for sentence in sentences)


def words_of(text):
    return Counter(re.findall(r"Word\d+", text))


@quick
@given(texts, texts)
def test_the_other_side_is_the_result_if_one_is_unchanged(base, changed):
    for sides in ((base, changed), (changed, base), (changed, changed)):
        assert resolutions(merge_text(base, *sides)) == [changed]


@quick
@given(texts, texts, texts)
def test_any_merge_is_symmetric(base, mine, theirs):
    assert merge_text(base, mine, theirs).pieces == mirrored(merge_text(base, theirs, mine).pieces)


@quick
@given(texts)
def test_passages_join_to_give_the_text(text):
    tokens = split(text)
    assert "".join(tokens) == text
    assert all(tokens[1::2])
    assert not "".join(tokens[::2]).strip()


@quick
@given(*[st.lists(st.sampled_from("abcd"), max_size=20)] * 2)
def test_hunks_turn_the_old_list_into_the_new(old, new):
    result = list(old)
    for start, end, new_start, new_end in reversed(align(old, new, Budget())):
        result[start:end] = new[new_start:new_end]
    assert result == new


@quick
@given(texts, texts)
def test_differences_spell_both_texts(old, new):
    items = differences(old, new)
    for text, other in ((old, "new"), (new, "old")):
        parts = [".+" if kind == "fold" else re.escape(t) for kind, t in items if kind != other]
        assert re.fullmatch("".join(parts), text, re.DOTALL)


def check_nothing_is_lost(seed, layout):
    base, mine, theirs = map(layout, versions(seed, moves=True))
    merged = merge_text(base, mine, theirs)
    assert merged.pieces == mirrored(merge_text(base, theirs, mine).pieces)
    for side, text in (("mine", mine), ("theirs", theirs)):
        result = words_of(merged.resolve([side] * len(merged.clashes)))
        assert not words_of(text) - words_of(base) - result, "What it wrote is gone."
        assert not (words_of(base) - words_of(text)) & result, "What it deleted is back."
    for result in resolutions(merged):
        assert not words_of(result) - words_of(mine) - words_of(theirs), "Neither had this."
        assert not (words_of(mine) & words_of(theirs)) - words_of(result), "Both had kept this."
        assert set(words_of(result).values()) <= {1}, "Something is there twice."
        assert ".Word" not in result, "Two sentences have run together."


@pytest.mark.parametrize("layout", [as_lines, as_paragraphs, with_margins, as_html, " ".join])
def test_no_change_is_lost_and_nothing_is_doubled(layout):
    for seed in range(150 * TIMES):
        check_nothing_is_lost(seed, layout)


@pytest.mark.parametrize("layout", [as_lines, as_paragraphs, as_html, " ".join])
def test_edits_of_different_sentences_never_clash(layout):
    """The test above would pass if every merge were one clash. This one would not."""
    for seed in range(40 * TIMES):
        generator = random.Random(seed)
        base = versions(seed)[0]
        mine, theirs, expected = list(base), list(base), list(base)
        for index, sentence in enumerate(base):
            if (side := generator.choice([mine, theirs, None])) is not None:
                side[index] = expected[index] = sentence.replace(".", " and more.")
        assert resolutions(merge_text(*map(layout, (base, mine, theirs)))) == [layout(expected)]


def check_repetitive(seed):
    """Mine only edits, and theirs does anything: so no change of theirs can also be one of mine."""
    generator, numbers = random.Random(seed), count()
    base = generator.choice([["a"], ["a", "b"], ["a", "a", "b"]]) * generator.randint(2, 6)
    mine = list(base)
    for index in generator.sample(range(len(base)), 2):
        mine[index] = f"mine{index}"
    theirs = revise(generator, base, lambda: "a", lambda _: f"theirs{next(numbers)}")
    merged = merge_text(*map(as_lines, (base, mine, theirs)))
    if not merged.clashes:
        expected = Counter(mine)
        expected.update(theirs)
        expected.subtract(base)
        assert Counter(merged.resolve([]).split()) == expected
    return not merged.clashes


def test_among_repeated_lines_every_edit_counts():
    assert sum(map(check_repetitive, range(300 * TIMES))) > 75 * TIMES


class Nesting(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.open = []
        self.feed(text)
        assert self.open == []

    def handle_starttag(self, tag, attrs):
        if tag != "br":
            self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open[-1:] == [tag]
        self.open.pop()


def check_markup(seed):
    generator = random.Random(seed)

    def wrap(tree):
        """Wrap some children in a tag, unwrap one, or edit, at any depth."""
        tree = list(tree)
        start = generator.randrange(len(tree))
        if isinstance(tree[start], tuple) and generator.random() < 0.7:
            name, children = tree[start]
            tree[start : start + 1] = generator.choice([children, [(name, wrap(children))]])
        elif generator.random() < 0.3:
            tree[start] = f"Edit {generator.random()}.<br>"
        else:
            end = generator.randint(start + 1, len(tree))
            tree[start:end] = [(generator.choice(["div", "b", "i", "ul"]), tree[start:end])]
        return tree

    def render(tree):
        parts = (n if isinstance(n, str) else f"<{n[0]}>{render(n[1])}</{n[0]}>" for n in tree)
        return gap.join(parts)

    gap = generator.choice(" \n")
    base = wrap(wrap([f"Sentence {number}." for number in range(7)]))
    merged = merge_text(render(base), render(wrap(wrap(base))), render(wrap(wrap(base))))
    for result in resolutions(merged):
        Nesting(result)
    return not merged.clashes


def test_every_choice_gives_well_formed_html():
    assert sum(map(check_markup, range(200 * TIMES))) > 20 * TIMES


def check_json_text(seed, shape):
    def layout(sentences):
        return json.dumps(shape(sentences), indent=1)

    merged = merge_text(*map(layout, versions(seed, size=4)))
    for result in resolutions(merged):
        json.loads(result)
    return not merged.clashes


@pytest.mark.parametrize("shape", [list, lambda items: {s.split()[0]: s.split() for s in items}])
def test_every_choice_gives_valid_json(shape):
    assert sum(check_json_text(seed, shape) for seed in range(80 * TIMES)) > 10 * TIMES


def git_merge(folder, base, mine, theirs):
    """Return git's result, or None for a conflict."""
    for name, text in (("base", base), ("mine", mine), ("theirs", theirs)):
        (folder / name).write_text(text)
    command = ["git", "merge-file", "--stdout", "mine", "base", "theirs"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert not run.stderr
    return None if run.returncode else run.stdout


def test_what_git_merges_is_merged_in_the_same_way(tmp_path):
    compared = 0
    for seed in range(60):
        sides = [as_lines(version) for version in versions(seed, size=30)]
        if (expected := git_merge(tmp_path, *sides)) is not None:
            assert resolutions(merge_text(*sides)) == [expected]
            compared += 1
    assert compared > 15
