"""Merging text, by example. In an expected result, [mine|theirs] is a clash."""

import json
from itertools import product

import pytest

from locking.forms.threeway import Clash, differences, merge_text
from locking.forms.threeway.passages import split


def shown(base, mine, theirs):
    pieces = merge_text(base, mine, theirs).pieces
    mirror = merge_text(base, theirs, mine).pieces
    assert pieces == [piece if isinstance(piece, str) else piece[::-1] for piece in mirror]
    return "".join(p if isinstance(p, str) else f"[{p[0]}|{p[1]}]" for p in pieces)


def table(**cases):
    return pytest.mark.parametrize(
        ("base", "mine", "theirs", "expected"), cases.values(), ids=list(cases)
    )


@table(
    adjacent_lines=("a\nb\nc", "A\nb\nc", "a\nB\nc", "A\nB\nc"),
    sentences=("One. Two. Six.", "Uno. Two. Six.", "One. Dos. Six.", "Uno. Dos. Six."),
    lower_case=("one. two.", "uno. two.", "one. dos.", "uno. dos."),
    chinese=("你好。再见。", "您好。再见。", "你好。明天见。", "您好。明天见。"),
    append_and_edit=("One. Two.", "One. Two. Six.", "One. Dos.", "One. Dos. Six."),
    no_last_newline=("a\nb", "a\nb\nc", "a\nB", "a\nB\nc"),
    last_newline_added=("a\nb", "a\nb\n", "a\nB", "a\nB\n"),
    last_newline_removed=("a\n", "a", "a\nb\n", "a\nb"),
    first_newline_removed=("\nb", "b", "\na\nb", "a\nb"),
    both_stripped=("a\n", "A", "a\nb", "A\nb"),
    sentence_and_line=("One.", "One. Two.", "One.\nSix.", "One. Two.\nSix."),
    line_and_sentence=("a\nOne.", "a\nTwo. One.", "a\nb\nOne.", "a\nb\nTwo. One."),
    same_addition=("a\nb", "A\nb\nc", "a\nb\nc", "A\nb\nc"),
    same_addition_by_an_edit=("a\nb c d", "a\nb c e\nx", "a\nb c d\nx", "a\nb c e\nx"),
    deletion_by_an_edit=("a\nb\nc", "a\nc", "a\nb\nC", "a\nC"),
    adjacent_deletions=("One. Two. Six.", "One. Six.", "One. Two.", "One."),
    deletions_that_overlap=("a\nb\nc\nd\ne", "a\nd\ne", "a\nb\ne", "a\ne"),
    append_and_delete=("a\nb", "a\nb\nc", "a", "a\nc"),
    paragraph_split=("One. Two.", "One.\n\nTwo.", "One. Dos.", "One.\n\nDos."),
    move_and_other_edit=("a\nb\nc\nd", "b\nc\nd\na", "a\nb\nC\nd", "b\nC\nd\na"),
    same_move=("a\nb\nc\nd", "b\nc\nd\na", "b\nC\nd\na", "b\nC\nd\na"),
    repeated_lines=("a\na\na\na", "X\na\na\nZ", "a\nY\na\na", "X\nY\na\nZ"),
    repeats_and_blank_lines=("c\n\n\na\n\na", "c\n\n\na\na", "c\n\na\na\n\na", "c\n\na\na\na"),
    plain_less_than=("a < b\nc", "a <b\nc", "a < b\nc > d", "a <b\nc > d"),
)
def test_both_changes_stay(base, mine, theirs, expected):
    assert shown(base, mine, theirs) == expected


