"""Keeping tags, template tags, code fences and **bold** paired, whichever sides are chosen."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Literal

from locking.forms.threeway.combining import Stretch, as_one_clash
from locking.forms.threeway.passages import TAG_AFTER_BRACKET

Mark = tuple[Literal["open", "close", "inside", "toggle"], str]
State = tuple[int, ...]  # For each syntax, the number of its stack of open names.
BROKEN = -1
MAX_OPTIONAL = 20  # HTML has fewer optional end tags, so a text with more is not well formed.

_TAG = re.compile(rf"<(?:{TAG_AFTER_BRACKET}|!--|!\[CDATA\[)|-->|\]\]>")
_BRACKETS: dict[str, Mark] = {
    "<!--": ("open", "!--"),
    "-->": ("close", "!--"),
    "<![CDATA[": ("open", "!cdata"),
    "]]>": ("close", "!cdata"),
}
_TEMPLATE_TAG = re.compile(r"\{%[-+]?\s*(end)?(\w+)")
_FENCE = re.compile(r"^ {0,3}(`{3,}(?=[^`\n]*$)|~{3,})", re.MULTILINE)
_VERBATIM = {"!--", "!cdata", "script", "style", "textarea", "comment", "verbatim", "raw"}


def _tags(text: str) -> list[Mark]:
    return [
        ("close" if match[1] else "open", match[2].lower()) if match[2] else _BRACKETS[match[0]]
        for match in _TAG.finditer(text)
        if not match[0].endswith("/>")
    ]


def _template_tags(text: str) -> list[Mark]:
    return [
        ("close" if end else "inside" if name in ("else", "elif", "empty") else "open", name)
        for end, name in _TEMPLATE_TAG.findall(text)
    ]


def _fences(text: str) -> list[Mark]:
    return [("toggle", fence) for fence in _FENCE.findall(text)]


def _bold(text: str) -> list[Mark]:
    return [("toggle", "**")] * (text.count("**") % 2)


class _Syntax:
    """One kind of paired marks, held as strictly as both sides hold it.

    No list of void or optional tags is needed. A name that neither side closes (``<br>``,
    ``{% url %}``) is no pair, and one that a side leaves open now and then (``<li>``) need not be
    closed.
    """

    def __init__(self, find: Callable[[str], list[Mark]], mine: list[str], theirs: list[str]):
        self.find = find
        self.found: dict[str, list[Mark]] = {}
        # Stacks are numbered, so that comparing two takes one step however deep they are.
        self.stacks: list[tuple[int, str]] = [(0, "")]
        self.numbers: dict[tuple[int, str], int] = {}
        self.paired: set[str] = set()
        self.optional: set[str] = set()
        self.stray: set[str] = set()  # Closed more often than opened: "-->" may be an arrow.
        for texts in (mine, theirs):
            counts: Counter[Mark] = Counter()
            for text in texts:
                counts.update(self.marks(text))
            for kind, name in counts:
                if kind == "close":
                    self.paired.add(name)
                surplus = counts["open", name] - counts["close", name]
                if surplus > 0:
                    self.optional.add(name)
                elif surplus < 0:
                    self.stray.add(name)
        self.paired -= self.stray - _VERBATIM
        self.applies = (
            any(self.found.values())
            and len(self.optional & self.paired) <= MAX_OPTIONAL
            and all(map(self.accepts, (mine, theirs)))
        )

    def marks(self, text: str) -> list[Mark]:
        if text not in self.found:
            self.found[text] = self.find(text)
        return self.found[text]

    def accepts(self, texts: list[str]) -> bool:
        stack = 0
        for text in texts:
            stack = self.read(stack, text)
        return stack != BROKEN and self.close_optional(stack, "") == 0

    def read(self, stack: int, text: str) -> int:
        for kind, name in self.marks(text):
            if stack == BROKEN:
                break
            below, top = self.stacks[stack]
            if kind == "toggle":
                stack = self.push(0, name) if not top else 0 if name.startswith(top) else stack
            elif top in _VERBATIM:
                stack = below if (kind, name) == ("close", top) else stack
            elif kind == "inside":
                stack = stack or BROKEN
            elif name not in self.paired:
                continue
            elif kind == "open":
                sibling = self.close_optional(stack, name) if name in self.optional else 0
                stack = sibling if self.stacks[sibling][1] == name else self.push(stack, name)
            elif name not in self.stray:
                below, top = self.stacks[self.close_optional(stack, name)]
                stack = below if top == name else BROKEN
        return stack

    def push(self, stack: int, name: str) -> int:
        if (stack, name) not in self.numbers:
            self.numbers[stack, name] = len(self.stacks)
            self.stacks.append((stack, name))
        return self.numbers[stack, name]

    def close_optional(self, stack: int, until: str) -> int:
        while (top := self.stacks[stack][1]) != until and top in self.optional:
            stack = self.stacks[stack][0]
        return stack


def keep_nesting(stretches: list[Stretch]) -> Iterator[Stretch]:
    """Widen clashes, or make new ones, until every choice nests as well as both sides do.

    Wherever both sides have the same tags open, either side's text so far can go on as the
    other's. So the stretches between two such places either pass the check, or become one clash.
    """
    mine = ["".join(stretch.mine) for stretch in stretches]
    theirs = ["".join(stretch.theirs) for stretch in stretches]
    candidates = (_Syntax(find, mine, theirs) for find in (_tags, _template_tags, _fences, _bold))
    syntaxes = [syntax for syntax in candidates if syntax.applies]
    if not syntaxes:
        yield from stretches
        return
    known: dict[tuple[State, str], State] = {}

    def read(state: State, text: str) -> State:
        if (state, text) not in known:
            known[state, text] = tuple(map(lambda s, stack: s.read(stack, text), syntaxes, state))
        return known[state, text]

    first = 0
    after_mine = after_theirs = (0,) * len(syntaxes)
    after_merged = {after_mine}
    for index, stretch in enumerate(stretches):
        after_mine, after_theirs = read(after_mine, mine[index]), read(after_theirs, theirs[index])
        if len(after_merged) == 1:
            choices = (mine[index], theirs[index]) if stretch.merged is None else (stretch.merged,)
            after_merged = {read(state, text) for state in after_merged for text in choices}
        if after_mine == after_theirs or index == len(stretches) - 1:
            group = stretches[first : index + 1]
            sound = after_merged <= {after_mine, after_theirs} and (
                len(after_merged) == 1 or len(group) == 1
            )
            yield from group if sound else [as_one_clash(group)]
            first, after_merged = index + 1, {after_mine}
