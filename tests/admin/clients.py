"""Logins and tabs, as the server sees them with no script running."""

import html
import re

from django.contrib.admin.utils import quote
from django.test import Client

from locking.testing.forms import form_data


def url_of(obj, view="change", site="tests"):
    base = f"/{site}/{obj._meta.app_label}/{obj._meta.model_name}/"
    if view == "changelist":
        return base
    return f"{base}{view}/" if view in {"add", "lease"} else f"{base}{quote(str(obj.pk))}/{view}/"


def text_of(response):
    """The page's visible words."""
    page = re.sub(r"<(script|style).*?</\1>", "", response.content.decode(), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


class Browser(Client):
    """One login."""

    def __init__(self, user):
        super().__init__()
        self.user = user
        self.force_login(user)

    def open(self, obj, site="tests"):
        return Tab(self, url_of(obj, site=site), url_of(obj, "lease", site))

    def open_list(self, model):
        return Tab(self, url_of(model, "changelist"))


class Tab:
    """One load of a page. After a submission that comes back, it holds the form that came."""

    def __init__(self, browser, url, lease_url=None):
        self.browser, self.url, self.lease_url = browser, url, lease_url
        page = browser.get(url).content.decode()
        self.data, self.waiting = form_data(page), 'name="waiting"' in page

    def save(self, button="_save", **changes):
        response = self.browser.post(self.url, {**self.data, **changes, button: "1"})
        if response.status_code == 200:
            self.data = form_data(response.content.decode())
        return response

    def tell(self, action, **extra):
        data = {"_lease_page": self.data["_lease_page"], "action": action, **extra}
        if self.waiting:
            data["waiting"] = "1"
        return self.browser.post(self.lease_url, data, headers={"Accept": "application/json"})

    def state(self, action="look"):
        return self.tell(action).json()["state"]


def refused(response):
    assert response.status_code == 200
    text = text_of(response)
    assert "Not saved yet" in text
    assert "successfully" not in text
    return text


def saved(response):
    assert response.status_code == 302, text_of(response)


def act(browser, action, *objs, **extra):
    data = {"action": action, "index": 0, "_selected_action": [obj.pk for obj in objs], **extra}
    return browser.post(url_of(objs[0], "changelist"), data, follow=True)
