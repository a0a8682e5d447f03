"""Two browser contexts, one service."""

import pytest
from playwright.sync_api import expect

import locking
from registry.models import Service
from tests.browser.accessibility import violations
from tests.browser.chromium import banner, holders, press, screenshot

THEIRS = "Hourly forecasts for the next fourteen days, by place name or by coordinates."
MINE = "Hourly forecasts for the next ten days, by place name, postcode or coordinates."


def bring_about_a_conflict(first, second, service, path):
    first.fill("#id_description", MINE)
    first.fill("#id_bindings-0-description", "Production")
    locking.break_locks(service)
    second.goto(path)
    second.fill("#id_name", "Weather forecasts")
    second.fill("#id_description", THEIRS)
    second.get_by_role("button", name="Add another Slot").or_(
        second.get_by_role("link", name="Add another Slot")
    ).click()
    second.fill("#id_slots-1-name", "licence")
    press(second, "Save")
    expect(second.locator(".messagelist .success")).to_be_visible()
    press(first, "Save")
    expect(first.locator(".lease-review")).to_contain_text("Not saved yet")


@pytest.mark.parametrize("leave_by", ["Save", "Cancel"])
def test_the_whole_story_with_scripts_off(log_in, service, path, leave_by):
    first, second = (log_in(name, java_script_enabled=False) for name in ("demo1", "demo2"))
    first.goto(path)
    second.goto(path)
    expect(banner(second)).to_contain_text("is held by Demo One (since")
    expect(second.locator("#service_form :is(input, select, textarea):visible")).to_have_count(0)
    press(second, "Ask for it")
    expect(banner(second)).to_contain_text("You have asked for it")
    api = second.request.patch(
        f"/api/services/{service.pk}/",
        headers={"If-Match": "*", "Authorization": "Basic ZGVtbzI6ZGVtbw=="},
    )
    assert api.status == 423

    screenshot(first, "no-script")
    press(first, leave_by)
    first.wait_for_url("**/service/")
    second.reload()
    expect(second.locator("#id_name")).to_be_editable()
    assert holders(service) == ["Demo Two"]


def test_the_blocked_page_is_readable_and_notices_when_the_row_is_free(
    first, log_in, service, path
):
    second = log_in("demo2")
    second.goto(path)
    for words in ("Hourly forecasts", "Open data", "https://api.example.org/forecasts/v1", "JSON"):
        expect(second.locator("#service_form")).to_contain_text(words)
    screenshot(second, "blocked")
    second.set_viewport_size({"width": 1100, "height": 300})
    second.locator("#associations_out-group").scroll_into_view_if_needed()
    expect(banner(second)).to_be_in_viewport(ratio=0.9)

    press(first, "Cancel")
    expect(banner(second)).to_contain_text("This is free now")
    assert holders(service) == []
    second.get_by_role("link", name="Edit now").click()
    expect(second.locator("#id_name")).to_be_editable()


def test_taking_over_by_keyboard_asks_first_and_the_former_holder_keeps_the_text(
    first, log_in, service, path
):
    first.fill("#id_name", "Not lost")
    second = log_in("demo2")
    second.goto(path)
    second.get_by_role("button", name="Ask for it").focus()
    second.keyboard.press("Tab")
    second.keyboard.press("Enter")
    expect(banner(second)).to_contain_text("The history will record it")
    screenshot(second, "take-over")
    assert holders(service) == ["Demo One"]
    second.keyboard.press("Tab")
    second.keyboard.press("Enter")
    expect(second.locator("#id_name")).to_be_editable()

    expect(banner(first)).to_contain_text("is held by Demo Two")
    press(first, "Save")
    expect(first.locator(".lease-review")).to_contain_text("is held by Demo Two")
    expect(first.locator("#id_name")).to_have_value("Not lost")
    screenshot(first, "refused")
    second.get_by_role("link", name="History").click()
    expect(second.locator("#change-history")).to_contain_text(
        "Took over the edit lease from Demo One"
    )
    expect(first.locator(".lease-review")).to_contain_text("is free now")
    expect(first.locator(".lease-review")).not_to_contain_text("Demo Two")
    press(first, "Save")
    expect(first.locator(".messagelist .success")).to_contain_text("Not lost")


def test_one_more_save_completes_a_merge(first, log_in, service, path):
    bring_about_a_conflict(first, log_in("demo2"), service, path)
    expect(first.locator("#id_name")).to_have_value("Weather forecasts")
    expect(first.locator(".lease-value mark").last).to_be_visible()
    screenshot(first, "merge")
    first.get_by_label("Theirs").check()
    press(first, "Save")
    expect(first.locator(".messagelist .success")).to_be_visible()

    merged = Service.objects.get(pk=service.pk)
    assert (merged.name, merged.description) == ("Weather forecasts", THEIRS)
    assert merged.bindings.get().description == "Production"
    assert [slot.name for slot in merged.slots.all()] == ["formats", "licence"]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_our_elements_are_accessible_and_fit_a_phone(log_in, service, path, scheme):
    first, second = (log_in(name, color_scheme=scheme) for name in ("demo1", "demo2"))
    first.goto(path)
    bring_about_a_conflict(first, second, service, path)
    second.goto(path)
    second.get_by_text("Take over", exact=True).click()
    for name, page in (("merge", first), ("blocked", second)):
        assert violations(page) == []
        page.set_viewport_size({"width": 360, "height": 740})
        screenshot(page, f"{name}-{scheme}-phone")
        box = page.locator(".lease-review" if name == "merge" else "#lease-banner").bounding_box()
        assert box["x"] + box["width"] <= 360
        assert box["height"] <= 480


def test_the_changelist_and_the_leases_page_name_the_holder(first, log_in):
    second = log_in("demo2")
    for name, url in (
        ("changelist", "/admin/registry/service/"),
        ("leases", "/admin/locking/lease/"),
    ):
        second.goto(url)
        expect(second.locator("#result_list tbody tr", has_text="Demo One")).to_have_count(1)
        screenshot(second, name)
