"""The script keeps the lease while somebody is there, and lets go when they are not."""

import os
import signal
import time

import pytest
from django.contrib.sessions.models import Session
from playwright.sync_api import expect

import locking
from locking.models import Lease
from registry.admin import ServiceAdmin
from tests.browser.chromium import banner, eventually, holders, press, screenshot, sign_in
from tests.servers import Server

# As Chromium treats a hidden tab: timers fire only on a beat, here 0.4 of the TTL (60 s of 150).
HIDDEN_AND_THROTTLED = """
Object.defineProperty(document, "hidden", { value: true });
const later = window.setTimeout;
window.setTimeout = (run, delay = 0) => later(run, Math.ceil((delay + 1) / 1200) * 1200);
"""


def expect_saved(page, service, name):
    expect(page.locator(".messagelist .success")).to_be_visible()
    service.refresh_from_db()
    assert service.name == name


@pytest.mark.parametrize("script", ["", HIDDEN_AND_THROTTLED], ids=["in view", "hidden"])
def test_the_heartbeat_outlasts_the_ttl(log_in, service, path, settings, script):
    settings.LOCKING_TTL = 3
    page = log_in("demo1")
    page.add_init_script(script)
    page.goto(path)
    granted = Lease.objects.get()
    eventually(
        lambda: (
            Lease.objects.get().expires_at - granted.expires_at
            > granted.expires_at - granted.acquired_at
        )
    )
    assert Lease.objects.get().nonce == granted.nonce


def test_it_survives_a_dropped_network(log_in, service, path, settings):
    settings.LOCKING_TTL = 1.5
    page = log_in("demo1")
    page.goto(path)
    page.fill("#id_name", "Typed on a train")
    page.context.set_offline(True)
    expect(banner(page)).to_contain_text("cannot be reached")
    press(page, "Save")  # Must not land on the browser's error page.
    eventually(lambda: not holders(service))
    page.context.set_offline(False)
    eventually(lambda: holders(service) == ["Demo One"])
    expect(banner(page)).not_to_contain_text("cannot be reached")
    press(page, "Save")
    expect_saved(page, service, "Typed on a train")


def test_it_survives_a_restarted_server(log_in, service, path):
    with Server(LOCKING_HEARTBEAT=0.3) as server:
        page = log_in("demo1", server.url)
        page.goto(path)
        page.fill("#id_name", "Across a deploy")
        server.stop()
        expect(banner(page)).to_contain_text("cannot be reached")
        server.start()
        expect(banner(page)).to_have_attribute("data-state", "holding")
        press(page, "Save")
        expect_saved(page, service, "Across a deploy")


def test_an_expired_login_is_said_plainly_and_loses_nothing(first, service):
    first.fill("#id_name", "Typed before lunch")
    Session.objects.all().delete()
    expect(banner(first)).to_contain_text("Your login has expired")
    screenshot(first, "login-expired")
    press(first, "Save")
    with first.context.expect_page() as opened:
        banner(first).get_by_role("link", name="Log in").click()
    sign_in(opened.value, "demo1")
    expect(banner(first)).to_have_attribute("data-state", "holding")
    press(first, "Save")
    expect_saved(first, service, "Typed before lunch")


def test_a_hidden_tab_keeps_quiet_while_its_user_logs_in_again(first):
    first.evaluate(
        "() => Object.defineProperty(document, 'hidden', { value: true, configurable: true })"
    )
    Session.objects.all().delete()
    expect(banner(first)).to_contain_text("Your login has expired")
    requests = []
    first.on("request", lambda request: requests.append(request))
    other = first.context.new_page()
    other.goto("/admin/")
    sign_in(other, "demo1")
    assert requests == []
    first.evaluate("""() => {
        delete document.hidden;
        document.dispatchEvent(new Event("visibilitychange"));
    }""")
    expect(banner(first)).to_have_attribute("data-state", "holding")


WAYS_OUT = {
    "Save": lambda page: press(page, "Save"),
    "Enter": lambda page: page.press("#id_name", "Enter"),
    "Cancel": lambda page: press(page, "Cancel"),
    "a link": lambda page: page.get_by_role("link", name="History").click(),
    "Back": lambda page: page.go_back(),
    "closing the tab": lambda page: page.close(run_before_unload=True),
    "logging out": lambda page: press(page, "Log out"),
}


@pytest.mark.parametrize("way", WAYS_OUT)
def test_leaving_frees_the_row(first, service, way):
    first.fill("#id_name", "Changed")
    assert holders(service) == ["Demo One"]
    WAYS_OUT[way](first)
    eventually(lambda: not holders(service))
    service.refresh_from_db()
    assert service.name == ("Changed" if way in {"Save", "Enter"} else "Forecasts")


def test_a_killed_browser_frees_it_within_one_ttl(chromium, log_in, service, path, settings):
    settings.LOCKING_TTL = 2
    log_in("demo1").goto(path)
    processes = chromium.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    for process in processes:
        if process["type"] == "renderer":
            os.kill(process["id"], signal.SIGKILL)
    eventually(lambda: not holders(service))
    assert Lease.objects.expired().exists()


