"""Cutting text into passages: lines, the sentences of a line, and block tags."""

import re
from collections.abc import Iterable

MAX_LINES = 110_000
MAX_MARKS = 75_000  # Tags and full stops.

# Stricter than a browser, so that "a <b && c> d" and <me@example.com> stay text. A "<" outside
# quotes ends the attempt, or each "<" of a long text could start a search to its end.
TAG_AFTER_BRACKET = (
    r"(?P<closing>/?)(?P<name>[^\W\d][\w:.-]*+)"
    r"""(?:/|\s(?>(?:[^<>"'&]+|"[^"]*+"|'[^']*+')*))?>"""
)
_INLINE_TAG = re.compile(
    "a|abbr|b|bdi|bdo|big|cite|code|data|del|dfn|em|font|i|img|ins|kbd|mark|q|rp|rt|ruby|s|samp|"
    "small|span|strike|strong|sub|sup|time|tt|u|var|wbr",
    re.IGNORECASE,
)
_ABBREVIATION = re.compile(
    r"[^\W\d]"  # An initial.
    r"|(?:[^\W\d]{1,2}\.)+[^\W\d]{1,2}"  # e.g., Ph.D.
    r"|(?![AEIOUY])[A-Zb-df-hj-np-tv-xz][b-df-hj-np-tv-xz]{1,2}"  # No vowel: Mr, Ltd, bzw.
    r"|(?i:al|approx|apr|aug|ave|ca|capt|ch|co|col|corp|dec|dept|dott|ed|eq|esp|est|etc|ext|feb"
    r"|fig|gen|gov|hon|inc|incl|jan|jul|jun|max|min|mme|nov|oct|op|prof|ref|rev|sec|sen|sep|sept"
    r"|sra|tel|usw|viz|vol)"
)
_SPACED_STOPS = ".!?…‼⁇⁈⁉\u037e\u0589؟\u06d4।॥።፧။។"  # These end a sentence only before a space.
_TIGHT_STOPS = "。｡\uff01\uff1f\uff0e།"
_CLOSERS = r"""(?:["'”’»“)\]*_」』\uff09】》]|</(?:a|b|em|i|q|s|span|strong|u)>){0,8}"""
_BOUNDARY = re.compile(
    rf"[<{_SPACED_STOPS}{_TIGHT_STOPS}](?:"
    rf"(?<=<){TAG_AFTER_BRACKET}(?P<after_tag>[ \t]*\n+|)"
    rf"|(?<=[{_SPACED_STOPS}]){_CLOSERS}(?P<spaced>(?:[ \t\xa0]|&nbsp;)+\n*)"
    rf"|(?<=[{_TIGHT_STOPS}])(?![{_TIGHT_STOPS}])(?<!\d\uff0e){_CLOSERS}(?P<tight>[ \u3000]*\n*)"
    rf")"
)
_LINE_BREAKS = re.compile(r"(\n+)")
_LAST_WORD = re.compile(r"[\w.]*")  # Matched against reversed text.
_UNSPACED = "\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff"  # Scripts with no spaces between words.
WORD = re.compile(rf"[^\W{_UNSPACED}]+|[{_UNSPACED}]")


class TooLong(Exception):
    """The text has more lines, sentences or tags than can be merged quickly."""


def split(text: str) -> list[str]:
    """Return gap, passage, gap, ... passage, gap, which join to give the text.

    A gap is the white space between passages, and may be empty. Because it is no part of a
    passage, appending to a text is no edit of its last sentence.
    """
    if text.count("\n") > MAX_LINES:
        raise TooLong
    start = tried = len(text) - len(text.lstrip("\n"))
    tokens = [text[:start]]
    for count, match in enumerate(_BOUNDARY.finditer(text, start)):
        if count > MAX_MARKS:
            raise TooLong
        kind = match.lastgroup or ""
        if kind == "after_tag" and _INLINE_TAG.fullmatch(match["name"]):
            continue
        stop = match.start()
        if (line_end := text.rfind("\n", tried, stop)) >= start:
            tokens += _LINE_BREAKS.split(text[start : line_end + 1])[:-1]
            start = line_end + 1
        tried = stop
        if kind == "spaced" and not _ends_sentence(text, start, match):
            continue
        if kind == "after_tag" and text[start:stop].strip(" \t"):
            tokens += (text[start:stop], "")
            start = stop
        tokens += (text[start : match.start(kind)], match[kind])
        start = match.end()
    tokens += _LINE_BREAKS.split(text[start:])
    return [*tokens, ""] if tokens[-1] else tokens[:-1]


def _ends_sentence(text: str, start: int, match: re.Match[str]) -> bool:
    stop, following = match.span()
    if text[following - 1] == "\n" or following == len(text):
        return True
    trails_off = text[stop] == "…" or text[stop - 1 : stop] == "."
    if trails_off or match.start("spaced") > stop + 1:
        return not text[following].islower()  # "Why?" she asked.
    if text[stop] != ".":
        return True
    found = _LAST_WORD.match(text[max(start, stop - 12) : stop][::-1])
    word = found[0][::-1] if found else ""
    if word.lower() == "no":
        return not text[following].isdigit()
    if word.isdigit():  # The number of a list item is no sentence.
        return stop - start > 12 or text[start:stop].lstrip() != word
    return not _ABBREVIATION.fullmatch(word)


def is_tag(passage: str) -> bool:
    return passage.endswith(">") and passage.lstrip().startswith("<") and passage.count("<") == 1


def prose(passages: Iterable[str]) -> set[str]:
    """Leave out tags and bare punctuation, which recur without having been moved or copied."""
    return {passage for passage in passages if WORD.search(passage) and not is_tag(passage)}


def words(passage: str) -> list[str]:
    return WORD.findall(passage.lower())
