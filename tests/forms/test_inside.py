"""Two editors change one field."""

import json
import secrets
from urllib.parse import urlencode

import pytest
from django import forms
from django.core.files.uploadedfile import SimpleUploadedFile
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

import locking
from locking.editing.hidden_inputs import read_outlines
from locking.forms import outlines, questions
from locking.forms.inside import merge_inside
from locking.forms.threeway import merge_json
from tests.admin.clients import Tab, refused, saved, text_of, url_of
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event, Slide, Tag
from tests.testapp.sites import EventAdmin

pytestmark = pytest.mark.django_db

TEXT = "Doors open at six. Talks begin at seven.\n\nDinner is at nine 🍽.\n\nWe close at midnight."


def edited(text=TEXT, **words):
    for old, new in words.items():
        text = text.replace(old, new)
    return text


def notes():
    return Event.objects.get().notes.replace("\r\n", "\n")


def choose(name, *sides):
    return {questions.name_of_choice(name, n): side for n, side in enumerate(sides) if side}


@pytest.fixture
def clash(event, ann):
    """Return the tab, and its page, after a save that the other editor has come before."""

    def clash(name, base, mine, theirs):
        meanwhile(Event.objects, **{name: base})
        tab = ann.open(event)
        meanwhile(Event.objects, **{name: theirs})
        response = tab.save(**{name: mine})
        refused(response)
        assert getattr(Event.objects.get(), name) == theirs
        return tab, response

    return clash


@pytest.mark.parametrize(
    ("mine", "theirs"),
    [({"six": "five"}, {"nine": "ten"}), ({"six": "five"}, {"seven": "eight"})],
    ids=["paragraphs", "sentences"],
)
def test_changes_to_different_passages_are_both_kept(clash, mine, theirs):
    tab, page = clash("notes", TEXT, edited(**mine).replace("\n", "\r\n"), edited(**theirs))
    assert "which should be kept" not in text_of(page)
    assert f"<ins>{next(iter(theirs.values()))}" in page.content.decode()
    saved(tab.save())
    assert notes() == edited(**mine, **theirs)


def test_sentences_of_a_one_line_input_are_merged(clash):
    tab, _ = clash("title", "Launch. Free.", "Relaunch. Free.", "Launch. Paid.")
    saved(tab.save())
    assert Event.objects.get().title == "Relaunch. Paid."


def test_json_keys_are_merged_at_any_depth(clash):
    base = {"a": {"b": 1, "c": 1}, "gone": 1, "list": [1]}
    mine = {"a": {"b": 2, "c": 1}, "list": [1], "big": 2**70}
    tab, _ = clash("data", base, json.dumps(mine), {**base, "a": {"b": 1, "c": 3}, "list": []})
    saved(tab.save())
    assert Event.objects.get().data == {"a": {"b": 2, "c": 3}, "list": [], "big": 2**70}


def test_a_json_conflict_is_about_its_key_alone(clash):
    base = {"list": [1], "x": 1, "y": 1, "z": {"k": 1}}
    mine = {"list": [1, 2], "x": 2, "y": 1, "z": {"k": 2}}
    tab, page = clash("data", base, json.dumps(mine), {"list": [0, 1], "x": 1, "y": 3, "z": {}})
    assert "z.k : which should be kept? Mine 2 Theirs (empty)" in text_of(page)
    saved(tab.save(**choose("data", "mine", "theirs")))
    assert Event.objects.get().data == {"list": [1, 2], "x": 2, "y": 3, "z": {}}


def test_my_malformed_json_is_not_merged(clash):
    _, page = clash("data", {"a": 1}, '{"a": 1,', {"a": 1, "b": 1})
    assert 'Mine {"a": 1, Theirs' in text_of(page)


@pytest.mark.parametrize("option", [None, "filter_horizontal", "raw_id_fields"])
def test_links_get_both_sides_additions_and_removals(event, ann, monkeypatch, option):
    if option:
        monkeypatch.setattr(EventAdmin, option, ["tags"])
    kept, i_drop, they_drop, mine, theirs = (Tag.objects.create(name=n) for n in "abcde")
    event.tags.set([kept, i_drop, they_drop])
    tab = ann.open(event)
    locking.break_locks(event)
    event.tags.set([kept, i_drop, theirs])
    keys = [str(tag.pk) for tag in (kept, they_drop, mine)]
    text = refused(tab.save(tags=",".join(keys) if option == "raw_id_fields" else keys))
    assert "Tags : a, c, d a, " in text
    saved(tab.save())
    assert set(event.tags.all()) == {kept, mine, theirs}


def test_an_inline_row_is_merged_inside_though_its_number_moves(event, ann):
    meanwhile(Slide.objects.filter(title="Roadmap"), title="Now. Next. Later.")
    tab = ann.open(event)
    meanwhile(Slide.objects.filter(title="Welcome"))
    meanwhile(Slide.objects, title="Today. Soon. Later.")
    page = tab.save(**{"slides-1-title": "Now. Then. Never."})
    assert b'href="#id_slides-0-title"' in page.content
    saved(tab.save(**choose("slides-0-title", "mine")))
    assert Slide.objects.get().title.endswith("Then. Never.")