@table(
    one_sentence=("Hi. A red car. Bye.", "Hi. The red car. Bye.", "Ho. A red bus. Bye.",
                  "Ho. [The red car.|A red bus.] Bye."),
    insertions=("a\nb", "a\nx\nb", "a\ny\nb", "a\n[x|y]\nb"),
    from_nothing=("", "x", "y", "[x|y]"),
    from_a_blank_line=("\n", "x", "\ny", "[x|\ny]"),
    one_adds_more=("a", "a\nx", "a\nx\ny", "a\nx[|\ny]"),
    edit_and_deletion=("a\nb\nc", "a\nB\nc", "a\nc", "a\n[B\n|]c"),
    line_extended_and_deleted=("a\nOne.\nc", "a\nTwo. One.\nc", "a\nc", "a\n[Two. One.\n|]c"),
    two_clashes=("a\nb\nc", "x\nb\nx", "y\nb\nz", "[x|y]\nb\n[x|z]"),
    moved_and_edited=("a\nb\nc\nz", "b\nc\na\nz", "A\nb\nc\nz", "[b\nc\na|A\nb\nc]\nz"),
    moved_and_deleted=("a\nb\nc\nz", "b\nc\na\nz", "b\nc\nz", "b\nc\n[a\n|]z"),
    moved_twice=("a\nb\nc\nd\ne", "b\nc\na\nd\ne", "b\nc\nd\ne\na", "b\nc\n[a\nd\ne|d\ne\na]"),
    moved_into_a_clash=("a\nb\nc", "b\nc\na", "a\nb\nc\nx", "[b\nc\na|a\nb\nc\nx]"),
    sentence_split=("We came and we saw it.", "We came and. We saw.", "We came and we saw her.",
                    "[We came and. We saw.|We came and we saw her.]"),
    rewrapped=("a b c d\ne f g h", "a b c\nd e f g h", "a X c d\ne f g h",
               "[a b c\nd e f g h|a X c d\ne f g h]"),
    moved_edited_and_deleted=("a b c d\nx\ny", "x\ny\na b c e", "x\ny", "x\ny[\na b c e|]"),
    replaced_by_what_both_add=("a\nb\nc", "a\nx\nc", "a\nb\nx\nc", "a\n[|b\n]x\nc"),
    how_many_repeats=("a\na", "a", "", "[a|]"),
    which_of_the_repeats=("x\na\ny", "w\na\na\ny", "x\na\na\ny", "[w|x]\na\na\ny"),
)  # fmt: skip
def test_a_clash_is_about_its_passage_alone(base, mine, theirs, expected):
    assert shown(base, mine, theirs) == expected


@table(
    one_line=("<p>a</p><p>b</p>", "<p>A</p><p>b</p>", "<p>a</p><p>B</p>", "<p>A</p><p>B</p>"),
    new_block=("<p>a</p><p>b</p>", "<p>a</p><p>x</p><p>b</p>", "<p>a</p><h2>b</h2>",
               "<p>a</p><p>x</p><h2>b</h2>"),
    blocks_deleted=("<p>a</p><p>b</p><p>c</p>", "<p>b</p><p>c</p>", "<p>a</p><p>c</p>", "<p>c</p>"),
    void_and_optional=("<ul><li>a<br><li>b</ul>", "<ul><li>A<br><li>b</ul>",
                       "<ul><li>a<br><li>b<li>c</ul>", "<ul><li>A<br><li>b<li>c</ul>"),
    wrapped=("a\nb\nc", "<b>a\nb\nc</b>", "a\nB\nc", "<b>a\nB\nc</b>"),
    crossed=("a\nb\nc\nd\nz", "<b>a\nb\nc</b>\nd\nz", "a\n<i>b\nc\nd</i>\nZ",
             "[<b>a\nb\nc</b>\nd|a\n<i>b\nc\nd</i>]\nZ"),
    half_a_pair=("<br>a\nb\nz", "<br><b>a\nb</b>\nz", "<br>A\nb\nZ", "<br>[<b>a\nb</b>|A\nb]\nZ"),
    comment=("a\nb\nc", "<!-- a\nb\nc -->", "a\n<!-- b -->\nc",
             "[<!-- a\nb\nc -->|a\n<!-- b -->\nc]"),
    comment_and_arrow=("<!--\nd\n-->", "a\n<!-- c -->\nx --> y", "a\n<!--\nd\n-->",
                       "a\n[<!-- c -->\nx --> y|<!--\nd\n-->]"),
    template=("a\nb", "{% if x %}a\nb{% endif %}", "A\nb", "[{% if x %}a\nb{% endif %}|A\nb]"),
    fences=("a\nb\nc", "```\na\nb\n```\nc", "a\n```\nb\nc\n```",
            "[```\na|a\n```]\nb\n[```\nc|c\n```]"),
    bold=("One. Two. Six.", "**One. Two.** Six.", "One. Dos. Si.", "[**One. Two.**|One. Dos.] Si."),
    two_xml_roots=("<w><r/></w>", "<r/>", "<w><r/>\nx\n<s/></w>", "[<r/>|<w><r/>\nx\n<s/></w>]"),
    json_lines=('{\n"a": 1,\n"b": 1\n}', '{\n"a": 2,\n"b": 1\n}', '{\n"a": 1,\n"b": 2\n}',
                '{\n"a": 2,\n"b": 2\n}'),
    json_key_twice=('{\n"a": 1,\n"z": 1\n}', '{\n"k": 1,\n"a": 1,\n"z": 1\n}',
                    '{\n"a": 1,\n"k": 2,\n"z": 1\n}',
                    '{\n["k": 1,\n"a": 1,|"a": 1,\n"k": 2,]\n"z": 1\n}'),
)  # fmt: skip
def test_markup_stays_well_formed(base, mine, theirs, expected):
    assert shown(base, mine, theirs) == expected


