"""Asking for a record, and getting it, between the admin and the demo's own page."""

import pytest
from playwright.sync_api import expect

from registry.models import Service
from tests.browser.accessibility import violations
from tests.browser.chromium import banner, holders, press, review, save, screenshot


@pytest.fixture
def own_path(service):
    return f"/services/{service.pk}/edit/"


def asking(log_in, path):
    page = log_in("demo2")
    page.goto(path)
    press(page, "Ask for it")
    expect(banner(page)).to_contain_text("You have asked for it")
    return page


@pytest.mark.parametrize("way", ["Hand over", "Save", "Cancel"])
def test_the_askers_form_opens_by_itself(first, log_in, service, own_path, way):
    second = asking(log_in, own_path)
    expect(second.locator("#id_name")).to_be_disabled()
    screenshot(second, "own-blocked")
    expect(banner(first)).to_contain_text("Demo Two is waiting")
    assert first.title().startswith("(Someone is waiting)")
    screenshot(first, "asked")
    press(first, way)
    if way == "Hand over":
        first.fill("#id_name", "One more keystroke")
        expect(banner(first)).to_contain_text("is held by Demo Two")
        assert not first.title().startswith("(")
    expect(second.locator("#id_name")).to_be_editable()
    assert holders(service) == ["Demo Two"]


def test_by_default_a_visible_holder_looks_within_five_seconds(log_in, path, settings):
    settings.LOCKING_HEARTBEAT = 30
    first = log_in("demo1")
    first.clock.install(time=1_000_000_000)
    first.clock.pause_at(1_000_000_001)
    first.goto(path)
    second = asking(log_in, path)
    expect(banner(first)).to_contain_text("You are editing")
    first.clock.run_for(4500)
    expect(banner(first)).to_contain_text("Demo Two is waiting")

    second.goto("/")  # The request ends with its page.
    second.wait_for_timeout(300)
    first.clock.run_for(4500)
    expect(banner(first)).to_contain_text("You are editing")


def test_the_demos_three_things_in_one_browser(chromium, live_server, service):
    front = chromium.new_context(viewport={"width": 1100, "height": 720}).new_page()
    front.goto(live_server.url)
    screenshot(front, "front")
    assert violations(front, ["body"]) == []

    def follow(account, link):
        with front.context.expect_page() as opened:
            front.get_by_role("row", name=account).get_by_role("link", name=link).click()
        opened.value.wait_for_load_state()
        return opened.value

    one, two = follow("Demo One", "the admin"), follow("Demo Two", "a plain page")
    expect(banner(two)).to_contain_text("is held by Demo One")
    press(two, "Ask for it")
    press(one, "Hand over")
    expect(two.locator("#id_name")).to_be_editable()

    name, text = (two.input_value(f"#id_{field}") for field in ("name", "description"))
    two.fill("#id_description", f"New! {text}")
    one.get_by_text("Take over", exact=True).click()
    press(one, "Yes, take over")
    one.fill("#id_description", f"{text} It is free.")
    save(one)
    save(two)
    expect(review(two)).to_contain_text("Saved by Demo One")
    screenshot(two, "own-merge")
    assert violations(two, ["body"]) == []
    save(two)
    assert Service.objects.get(name=name).description == f"New! {text} It is free."
