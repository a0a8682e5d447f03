from playwright.sync_api import expect

import locking
from registry.models import Category, Organization
from tests.browser.chromium import press, screenshot


def test_the_browsable_apis_forms_work_and_are_checked(log_in):
    page = log_in("demo1")
    page.goto("/api/categories/")
    page.fill("#post-object-form [name=name]", "Maps")
    page.locator("#post-object-form").get_by_role("button", name="POST").click()
    expect(page.locator(".response-info")).to_contain_text("HTTP 201")
    url = f"/api/categories/{Category.objects.get(name='Maps').pk}/"

    def put(name, answer):
        page.fill("#put-object-form [name=name]", name)
        page.locator("#put-object-form").get_by_role("button", name="PUT").click()
        expect(page.locator(".response-info")).to_contain_text(answer)
        page.wait_for_load_state()

    page.goto(url)
    put("Charts", '"name": "Charts"')
    put("Atlases", '"name": "Atlases"')
    screenshot(page, "browsable")
    Category.objects.filter(name="Atlases").update(name="Theirs")
    put("Stale", "HTTP 412")
    expect(page.locator("#put-object-form [name=name]")).to_have_value("Stale")
    screenshot(page, "browsable-refused")
    put("Stale again", "HTTP 412")
    assert Category.objects.filter(name="Theirs").exists()

    page.goto(url + "lock/")
    page.locator("#post-object-form").get_by_role("button", name="POST").click()
    expect(page.locator(".response-info")).to_contain_text("HTTP 201")
    assert locking.break_locks(Category) == 1

    page.goto(url)
    press(page, "DELETE")
    page.click("#deleteModal form button")
    expect(page.locator(".response-info")).to_contain_text("HTTP 204")


def test_the_browsable_api_runs_a_guarded_action(log_in):
    page, organization = log_in("demo1"), Organization.objects.create(name="Mappers")
    page.goto(f"/api/organizations/{organization.pk}/approve/")
    page.locator("#post-object-form").get_by_role("button", name="POST").click()
    expect(page.locator(".response-info")).to_contain_text('"status": "approved"')


def test_swagger_ui_loads_from_this_server_alone(log_in, live_server):
    page, requested = log_in("demo1"), []
    page.on("request", lambda request: requested.append(request.url))
    page.goto("/api/docs/")
    expect(page.get_by_text("/api/associations/-/batch/")).to_be_visible()
    screenshot(page, "swagger")
    assert all(url.startswith(live_server.url) for url in requested)
