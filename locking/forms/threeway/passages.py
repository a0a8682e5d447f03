"""Cutting text into passages: lines, the sentences of a line, and block tags."""

import re

MAX_PASSAGES = 150_000

# Stricter than a browser, so that "a <b && c> d" and <me@example.com> stay text. No part may
# run over a "<", or each "<" of a long text could start a search to its end.
TAG_AFTER_BRACKET = (
    r"(?P<closing>/?)(?P<name>[^\W\d][\w:.-]*+)"
    r"""(?:\s(?:[^<>"'&]|"[^"]{0,999}"|'[^']{0,999}'|"[^"<]*+"){0,999}?)?(?P<empty>/?)>"""
)
INLINE_TAGS = frozenset(
    [
        "a",
        "abbr",
        "b",
        "bdi",
        "bdo",
        "big",
        "cite",
        "code",
        "data",
        "del",
        "dfn",
        "em",
        "font",
        "i",
        "img",
        "ins",
        "kbd",
        "mark",
        "q",
        "rp",
        "rt",
        "ruby",
        "s",
        "samp",
        "small",
        "span",
        "strike",
        "strong",
        "sub",
        "sup",
        "time",
        "tt",
        "u",
        "var",
        "wbr",
    ]
)
# Words without a vowel (Mr, Ltd, bzw), initials and "e.g." need no entry.
ABBREVIATIONS = frozenset(
    [
        "al",
        "approx",
        "apr",
        "art",
        "aug",
        "ave",
        "ca",
        "capt",
        "ch",
        "co",
        "col",
        "corp",
        "dec",
        "dept",
        "dott",
        "ed",
        "eq",
        "esp",
        "est",
        "etc",
        "ext",
        "feb",
        "fig",
        "gen",
        "gov",
        "hon",
        "inc",
        "incl",
        "jan",
        "jul",
        "jun",
        "max",
        "min",
        "mme",
        "nov",
        "oct",
        "op",
        "prof",
        "ref",
        "rev",
        "sec",
        "sen",
        "sep",
        "sept",
        "sra",
        "tel",
        "usw",
        "viz",
        "vol",
    ]
)
_SPACED_STOPS = ".!?…‼⁇⁈⁉\u037e\u0589؟\u06d4।॥።፧။។"  # These end a sentence only before a space.
_TIGHT_STOPS = "。｡\uff01\uff1f\uff0e།"
_CLOSERS = r"""(?:["'”’»“)\]*_」』\uff09】》]|</(?:a|b|em|i|q|s|span|strong|u)>){0,8}"""
_BOUNDARY = re.compile(
    rf"[\n<{_SPACED_STOPS}{_TIGHT_STOPS}](?:"
    rf"(?<=\n)\n*"
    rf"|(?<=<){TAG_AFTER_BRACKET}"
    rf"|(?<=[{_SPACED_STOPS}]){_CLOSERS}(?P<spaced>(?:[ \t\xa0]|&nbsp;)+\n*)"
    rf"|(?<=[{_TIGHT_STOPS}])(?![{_TIGHT_STOPS}])(?<!\d\uff0e){_CLOSERS}(?P<tight>[ \u3000]*\n*)"
    rf")"
)
_GAP = re.compile(r"[ \t]*\n+|")
_LAST_WORD = re.compile(r"[\w.]*")  # Matched against reversed text.
_NO_WORD = re.compile(
    r"[^\W\d]|(?:[^\W\d]{1,2}\.)+[^\W\d]{1,2}|[A-Zb-df-hj-np-tv-xz][b-df-hj-np-tv-xz]+"
)
_UNSPACED = "\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff"  # Scripts with no spaces between words.
WORD = re.compile(rf"[^\W{_UNSPACED}]+|[{_UNSPACED}]")


class TooLong(Exception):
    """The text has more passages than can be merged quickly."""


def split(text: str) -> list[str]:
    """Return gap, passage, gap, ... passage, gap, which join to give the text.

    A gap is the white space between passages, and may be empty. Because it is no part of a
    passage, appending to a text is no edit of its last sentence.
    """
    start = len(text) - len(text.lstrip("\n"))
    tokens = [text[:start]]
    for count, match in enumerate(_BOUNDARY.finditer(text, start)):
        if count > MAX_PASSAGES:
            raise TooLong
        kind = match.lastgroup
        end, following = match.span(kind or 0)
        if end < start:
            continue  # The gap after a tag, which was taken with it.
        if kind == "empty":
            if match["name"].lower() in INLINE_TAGS:
                continue
            if text[start : match.start()].strip(" \t"):
                tokens += (text[start : match.start()], "")
                start = match.start()
            end = following = match.end()
            if text[end : end + 1] in " \t\n" and (gap := _GAP.match(text, end)):
                following = gap.end()
        elif kind == "spaced" and not _ends_sentence(text, start, match):
            continue
        tokens += (text[start:end], text[end:following])
        start = following
    if start < len(text):
        tokens += (text[start:], "")
    return tokens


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
    if word.isdigit():  # The number of a list item is no sentence.
        return stop - start > 12 or text[start:stop].lstrip() != word
    return word.lower() not in ABBREVIATIONS and not _NO_WORD.fullmatch(word)


def is_tag(passage: str) -> bool:
    return passage.endswith(">") and passage.lstrip().startswith("<") and passage.count("<") == 1


def words(passage: str) -> list[str]:
    return WORD.findall(passage.lower())
