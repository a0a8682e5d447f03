"""The server's part in drafts. The script's is in tests/browser."""

import pytest

from tests.admin.clients import Tab, refused, saved, url_of
from tests.forms.test_merging import meanwhile
from tests.testapp.models import Event, Tag

ID = "0123456789abcdef"


def scope(browser, url):
    return browser.get(url).context["locking"]["drafts"]["scope"]


def test_each_user_record_and_form_has_drafts_of_its_own(event, ann, ben, settings):
    urls = [url_of(event), url_of(event, site="odd"), url_of(Event, "add"), url_of(Tag, "add")]
    scopes = [scope(browser, url) for browser in (ann, ben) for url in urls]
    assert len(set(scopes)) == 8
    assert scope(ann, urls[0] + "?_changelist_filters=x") == scopes[0]
    settings.LOCKING_DRAFTS = False
    assert scope(ann, urls[0]) == ""


def test_a_restored_draft_is_merged_and_shown_without_errors_and_not_saved(event, ann):
    old = ann.open(event).data
    meanwhile(Event.objects, price=5)
    tab = ann.open(event)
    draft = {"title": "", "slides-2-title": "Drafted", "price": old["price"]}
    text = refused(tab.save("_lease_restore", _lease_shown=old["_lease_shown"], **draft))
    assert ("required" in text, "correct the error" in text) == (False, False)
    assert (tab.data["slides-2-title"], tab.data["price"]) == ("Drafted", "5.00")
    assert event.slides.count() == 2


def test_a_valid_draft_of_an_addition_is_not_saved(ann):
    assert "Your draft" in refused(Tab(ann, url_of(Tag, "add")).save("_lease_restore", name="a"))
    assert not Tag.objects.exists()


@pytest.mark.parametrize(
    ("title", "draft", "is_marked"), [("Mine", ID, True), ("", ID, False), ("Mine", "a;b", False)]
)
def test_only_a_save_tells_the_script_to_drop_its_draft(event, ann, title, draft, is_marked):
    cookies = ann.open(event).save(title=title, _lease_draft=draft).cookies
    assert [name for name in cookies if "lease" in name] == [f"lease_saved_{ID}"] * is_marked


def test_an_add_page_can_ask_whether_save_would_get_through(ann):
    tab = Tab(ann, url_of(Tag, "add"), url_of(Tag, "lease"))
    assert tab.state("take") == "free"
    saved(tab.save(name="a"))
    ann.user.user_permissions.remove(*ann.user.user_permissions.filter(codename="add_tag"))
    assert tab.tell("look").status_code == 403
