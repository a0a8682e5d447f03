"""client.js, on a page that knows only the API."""

from django.contrib.auth.models import User
from playwright.sync_api import expect

import locking
from locking.models import Waiter
from locking.testing import expire, held_by_other
from registry.models import Service
from tests.browser.chromium import banner, eventually, holders, press, save
from tests.markdown import code_blocks
from tests.servers import ROOT

SET_UP = """async (url) => {
    const { Lease } = await import("/static/locking/client.js");
    window.lease = new Lease(url);
    window.heard = [];
    for (const type of ["wanted", "idle", "lost", "outdated"]) {
        lease.addEventListener(type, () => heard.push(type));
    }
    document.body.insertAdjacentHTML("afterbegin", "<input id=typing>");
    await lease.read();
}"""
REFUSAL = "lease.save({ name: 'Mine' }).catch((error) => [error.status, error.problem])"


def open_client(page, service):
    page.goto("/admin/")  # Any page of the site that sets the CSRF cookie.
    page.evaluate(SET_UP, f"/api/services/{service.pk}/")
    return page


def until(page, condition):
    eventually(lambda: page.evaluate(condition))


def start_waiting(page):
    page.evaluate("() => { lease.wait().then((held) => (window.turn = held)); }")


def name_of(service):
    return Service.objects.get(pk=service.pk).name


def test_it_holds_renews_saves_and_releases_when_the_page_closes(log_in, service):
    page = open_client(log_in("demo1"), service)
    assert page.evaluate("lease.hold()") is True
    [first] = locking.holders(service)
    eventually(lambda: locking.holders(service)[0].expires_at > first.expires_at)
    saves = "Promise.all(['A', 'B'].map((name) => lease.save({ name })))"
    assert [row["name"] for row in page.evaluate(saves)] == ["A", "B"]
    assert locking.holders(service)[0].acquired_at == first.acquired_at

    page.evaluate("() => { lease.save({ name: 'C' }); return lease.release(); }")
    assert (name_of(service), holders(service)) == ("C", [])
    assert page.evaluate("lease.hold()") is True
    assert page.evaluate("heard") == []
    page.close()
    eventually(lambda: holders(service) == [])


def test_it_asks_an_admin_editor_and_is_asked_back(first, log_in, service, path):
    page = open_client(log_in("demo2"), service)
    assert page.evaluate("lease.hold()") is False
    assert page.evaluate("[lease.state, lease.holders[0].label]") == ["held", "Demo One"]
    assert page.evaluate(REFUSAL)[0] == 423
    start_waiting(page)
    expect(banner(first)).to_contain_text("Demo Two is waiting")
    until(page, "lease.place === 1")
    first.fill("#id_name", "Theirs")
    save(first)
    until(page, "window.turn")
    assert (holders(service), page.evaluate("heard")) == (["Demo Two"], ["outdated"])

    status, problem = page.evaluate(REFUSAL)
    assert (status, problem["current"]["name"], name_of(service)) == (412, "Theirs", "Theirs")
    page.evaluate("(etag) => lease.save({ name: 'Ours' }, { etag })", problem["etag"])
    assert page.evaluate("lease.outdated") is False

    first.goto(path)
    press(first, "Ask for it")
    until(page, "lease.state === 'wanted'")
    assert page.evaluate("[heard, lease.waiters]") == [
        ["outdated", "wanted"],
        [{"label": "Demo One"}],
    ]
    page.evaluate("lease.release()")
    expect(first.locator("#id_name")).to_have_value("Ours")
    assert holders(service) == ["Demo One"]


def test_it_lets_go_when_idle_and_takes_it_back_at_a_keystroke(log_in, service, settings):
    settings.LOCKING_IDLE_TIMEOUT = 2
    page = open_client(log_in("demo1"), service)
    page.evaluate("lease.hold()")
    until(page, "heard.includes('lost')")
    assert (page.evaluate("heard"), holders(service)) == (["idle", "lost"], [])
    settings.LOCKING_IDLE_TIMEOUT = 900
    page.type("#typing", "x")
    eventually(lambda: holders(service) == ["Demo One"])


def test_a_lease_that_is_lost_loses_no_save(log_in, service, settings):
    settings.LOCKING_HEARTBEAT = 30
    page = open_client(log_in("demo1"), service)
    page.evaluate("lease.hold()")
    expire(service)
    assert page.evaluate("lease.save({ name: 'Mine' })")["name"] == "Mine"


def test_it_waits_behind_one_that_cannot_be_asked_and_can_stop_waiting(log_in, service):
    page, other = (open_client(log_in(name), service) for name in ("demo1", "demo2"))
    with held_by_other(service):
        start_waiting(page)
        until(page, "lease.state === 'held'")
    until(page, "window.turn")

    start_waiting(other)
    until(other, "lease.place === 1")
    other.evaluate("lease.release()")
    until(other, "window.turn === false")
    assert not Waiter.objects.exists()

    second_tab = open_client(page.context.new_page(), service)
    assert second_tab.evaluate("lease.hold({ resume: true })") is True
    until(page, "heard.includes('lost') && lease.holders[0].can_resume")


def test_it_says_why_it_cannot_hold(log_in, service):
    page = open_client(log_in("demo1"), service)
    page.context.set_offline(True)
    assert page.evaluate("lease.hold().then((held) => [held, lease.trouble])") == [False, "offline"]
    page.context.set_offline(False)
    Service.objects.filter(pk=service.pk).delete()
    waited = "lease.wait().then((held) => [held, lease.state, lease.trouble])"
    assert page.evaluate(waited) == [False, "deleted", None]
    User.objects.get(username="demo1").user_permissions.clear()
    assert page.evaluate(waited)[::2] == [False, "forbidden"]


def test_the_manuals_example_runs(log_in, service):
    [example] = code_blocks(ROOT / "docs/api.md", "js")
    page = log_in("demo1")
    page.goto("/admin/")
    source = f"const id = '{service.pk}', show = () => {{}};\n{example}"
    page.route(
        "**/example.js", lambda route: route.fulfill(body=source, content_type="text/javascript")
    )
    page.evaluate("import('/example.js').then(() => {})")
    assert (name_of(service), holders(service)) == ("Forecasts v2", [])