def test_an_editable_list_is_merged_inside(event, ann):
    meanwhile(Event.objects, title="Launch. Free.")
    tab = ann.open_list(Event)
    meanwhile(Event.objects, title="Launch. Paid.")
    refused(tab.save(**{"form-0-title": "Relaunch. Free."}))
    saved(tab.save())
    assert Event.objects.get().title == "Relaunch. Paid."


class TestChoices:
    MINE = edited(six="five", nine="eight", midnight="one")
    THEIRS = edited(seven="half past", nine="ten", midnight="two")
    AGREED = edited(six="five", seven="half past")

    @pytest.fixture
    def tab(self, clash):
        tab, page = clash("notes", TEXT, self.MINE, self.THEIRS)
        assert text_of(page).count("which should be kept") == 2
        return tab

    def test_nothing_is_preselected_and_save_alone_stores_nothing(self, tab):
        assert not [name for name in tab.data if "choice" in name]
        for _ in range(2):
            assert "Nothing is saved until you choose" in refused(tab.save(title="Mine"))
        assert (Event.objects.get().title, notes()) == ("Launch", self.THEIRS)

    def test_each_part_has_its_own_choice(self, tab):
        saved(tab.save(**choose("notes", "theirs", "mine")))
        assert notes() == edited(self.AGREED, nine="ten", midnight="one")

    def test_a_part_that_was_left_is_asked_again(self, tab):
        assert refused(tab.save(**choose("notes", "theirs"))).count("which should be kept") == 1
        saved(tab.save(**choose("notes", "theirs")))
        assert notes() == edited(self.AGREED, nine="ten", midnight="two")

    def test_an_edit_is_an_answer(self, tab):
        saved(tab.save(notes="Both of us."))
        assert notes() == "Both of us."

    def test_theirs_and_an_edit_drops_neither(self, tab):
        text = refused(tab.save(notes="Typed after.", **choose("notes", "theirs", "theirs")))
        assert "You chose theirs, and also edited" in text
        assert (tab.data["notes"], notes()) == ("Typed after.", self.THEIRS)

    def test_a_choice_is_merged_with_their_next_change(self, tab):
        meanwhile(Event.objects, notes=self.THEIRS + "\n\nBring a coat.")
        refused(tab.save(**choose("notes", "mine", "theirs")))
        saved(tab.save())
        assert notes() == edited(self.AGREED, nine="eight", midnight="two") + "\n\nBring a coat."

    def test_their_next_change_does_not_answer_for_me(self, tab):
        meanwhile(Event.objects, notes=self.THEIRS + "\n\nBring a coat.")
        assert "Bring a coat" in refused(tab.save())
        refused(tab.save())

    def test_a_refusal_on_the_way_keeps_the_question(self, tab, event, boss):
        boss.open(event).tell("take_over")
        assert refused(tab.save()).count("which should be kept") == 2

    def test_too_many_parts_are_one_question(self, clash, monkeypatch):
        monkeypatch.setattr(questions, "MAX_PARTS", 1)
        tab, page = clash("notes", TEXT, self.MINE, self.THEIRS)
        assert text_of(page).count("which should be kept") == 1
        saved(tab.save(**choose("notes", "mine")))
        assert notes() == edited(self.AGREED, nine="eight", midnight="one")


class TestUploads:
    @pytest.fixture
    def tab(self, event, ann, settings, tmp_path):
        settings.MEDIA_ROOT = tmp_path
        tab = ann.open(event)
        meanwhile(Event.objects, poster="theirs.png")
        page = tab.save(poster=self.upload())
        assert "Choose this file again: <b>mine.png" in refused(page)
        assert b'id="id_poster"><span class="lease-upload"' in page.content.replace(
            b"</p>", b""
        ).replace(b"\n", b"")
        assert not list(tmp_path.iterdir())
        return tab

    def upload(self):
        return SimpleUploadedFile("<b>mine.png", b"x")

    def test_mine_needs_the_file(self, tab):
        refused(tab.save())
        text = refused(tab.save(**choose("poster", "mine")))
        assert "Enter it again" in text
        assert "Mine <b>mine.png Theirs theirs.png" in text
        saved(tab.save(poster=self.upload()))
        assert Event.objects.get().poster == "bmine.png"

    def test_theirs(self, tab):
        refused(tab.save(poster=self.upload(), **choose("poster", "theirs")))
        saved(tab.save(**choose("poster", "theirs")))
        assert Event.objects.get().poster == "theirs.png"


def test_a_password_is_neither_carried_nor_blanked_by_choosing_mine(clash, monkeypatch, rf):
    class Form(forms.ModelForm):
        notes = forms.CharField(widget=forms.PasswordInput, required=False)

    monkeypatch.setattr(EventAdmin, "form", Form)
    tab, page = clash("notes", "Old. Secret.", "My. Secret.", "Their. Secret.")
    assert b"Secret" not in page.content
    assert not any(read_outlines(rf.post("/", tab.data)).values())
    assert "Enter it again" in refused(tab.save(**choose("notes", "mine")))
    saved(tab.save(notes="My. Secret."))
    assert notes() == "My. Secret."