def test_save_and_continue_and_a_validation_error_keep_it(first, service):
    released = []

    def note(**kwargs):
        released.append(kwargs)

    locking.signals.lease_released.connect(note)
    first.fill("#id_name", "")
    press(first, "Save")
    expect(first.locator(".errornote")).to_be_visible()
    first.fill("#id_name", "Kept")
    press(first, "Save and continue editing")
    expect_saved(first, service, "Kept")
    assert (holders(service), released) == (["Demo One"], [])


@pytest.mark.parametrize("restored_from", ["the server", "the back-forward cache"])
def test_a_page_restored_by_back_works(first, service, restored_from):
    if restored_from == "the server":
        first.get_by_role("link", name="History").click()
        eventually(lambda: not holders(service))
        first.go_back()
    else:  # Playwright switches that cache off, so send the events that it would.
        event = "name => window.dispatchEvent(new PageTransitionEvent(name, { persisted: true }))"
        first.evaluate(event, "pagehide")
        eventually(lambda: not holders(service))
        first.evaluate(event, "pageshow")
    eventually(lambda: holders(service) == ["Demo One"])
    first.fill("#id_name", "Back again")
    press(first, "Save")
    expect_saved(first, service, "Back again")


def test_an_idle_tab_warns_lets_go_and_takes_it_back_at_a_keystroke(
    log_in, service, path, settings
):
    settings.LOCKING_IDLE_TIMEOUT = 4
    page = log_in("demo1")
    page.goto(path)
    page.fill("#id_name", "Half a thou")
    expect(banner(page)).to_contain_text("will soon be freed")
    expect(banner(page)).to_contain_text("free for others now")
    assert holders(service) == []
    service.description = "Changed overnight"
    service.save()

    page.locator("#id_name").press("End")
    page.keyboard.type("ght")
    expect(banner(page)).to_contain_text("Someone has saved this")
    assert holders(service) == ["Demo One"]
    expect(page.locator("#id_name")).to_have_value("Half a thought")


def test_a_reload_and_a_second_tab_lock_nobody_out(first, service, path):
    first.reload()
    time.sleep(0.5)  # For the old page's release to arrive.
    assert holders(service) == ["Demo One"]
    first.fill("#id_name", "From the first tab")
    second = first.context.new_page()
    second.goto(path)
    expect(banner(first)).to_contain_text("another tab")
    expect(second.locator("#id_name")).to_be_editable()
    press(first, "Save")
    expect_saved(first, service, "From the first tab")


def test_continue_here_from_another_device(first, log_in, path):
    phone = log_in("demo1")
    phone.goto(path)
    press(phone, "Continue here")
    expect(phone.locator("#id_name")).to_be_editable()
    expect(banner(first)).to_contain_text("in another browser")


@pytest.mark.parametrize("lock_on", ["edit", "save"])
def test_lock_on(log_in, service, path, monkeypatch, lock_on):
    monkeypatch.setattr(ServiceAdmin, "lock_on", lock_on)
    page = log_in("demo1")
    with page.expect_response("**/lease/"):
        page.goto(path)
    assert holders(service) == []
    page.fill("#id_name", "Typed")
    for _ in range(2):
        page.wait_for_event("response")
    assert holders(service) == (["Demo One"] if lock_on == "edit" else [])
    press(page, "Save")
    expect_saved(page, service, "Typed")


def test_an_image_a_script_or_a_prefetch_takes_no_lease(log_in, service, path):
    page = log_in("demo1")
    page.goto("/admin/")
    for markup in ({"tag": "img"}, {"tag": "script"}, {"tag": "link", "rel": "prefetch"}):
        with page.expect_event("request", lambda request: path in request.url):
            page.evaluate(
                """({ tag, rel, path }) => new Promise((done) => {
                    const given = { rel, src: path, href: path, onload: done, onerror: done };
                    document.head.append(Object.assign(document.createElement(tag), given));
                })""",
                {**markup, "path": path},
            )
    assert not Lease.objects.exists()


def test_a_related_popup_holds_its_own_row_and_releases_it(first, service):
    with first.expect_popup() as opened:
        first.click("#change_id_organization")
    opened.value.fill("#id_name", "Renamed in a popup")
    assert holders(service.organization) == ["Demo One"]
    press(opened.value, "Save")
    expect(first.locator(".field-organization")).to_contain_text("Renamed in a popup")
    assert (holders(service.organization), holders(service)) == ([], ["Demo One"])


def test_text_that_back_restores_does_not_overwrite_a_newer_save(first, service):
    first.fill("#id_name", "Typed, then left")
    first.get_by_role("link", name="History").click()
    eventually(lambda: not holders(service))
    service.name = "Saved meanwhile"
    service.save()
    first.go_back()
    expect(first.locator("#id_name")).to_have_value("Typed, then left")
    press(first, "Save")
    expect(first.locator(".lease-review")).to_contain_text("Saved meanwhile")
