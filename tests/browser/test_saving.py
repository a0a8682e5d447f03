"""Save never leaves the text behind on a page that cannot take it, and stores one result."""

import re
import threading

import pytest
from django.contrib.sessions.models import Session
from django.db.models.signals import post_save
from playwright.sync_api import expect

from tests.browser.chromium import PATIENCE, banner, eventually, holders, press, save, sign_in
from tests.browser.test_drafts import choose_file, type_and_wait
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event, Slide

PAGES = {
    "change": "/tests/testapp/event/{}/change/",
    "add": "/tests/testapp/event/add/",
    "own change": "/events/{}/",
    "own add": "/events/add/",
}


@pytest.fixture(params=PAGES)
def url(request, event, settings):
    settings.LOCKING_HEARTBEAT = 30
    return PAGES[request.param].format(event.pk)


def test_save_waits_out_an_outage_and_an_expired_login(log_in, url):
    page = log_in("demo1")
    page.clock.install()
    page.goto(url)
    page.clock.pause_at(2_000_000_000)  # No heartbeat notices first.
    page.fill("#id_title", "An hour of work")

    page.context.set_offline(True)
    press(page, "Save")
    expect(banner(page)).to_contain_text("Not saved yet. The server cannot be reached")
    page.context.set_offline(False)
    Session.objects.all().delete()
    press(page, "Save")
    expect(banner(page)).to_contain_text("Not saved yet. Your login has expired")

    other = page.context.new_page()
    other.goto("/admin/")
    sign_in(other, "demo1")  # This also changes the CSRF token.
    save(page)
    assert Event.objects.filter(title="An hour of work").count() == 1


@pytest.mark.parametrize("scripts", [True, False], ids=["script", "no script"])
@pytest.mark.parametrize("url", ["change", "own add"], indirect=True)
def test_two_presses_on_a_slow_server_store_one_result(log_in, url, scripts):
    page = log_in("demo1", java_script_enabled=scripts)
    page.goto(url)
    page.fill("#id_title", "Once")
    page.locator("[name^=slides-][name$=-title]:visible").last.fill("New")
    button = page.get_by_role("button", name="Save", exact=True)
    button.scroll_into_view_if_needed()
    box = button.bounding_box()
    begun, finish = threading.Event(), threading.Event()

    def slowly(**kwargs):
        begun.set()
        finish.wait(PATIENCE)

    post_save.connect(slowly, Slide)
    try:
        page.mouse.click(box["x"] + 5, box["y"] + 5)
        assert begun.wait(PATIENCE)
        page.mouse.click(box["x"] + 5, box["y"] + 5)
    finally:
        finish.set()
        post_save.disconnect(slowly, Slide)
    expect(page).not_to_have_url(re.compile(f"{url}$"))
    assert Slide.objects.get(title="New").event == Event.objects.get(title="Once")


@pytest.mark.parametrize("moment", ["asking the server", "on its way"])
@pytest.mark.parametrize("url", ["change", "own change"], indirect=True)
def test_cancel_does_not_overtake_a_save(log_in, url, event, moment):
    page, posts = log_in("demo1"), []
    page.goto(url)
    page.fill("#id_title", "Saved")
    page.on("request", lambda request: posts.append(request.post_data or ""))
    press_both = """(save, isSent) => {
        const cancel = () => document.querySelector("[name=_cancel]").click();
        if (isSent) save.form.addEventListener("submit", () => setTimeout(cancel));
        save.click();
        if (!isSent) cancel();
    }"""
    with page.expect_navigation():
        button = page.get_by_role("button", name="Save", exact=True)
        button.evaluate(press_both, moment == "on its way")
    assert [post for post in posts if "_cancel=" in post] == []
    assert (Event.objects.get().title, holders(event)) == ("Saved", [])


def test_cancel_works_after_a_save_was_held_back(editor, event):
    editor.context.set_offline(True)
    press(editor, "Save")
    expect(banner(editor)).to_contain_text("Not saved yet.")
    editor.context.set_offline(False)
    with editor.expect_navigation():
        press(editor, "Cancel")
    assert holders(event) == []


def test_the_pages_own_script_sees_one_submit_and_may_refuse_it(editor):
    editor.evaluate("""() => {
        window.seen = 0;
        document.getElementById("id_title").form.addEventListener("submit", (event) => {
            if (++window.seen === 1) event.preventDefault();
        });
    }""")
    editor.fill("#id_title", "Mine")
    with editor.expect_response(lambda response: response.request.method == "POST"):
        press(editor, "Save")
    editor.wait_for_function("() => window.seen === 1")
    assert Event.objects.get().title == "Launch"
    save(editor)
    assert Event.objects.get().title == "Mine"


def test_a_button_that_disables_itself_is_sent_and_pressed_again_for_the_merge(log_in, event):
    page = log_in("demo1")
    page.goto(f"/events/{event.pk}/")
    page.get_by_role("button", name="Save").evaluate("""(button) => {
        button.name = "publish";
        button.onclick = () => setTimeout(() => (button.disabled = true));
    }""")
    meanwhile(Event.objects, title="Theirs")
    save(page)
    expect(page.locator("#lease-save")).to_have_attribute("name", "publish")


def test_a_form_that_a_script_submits_brings_no_warning(log_in, event):
    page, dialogs = log_in("demo1"), []
    page.on("dialog", lambda dialog: (dialogs.append(dialog.type), dialog.accept()))
    page.goto(f"/events/{event.pk}/")
    choose_file(page)
    with page.expect_navigation():
        page.locator("#id_title").evaluate("(input) => input.form.submit()")
    assert (dialogs, Event.objects.get().poster) == ([], "a.txt")


def test_a_form_that_a_script_swaps_in_and_out(log_in, event):
    page = log_in("demo1")
    page.goto(f"/events/{event.pk}/")
    page.fill("#id_title", "Mine")
    meanwhile(Event.objects, title="Theirs")
    page.locator("#id_title").evaluate("""async ({ form }) => {
        const response = await fetch("", { method: "POST", body: new FormData(form) });
        const answer = new DOMParser().parseFromString(await response.text(), "text/html");
        form.replaceWith(answer.forms[0]);
    }""")
    page.get_by_label("Theirs").check()
    expect(page.locator("#id_title")).to_have_value("Theirs")
    type_and_wait(page, "#id_notes", "Still in a draft")
    assert holders(event) == ["Demo One"]
    page.evaluate("() => document.body.replaceChildren()")
    eventually(lambda: not holders(event))


def test_our_digests_never_push_a_post_over_djangos_limit(log_in, event, settings):
    settings.DATA_UPLOAD_MAX_MEMORY_SIZE = 100_000
    Event.objects.update(notes="\n".join(f"Line {n}." for n in range(400)))
    page = log_in("demo1")
    page.goto(f"/events/{event.pk}/")
    assert len(page.input_value("[name=_lease_outlines]")) > 2500
    page.fill("#id_notes", "x" * 97_500)
    save(page)
    assert len(Event.objects.get().notes) == 97_500
