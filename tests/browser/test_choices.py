"""On the merge page, what stands in a field is what is saved."""

import pytest
from playwright.sync_api import expect

from tests.browser.chromium import press, review, save, screenshot
from tests.browser.test_drafts import choose_file
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event


def side(page, name, number=0):
    return page.get_by_label(name).nth(number)


def test_each_choice_fills_its_passage_and_typing_afterwards_is_kept(log_in, form_path):
    text = "Doors open at {} 🚪.\n\nThere is food.\n\nWe end at {}."
    Event.objects.update(notes=text.format("six", "nine"))
    page = log_in("demo1")
    page.goto(form_path)
    page.fill("#id_notes", text.format("five", "eight"))
    meanwhile(Event.objects, notes=text.format("seven", "ten"))
    save(page)
    expect(page.locator(".lease-review :checked")).to_have_count(0)
    expect(page.locator(".lease-review mark")).to_have_text(["five", "seven", "eight", "ten"])
    save(page)
    expect(review(page)).to_contain_text("Nothing is saved until you choose")

    side(page, "Theirs", 1).check()
    expect(page.locator("#id_notes")).to_have_value(text.format("five", "ten"))
    press(page, "Save")
    expect(review(page)).to_contain_text("Choose one, or edit the field")
    screenshot(page, "choices")
    side(page, "Theirs").check()
    side(page, "Mine", 1).check()
    expect(page.locator("#id_notes")).to_have_value(text.format("seven", "eight"))
    page.fill("#id_notes", text.format("seven", "eight") + " Welcome!")
    save(page)
    assert (
        Event.objects.get().notes.replace("\r", "") == text.format("seven", "eight") + " Welcome!"
    )


def test_whole_fields_and_json_keys(log_in, admin_path):
    Event.objects.update(data={"seats": 1, "id": 2**60 + 1})
    page = log_in("demo1")
    page.goto(admin_path)
    page.fill("#id_title", "Mine")
    page.fill("#id_data", f'{{"seats": 2, "id": {2**60 + 1}, "food": true}}')
    page.fill("#id_starts_at_0", "2030-01-01")
    page.fill("#id_starts_at_1", "10:00")
    theirs = {"seats": 3, "id": 2**60 + 1}
    meanwhile(Event.objects, title="Theirs", data=theirs, starts_at="2031-01-01T11:00Z")
    save(page)
    for number in range(3):
        page.locator(".lease-review [value=theirs]").nth(number).check()
    expect(page.locator("#id_title")).to_have_value("Theirs")
    expect(page.locator("#id_starts_at_0")).to_have_value("2031-01-01")
    page.fill("#id_title", "Theirs and mine")
    with page.expect_navigation():
        press(page, "Save the result")
    event = Event.objects.get()
    assert (event.title, event.starts_at.year) == ("Theirs and mine", 2031)
    assert event.data == {**theirs, "food": True}


@pytest.mark.parametrize(("choice", "stored"), [("mine", "a.txt"), ("theirs", "theirs.txt")])
def test_two_uploads(log_in, admin_path, choice, stored):
    page = log_in("demo1")
    page.goto(admin_path)
    choose_file(page)
    meanwhile(Event.objects, poster="theirs.txt")
    save(page)
    expect(page.locator(".lease-upload")).to_have_count(0)
    page.locator(f".lease-review [value={choice}]").check()
    save(page)
    expect(review(page)).to_have_count(0)
    assert Event.objects.get().poster == stored
