"""Run by test_neighbours.py, once for each theme."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from django.conf import settings
from django.contrib.auth.models import User
from playwright.sync_api import expect

import locking
from tests.admin.clients import Browser, url_of
from tests.adoption.themes.models import Recipe
from tests.browser.chromium import (  # noqa: F401
    PATIENCE,
    banner,
    chromium,
    launched,
    press,
    screenshot,
)

# Names each of our controls that is squeezed, cut off, or under something of the theme's.
FAULTS = """(controls) => controls.flatMap((control) => {
  if (!control.checkVisibility()) return [];
  control.scrollIntoView({ block: "center", behavior: "instant" });
  const box = control.getBoundingClientRect();
  const text = document.createRange();
  text.selectNodeContents(control);
  const faults = {
    wrapped: new Set([...text.getClientRects()].map((line) => line.top)).size > 1,
    clipped: control.scrollWidth > control.clientWidth + 1 || box.right > innerWidth,
    tiny: Math.min(box.width, box.height) < 12,
    covered: [0.2, 0.8].some((share) => !control.contains(document.elementFromPoint(
      box.left + box.width * share, box.top + box.height * share))),
  };
  const name = control.textContent || control.value;
  return Object.keys(faults).filter((fault) => faults[fault]).map((fault) => `${name}: ${fault}`);
})"""
IS_ON_TOP = """() => {
  const box = document.querySelector("#lease-banner").getBoundingClientRect();
  return document.elementFromPoint(box.left + box.width / 2, box.top + 2)?.closest("#lease-banner");
}"""


def look_at(page, name):
    page.wait_for_load_state()
    expect(banner(page)).to_be_visible()
    screenshot(page, f"{settings.THEME}-{name}")
    controls = page.locator(".lease-banner .button, .lease-cancel, .lease-review input")
    assert controls.evaluate_all(FAULTS) == []


def check_contrast(page):
    ours = ".lease-banner, .lease-review, .lease-cancel"
    contrast = Axe().run(page, context=ours, options={"runOnly": ["color-contrast"]})
    assert [node["html"] for v in contrast.response["violations"] for node in v["nodes"]] == []


@pytest.fixture
def recipe(transactional_db):
    recipe = Recipe.objects.create(title="Soda bread", method="Bake for forty minutes.")
    recipe.ingredient_set.create(name="Buttermilk")
    return recipe


@pytest.fixture
def open_as(chromium, live_server, recipe):  # noqa: F811
    def open_as(name, **options):
        session = Browser(User.objects.create_superuser(name)).cookies["sessionid"].value
        context = chromium.new_context(viewport={"width": 1280, "height": 720}, **options)
        context.add_cookies([{"name": "sessionid", "value": session, "url": live_server.url}])
        # A theme may link to fonts elsewhere.
        context.route(lambda url: not url.startswith(live_server.url), lambda route: route.abort())
        page = context.new_page()
        page.goto(live_server.url + url_of(recipe, site="admin"))
        return page

    return open_as


def test_waiting_holding_and_merging(open_as, recipe):
    first, second = open_as("ann"), open_as("ben", color_scheme="dark")
    expect(banner(second)).to_contain_text("held by ann")
    look_at(second, "blocked")
    check_contrast(second)
    press(second, "Ask for it")
    expect(banner(first)).to_contain_text("ben is waiting")
    look_at(first, "holding")
    second.get_by_text("Take over", exact=True).click()
    look_at(second, "take-over")

    first.fill("#id_method", "Bake for thirty minutes.")
    with locking.unguarded():
        Recipe.objects.update(title="Brown soda bread", method="Bake for fifty minutes.")
    first.click("[name=_save]")
    expect(first.locator(".lease-review")).to_contain_text("fifty")
    look_at(first, "merge")
    check_contrast(first)
    above, below = (first.locator(s).bounding_box() for s in ("#lease-banner", ".lease-review"))
    assert (above["x"], above["width"]) == (below["x"], below["width"])

    first.set_viewport_size({"width": 1280, "height": 400})
    first.locator("#id_method").evaluate("(field) => field.scrollIntoView({behavior: 'instant'})")
    first.wait_for_function(IS_ON_TOP, timeout=PATIENCE * 1000)
    screenshot(first, f"{settings.THEME}-scrolled")
    first.get_by_label("Theirs").check()
    with first.expect_navigation():
        first.click("[name=_continue]")
    expect(first.locator("#id_method")).to_have_value("Bake for fifty minutes.")
    press(first, "Cancel")
    expect(second.locator("#id_method")).to_be_editable()

    second.wait_for_load_state()
    second.click("#id_title")
    second.fill("#id_title", "Unsaved")
    second.goto(second.url.partition("#")[0])
    expect(second.locator("#lease-draft")).to_contain_text("Unsaved")
    look_at(second, "draft")
    check_contrast(second)
