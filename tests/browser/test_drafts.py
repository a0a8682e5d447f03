"""What was typed and not saved is there the next time."""

import time

import pytest
from django import forms
from playwright.sync_api import expect

from tests.browser.accessibility import violations
from tests.browser.chromium import (
    become,
    eventually,
    holders,
    press,
    review,
    save,
    screenshot,
)
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event
from tests.testapp.sites import EventAdmin

FULL = "Storage.prototype.setItem = () => { throw new DOMException('', 'QuotaExceededError'); };"
DISABLED = "Object.defineProperty(window, 'localStorage', { get() { throw new Error(); } });"


def offer(page):
    return page.locator("#lease-draft")


def kept(page):
    stored = page.evaluate("() => ({ ...localStorage })")
    return "".join(text for key, text in stored.items() if key != "theme")


def type_and_wait(page, field, text):
    page.click(field)
    page.fill(field, text)
    eventually(lambda: text in kept(page))


def crash_and_reopen(page):
    """The tab gets no last word."""
    url, context = page.url, page.context
    page.evaluate("() => { Storage.prototype.setItem = Storage.prototype.removeItem = () => {}; }")
    page.close()
    page = context.new_page()
    page.goto(url)
    return page


def restore(page):
    with page.expect_navigation():
        press(page, "Restore")


def expect_no_offer(page):
    page.evaluate("() => new Promise((resolve) => setTimeout(resolve, 50))")
    expect(offer(page)).to_be_hidden()


def warns_on_leaving(page):
    dialogs = []

    def accept(dialog):
        dialogs.append(dialog.type)
        dialog.accept()

    page.on("dialog", accept)
    with page.expect_navigation():
        page.evaluate("() => { location.href = '/'; }")
    page.remove_listener("dialog", accept)
    return dialogs == ["beforeunload"]


def test_a_draft_is_merged_against_what_it_was_typed_on(editor, event, form_path):
    editor.fill("#id_slides-1-title", "My slide")
    type_and_wait(editor, "#id_notes", "Doors open at five. We end at nine.")
    meanwhile(Event.objects, title="Theirs", notes="Doors open at six. We end at ten.")
    page = crash_and_reopen(editor)
    expect(offer(page)).to_contain_text("unsaved changes of yours")
    expect(offer(page).locator("q")).to_have_text(["My slide", "five."])
    screenshot(page, "draft")
    assert violations(page) == []

    restore(page)
    expect(page.locator("#id_notes")).to_have_value("Doors open at five. We end at ten.")
    assert Event.objects.get().notes == "Doors open at six. We end at ten."
    save(page)
    event.refresh_from_db()
    assert (event.title, event.notes) == ("Theirs", "Doors open at five. We end at ten.")
    assert [slide.title for slide in event.slides.order_by("pk")] == ["Welcome", "My slide"]
    page.goto(form_path)
    assert kept(page) == ""


@pytest.mark.parametrize("url", ["/tests/testapp/event/add/", "/events/add/"])
def test_an_add_page_keeps_a_draft_that_is_not_yet_valid(log_in, event, url):
    page = log_in("demo1")
    page.goto(url)
    if adder := page.get_by_text("Add another Slide").all():
        adder[0].click()
    page.locator("[name^=slides-][name$=-title]:visible").last.fill("Added row")
    type_and_wait(page, "#id_notes", "No title yet")
    assert not warns_on_leaving(page)
    page.goto(url)
    page.fill("#id_title", "Another record")
    save(page)
    page.goto(url)
    restore(page)
    expect(review(page)).to_contain_text("Your draft is in the form")
    expect(page.locator(".errorlist, .errornote")).to_have_count(0)
    page.fill("#id_title", "Later")
    save(page)
    added = Event.objects.get(title="Later")
    assert (added.notes, added.slides.get().title) == ("No title yet", "Added row")


def test_a_draft_goes_on_cancel_on_discard_and_after_a_day(editor, form_path):
    type_and_wait(editor, "#id_notes", "Cancelled")
    with editor.expect_navigation():
        press(editor, "Cancel")
    assert kept(editor) == ""

    editor.goto(form_path)
    type_and_wait(editor, "#id_notes", "Discarded")
    page = crash_and_reopen(editor)
    press(page, "Discard")
    assert kept(page) == ""

    type_and_wait(page, "#id_notes", "Forgotten")
    page.goto("/")
    page.clock.set_system_time(time.time() + 24 * 60 * 60 + 1)
    page.goto(form_path)
    assert kept(page) == ""


def test_a_draft_has_no_password_and_is_not_for_the_next_user(
    log_in, event, admin_path, monkeypatch
):
    class Form(forms.ModelForm):
        notes = forms.CharField(widget=forms.PasswordInput, required=False)

    monkeypatch.setattr(EventAdmin, "form", Form)
    page = log_in("demo1")
    page.goto(admin_path)
    page.fill("#id_notes", "Secret")
    type_and_wait(page, "#id_title", "Private")
    assert "Secret" not in kept(page)
    assert warns_on_leaving(page)

    eventually(lambda: not holders(event))
    for username, is_offered in (("demo2", False), ("demo1", True)):
        become(page.context, username, page.url)
        page.goto(admin_path)
        if not is_offered:
            expect_no_offer(page)
            page.goto("/")
            eventually(lambda: not holders(event))
    restore(page)
    expect(page.locator("#id_title")).to_have_value("Private")


@pytest.mark.parametrize("script", [FULL, DISABLED, None], ids=["full", "disabled", "setting"])
def test_with_no_drafts_the_page_warns_and_still_saves(log_in, event, settings, script):
    settings.LOCKING_DRAFTS = bool(script)
    url = f"/events/{event.pk}/"  # The admin's own theme switch fails with such a store.
    page = log_in("demo1")
    page.add_init_script(script or "")
    page.goto(url)
    page.click("#id_title")
    assert not warns_on_leaving(page)
    page.goto(url)
    page.click("#id_title")
    page.fill("#id_title", "Mine")
    assert warns_on_leaving(page)
    assert script or kept(page) == ""
    page.goto(url)
    page.fill("#id_title", "Mine")
    save(page)
    assert Event.objects.get().title == "Mine"


def choose_file(page):
    page.click("#id_title")
    page.set_input_files("#id_poster", {"name": "a.txt", "mimeType": "text/plain", "buffer": b"Hi"})


def test_a_chosen_file_survives_a_refusal(editor):
    choose_file(editor)
    meanwhile(Event.objects, title="Theirs")
    save(editor)
    expect(editor.locator("#id_poster")).to_have_value("C:\\fakepath\\a.txt")
    expect(editor.locator(".lease-upload")).to_have_count(0)
    save(editor)
    with Event.objects.get().poster as poster:
        assert poster.read() == b"Hi"


def test_a_file_that_cannot_be_kept_is_named_at_its_field(log_in, admin_path):
    page = log_in("demo1")
    page.add_init_script("Object.defineProperty(window, 'indexedDB', { value: undefined });")
    page.goto(admin_path)
    choose_file(page)
    meanwhile(Event.objects, title="Theirs")
    save(page)
    expect(page.locator(".field-poster")).to_contain_text("Choose this file again: a.txt")
    assert violations(page) == []
    choose_file(page)
    assert warns_on_leaving(page)
