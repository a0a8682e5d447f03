"""Widgets that type in frames, set values by script, or respell what they were given."""

from pathlib import Path

import pytest
import tinymce
from django import forms
from django.contrib.staticfiles import finders
from playwright.sync_api import expect
from tinymce.widgets import TinyMCE

from tests.browser.chromium import banner, eventually, holders, review, save
from tests.browser.test_drafts import crash_and_reopen, kept, restore
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event, Tag
from tests.testapp.sites import EventAdmin

# TinyMCE spells it with an entity and <strong>.
HTML = "<p>Café, open <b>daily</b>.</p>"


@pytest.fixture
def on_edit(monkeypatch):
    monkeypatch.setattr(EventAdmin, "lock_on", "edit")
    monkeypatch.setattr(EventAdmin, "filter_horizontal", ["tags"])


@pytest.fixture
def rich(log_in, admin_path, monkeypatch, settings):
    class Form(forms.ModelForm):
        notes = forms.CharField(widget=TinyMCE)

    def open_page():
        page = log_in("demo1", bypass_csp=True)
        page.goto(admin_path)
        expect(body(page)).to_contain_text("Café")
        return page

    monkeypatch.setattr(EventAdmin, "form", Form)
    settings.STATICFILES_DIRS = [*settings.STATICFILES_DIRS, Path(tinymce.__path__[0], "static")]
    finders.get_finder.cache_clear()
    Event.objects.update(notes=HTML)
    return open_page


def body(page):
    return page.frame_locator("#id_notes_ifr").locator("body")


def type_in(page, text):
    body(page).focus()  # As a script would, with no click and no Tab.
    page.keyboard.press("Control+End")
    page.keyboard.type(text)


@pytest.mark.parametrize("control", ["#id_tags_add_all", "text=Today"])
def test_the_admins_own_widgets_take_the_lease(on_edit, log_in, event, admin_path, control):
    page = log_in("demo1")
    page.goto(admin_path)
    page.click("#id_title")
    for _ in range(3):
        page.wait_for_event("response")
    assert holders(event) == []
    page.click(control)
    eventually(lambda: holders(event) == ["Demo One"])


def test_what_was_chosen_in_two_boxes_is_in_the_draft(on_edit, log_in, event, admin_path):
    page = log_in("demo1")
    page.goto(admin_path)
    page.click("#id_tags_add_all")
    eventually(lambda: kept(page))
    page = crash_and_reopen(page)
    restore(page)
    save(page)
    assert event.tags.count() == Tag.objects.count()


def test_typing_in_a_frame_takes_the_lease_and_takes_it_back(on_edit, rich, event, settings):
    settings.LOCKING_IDLE_TIMEOUT = 3
    page = rich()
    assert holders(event) == []
    for _ in range(2):
        type_in(page, "More")
        eventually(lambda: holders(event) == ["Demo One"])
        expect(banner(page)).to_contain_text("will soon be freed")
        page.keyboard.press("ArrowLeft")
        expect(banner(page)).to_contain_text("You are editing")
        expect(banner(page)).to_contain_text("free for others now")


def test_a_respelling_is_no_edit(rich):
    page = rich()
    page.fill("#id_title", "Mine")
    meanwhile(Event.objects, notes=HTML.replace("daily", "on Sundays"))
    save(page)
    expect(review(page)).not_to_contain_text("which should be kept")
    expect(body(page)).to_contain_text("Sundays")
    save(page)
    event = Event.objects.get()
    assert (event.title, event.notes) == ("Mine", HTML.replace("daily", "on Sundays"))


def test_a_change_of_format_alone_is_an_edit(rich):
    page = rich()
    body(page).click()
    page.keyboard.press("Control+a")
    page.keyboard.press("Control+i")
    save(page)
    assert "<em>" in Event.objects.get().notes


def test_rich_text_is_in_the_draft(rich):
    page = rich()
    type_in(page, " Unsaved")
    eventually(lambda: "Unsaved" in kept(page))
    page = crash_and_reopen(page)
    restore(page)
    expect(body(page)).to_contain_text("Unsaved")
    type_in(page, "\n")
    page.goto(page.url)
    assert "data-mce-bogus" in kept(page)  # The editor's own mark for an empty paragraph.
    restore(page)
    expect(body(page)).to_contain_text("Unsaved")
    save(page)
    assert "Unsaved" in Event.objects.get().notes
    assert "data-mce" not in Event.objects.get().notes


def test_an_editor_that_gets_its_text_late_and_takes_the_focus_is_in_the_draft(log_in, admin_path):
    page = log_in("demo1")
    page.goto(admin_path)
    page.evaluate("""async () => {
        const textarea = document.getElementById("id_notes");
        const surface = Object.assign(document.createElement("div"), { contentEditable: true });
        textarea.style.display = "none";
        textarea.after(surface);
        await new Promise((resolve) => setTimeout(resolve, 700));
        surface.append(Object.assign(document.createElement("p"), { textContent: textarea.value }));
        surface.focus();
    }""")
    page.keyboard.type("Unsaved")
    eventually(lambda: "Unsaved" in kept(page))


def test_a_choice_fills_rich_text_and_typing_afterwards_is_kept(rich):
    page = rich()
    body(page).click()
    page.keyboard.press("Control+a")
    page.keyboard.type("Closed.")
    meanwhile(Event.objects, notes="<p>Open on Sundays.</p>")
    save(page)
    expect(body(page)).to_contain_text("Closed")
    page.get_by_label("Theirs").check()
    expect(body(page)).to_have_text("Open on Sundays.")
    type_in(page, " Welcome!")
    save(page)
    assert Event.objects.get().notes == "<p>Open on Sundays. Welcome!</p>"


def test_a_choice_that_an_editor_will_not_take_up_is_applied_by_the_server(rich):
    page = rich()
    body(page).click()
    page.keyboard.press("Control+a")
    page.keyboard.type("Closed.")
    meanwhile(Event.objects, notes="<p>Open on Sundays.</p>")
    save(page)
    expect(body(page)).to_contain_text("Closed")
    # As CKEditor 5 does, it draws its own text again over any other.
    body(page).evaluate("""(body) => {
        const own = body.innerHTML;
        const redraw = () => body.innerHTML === own || (body.innerHTML = own);
        new MutationObserver(redraw).observe(body, { childList: true });
    }""")
    page.get_by_label("Theirs").check()
    expect(review(page)).to_contain_text("cannot show this choice")
    save(page)
    assert Event.objects.get().notes == "<p>Open on Sundays.</p>"
