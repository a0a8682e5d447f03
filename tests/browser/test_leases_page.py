from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from locking.testing import held_by_other
from registry.models import Category
from tests.browser.chromium import holders, press, screenshot


def test_finding_a_lease_breaking_it_and_reading_the_history(first, log_in, service, path):
    def ask():
        page.check("#action-toggle")
        page.select_option("[name=action]", "break_selected")
        page.click("[name=index]")
        expect(page.get_by_role("heading", name="Break 2 leases?")).to_be_visible()

    page = log_in("demo2")
    with held_by_other(Category, label="The nightly import"):
        page.goto("/admin/locking/lease/")
        expect(page.get_by_role("link", name="Forecasts")).to_have_attribute("href", path)
        screenshot(page, "leases-named")
        ask()
        screenshot(page, "leases-question")
        assert Axe().run(page, context="#leases-to-break").violations_count == 0
        page.get_by_role("link", name="No, take me back").click()
        assert holders(service) == ["Demo One"]
        ask()
        press(page, "Yes, break")
        expect(page.get_by_text("2 leases were broken.")).to_be_visible()
    page.goto(path.replace("/change/", "/history/"))
    expect(page.get_by_text("Broke the edit lease of Demo One.")).to_be_visible()