class TestWhatThePageCarries:
    def long_text(self, lines):
        return "\n".join(f"Line {secrets.token_hex(40)}." for _ in range(lines))

    def test_it_has_none_of_the_text(self, event, ann, rf):
        meanwhile(Event.objects, notes=TEXT, data={"hidden-key": "hidden-value"})
        carried = json.dumps(read_outlines(rf.post("/", ann.open(event).data)))
        assert len(carried) > 100
        assert not any(word in carried for word in ("Doors", "midnight", "hidden"))

    def test_a_megabyte_is_merged(self, clash):
        base = self.long_text(11_500)
        tab, page = clash("notes", base, "Mine.\n" + base, base + "\nTheirs.")
        assert len(text_of(page).partition("Save the result")[0]) < 2000
        saved(tab.save())
        assert notes() == f"Mine.\n{base}\nTheirs."

    @pytest.mark.parametrize(("limit", "is_merged"), [(100_000, True), (22_000, False)])
    def test_near_the_limit_of_a_post_the_field_is_a_whole(self, clash, settings, limit, is_merged):
        settings.DATA_UPLOAD_MAX_MEMORY_SIZE = limit
        base = self.long_text(200)
        tab, page = clash("notes", base, "Mine.\n" + base, base + "\nTheirs.")
        assert len(urlencode(tab.data)) < limit
        assert ("which should be kept" not in text_of(page)) == is_merged

    def test_without_it_the_field_is_a_whole(self, event, ann):
        meanwhile(Event.objects, notes=TEXT)
        tab = ann.open(event)
        meanwhile(Event.objects, notes=edited(nine="ten"))
        assert "which should" in refused(tab.save(notes=edited(six="five"), _lease_outlines="x"))


class EventForm(forms.ModelForm):
    class Meta:
        model = Event
        fields = ["notes", "data"]


def through_an_outline(name, base, mine, theirs):
    collected = outlines.Outlines()
    form = EventForm(instance=Event(**{name: base}))
    collected.note(form, name, "f", form[name].value())
    form = EventForm(instance=Event(**{name: theirs}))
    return merge_inside(form, name, mine, "f", collected.carried())


edits = st.lists(st.sampled_from(["old", "old", "drop", "red", "blue"]), min_size=6, max_size=6)
objects = st.recursive(
    st.integers(0, 2), lambda inner: st.dictionaries(st.sampled_from("abc"), inner), max_leaves=6
).map(lambda value: {"root": value})


@given(edits, edits, st.sampled_from([" ", "\n", "\n\n"]))
@hypothesis_settings(deadline=None, max_examples=150)
def test_an_outline_of_a_text_hides_no_conflict_and_loses_no_change(my_edits, their_edits, gap):
    def text(steps):
        kept = [f"The{n} door{n} is{n} {step}." for n, step in enumerate(steps) if step != "drop"]
        return gap.join(["Start here.", *kept])

    offer = through_an_outline("notes", text(["old"] * 6), text(my_edits), text(their_edits))
    changes = [{*pair} - {"old"} for pair in zip(my_edits, their_edits, strict=True)]
    assert "\ufffc" not in offer.value
    if not offer.parts:
        assert max(map(len, changes)) < 2
        assert offer.value == text(min(change, default="old") for change in changes)
    else:  # A passage that both changed is not known, so even the same change may be asked about.
        assert any("old" not in pair for pair in zip(my_edits, their_edits, strict=True))


def test_a_paragraphs_last_sentence_is_known_apart_from_its_tag():
    texts = (f"<p>First.</p><p>{end}</p>" for end in ("Second.", "Second. More", "Second, theirs."))
    assert through_an_outline("notes", *texts) == ("<p>First.</p><p>Second, theirs. More</p>", [])


def test_an_edit_of_what_they_deleted_is_a_conflict_beside_a_like_sentence():
    base, mine = "Top.\nRow 4 is red.\nRow 5 is red.", "Top.\nRow 4 is blue."
    assert through_an_outline("notes", base, mine, "Top.\nRow 5 is red.").parts


@given(objects, objects, objects)
@hypothesis_settings(deadline=None, max_examples=150)
def test_an_outline_does_as_well_as_the_json_itself(base, mine, theirs):
    direct = merge_json(base, mine, theirs)
    offer = through_an_outline("data", base, json.dumps(mine), theirs)
    assert [tuple(part["path"]) for part in offer.parts] == [c.path for c in direct.clashes]
    assert json.loads(offer.value) == direct.resolve(["mine"] * len(direct.clashes))


def test_the_page_says_who_saved_but_not_who_only_took_over(event, ann, ben, boss):
    saved(boss.open(event).save(title="Before"))
    tab, other = ann.open(event), boss.open(event)
    other.tell("take_over")
    other.tell("release")
    saved(Tab(ben, url_of(event)).save(title="<b>Theirs"))
    page = tab.save(notes="Mine")
    assert ("Saved by Ben" in text_of(page), "Saved by Boss" in text_of(page)) == (True, False)
    assert b"<ins>&lt;b&gt;Theirs</ins>" in page.content