def test_json_text_keeps_its_commas():
    base, mine, theirs = (json.dumps(v, indent=1) for v in ([1, 2, 3], [1, 2], [1, 2, 3, 4]))
    merged = merge_text(base, mine, theirs)
    for sides in product(["mine", "theirs"], repeat=len(merged.clashes)):
        assert json.loads(merged.resolve(sides)) in ([1, 2], [1, 2, 3, 4])


@pytest.mark.parametrize(
    "passages",
    [
        ["Ask Dr. J. Smith, e.g. at approx. 3.30 p.m. today.", "Or not."],
        ["See https://example.com/a.b?c=12.", "It costs 3.50.", "See No. 5.", "No.", "It."],
        ['"Why?" she asked... and left.', '"Stop!"', "(He did.)", "<b>Good.</b>", "Yes"],
        ["1. First item.", "In 2020.", "Next"],
        ["यह एक है।", "هل هذا؟", "Это так.", "「はい。」", "終"],
        ['A <a title="One. Two.">link</a>.', "If a <b && c> d."],
    ],
)
def test_where_sentences_end(passages):
    assert split(" ".join(passages))[1::2] == passages


def test_a_clash_has_only_the_passage_that_differs():
    frame = "1 2 3 4 5 6 7 8\n{}\na b c d e f g h".format
    merged = merge_text(frame("x"), frame("y"), frame("z"))
    assert merged.clashes == [Clash("y", "z")]
    assert merged.resolve(["theirs"]) == frame("z")


@pytest.mark.parametrize(("sides", "error"), [([], "0 sides for 1"), (["both"], "not 'both'")])
def test_a_missing_or_unknown_side_is_refused(sides, error):
    with pytest.raises(ValueError, match=error):
        merge_text("a", "b", "c").resolve(sides)


@pytest.mark.parametrize(("lines", "clashes"), [(100, 100), (101, 1)])
def test_too_many_clashes_become_one(lines, clashes):
    sides = ["".join(f"same {n}\n{side}{n}\n" for n in range(lines)) for side in "abc"]
    assert len(merge_text(*sides).clashes) == clashes


def test_differences_are_by_word_with_the_rest_folded():
    filler = " ".join(map(str, range(50)))
    frame = f"{filler} {{}} {filler} {{}}".format
    assert differences(frame("red car", "end"), frame("blue bus", "end!")) == [
        ("fold", "…"),
        ("same", "44 45 46 47 48 49 "),
        ("old", "red car"),
        ("new", "blue bus"),
        ("same", " 0 1 2 3 4 5"),
        ("fold", "…"),
        ("same", "45 46 47 48 49 end"),
        ("new", "!"),
    ]


def test_differences_in_a_script_without_spaces():
    expected = [("same", "今天"), ("old", "晴"), ("new", "雨"), ("same", "。")]
    assert differences("今天晴。", "今天雨。") == expected
