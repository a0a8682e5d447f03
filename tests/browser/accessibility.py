from axe_playwright_python.sync_playwright import Axe

OURS = (".lease-banner", ".lease-review", ".lease-cancel", ".lease-upload")


def violations(page, selectors=OURS):
    present = [selector for selector in selectors if page.locator(selector).count()]
    results = Axe().run(page, context=", ".join(present))
    return [(v["id"], v["nodes"][0]["html"]) for v in results.response["violations"]]
