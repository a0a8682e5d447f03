"""Chromium, driven by Playwright. Set SCREENSHOTS to a folder to keep pictures of the pages."""

import os
import time
from pathlib import Path

import pytest
from django.contrib.auth import get_user_model
from django.db import connections
from django.test import Client
from playwright.sync_api import expect, sync_playwright

import locking
from tests.servers import require_program

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PATIENCE = 20


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)


def holders(obj):
    return [holder.label for holder in locking.holders(obj)]


def banner(page):
    return page.locator("#lease-banner")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def review(page):
    return page.locator(".lease-review")


def save(page):
    """Press Save, and wait for the page that answers."""
    with page.expect_navigation():
        press(page, "Save")


def screenshot(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png")


def become(context, username, url):
    """Log in without the form."""
    client = Client()
    client.force_login(get_user_model().objects.get(username=username))
    context.add_cookies([{"name": "sessionid", "value": client.session.session_key, "url": url}])


def sign_in(page, username):
    page.fill("#id_username", username)
    page.fill("#id_password", "demo")
    with page.expect_navigation():
        press(page, "Log in")


@pytest.fixture(scope="session")
def launched(live_server, django_db_setup):
    path = require_program(
        os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    )
    expect.set_options(timeout=PATIENCE * 1000)
    with pytest.MonkeyPatch.context() as patch, sync_playwright() as playwright:
        # Playwright runs an event loop in this thread, though the tests are synchronous.
        patch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "1")
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()
        connections.close_all()


@pytest.fixture
def chromium(launched, transactional_db, settings):
    settings.LOCKING_HEARTBEAT = 0.3
    yield launched
    for context in launched.contexts:
        context.close()
    time.sleep(0.2)  # For the last beacons, which must not race the flush of the database.
