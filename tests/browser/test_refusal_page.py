"""The middleware's page, for a form of the project's own."""

from axe_playwright_python.sync_playwright import Axe
from django.http import HttpResponse
from django.utils.decorators import decorator_from_middleware
from django.views.decorators.csrf import csrf_exempt
from playwright.sync_api import expect

from locking.middleware import LockingMiddleware
from registry.models import Service
from tests.browser.chromium import press, screenshot
from tests.middleware import urls

FORM = """<form method="post">
<input name="name"><textarea name="description"></textarea><input name="password" type="password">
<button>Save</button></form>"""
TEXT = "\nA first line, after a blank one.\n</textarea><b>A second</b> & a third."


@csrf_exempt
@decorator_from_middleware(LockingMiddleware)  # The live server has read its settings by now.
def edit(request):
    if request.method == "POST":
        Service.objects.filter(name="Forecasts").update(description=request.POST["description"])
    return HttpResponse(FORM)


def test_it_names_the_holder_and_hands_the_text_back(settings, log_in, path):
    settings.ROOT_URLCONF = urls.__name__
    log_in("demo1").goto(path)
    page = log_in("demo2")
    with urls.serving(edit) as url:
        page.goto(url)
        for name, value in {"name": "Tides", "description": TEXT, "password": "hunter2"}.items():
            page.fill(f"[name={name}]", value)
        press(page, "Save")
        expect(page.locator("main")).to_contain_text("A record is held by")
    expect(page.get_by_label("description")).to_have_value(TEXT)
    assert "hunter2" not in page.content()
    assert Axe().run(page).violations_count == 0
    screenshot(page, "refused")
