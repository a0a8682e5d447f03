// A site's own script may bring a form into the page, replace it or take it out, with no page load.

import { hidden } from "./controls.js";

// Calls start() for each form with a banner, for as long as the page lives.
export function followSwaps(start) {
  let current = null;
  let leaving;

  function follow(cameWithPage) {
    const banner = document.getElementById("lease-banner");
    if (banner === current) return;
    leaving?.abort(banner);
    [current, leaving] = [banner, new AbortController()];
    const form = banner?.closest("form");
    if (!form) return;
    if (!cameWithPage || !document.getElementById("lease-actions")) renewOwnForms(banner, form);
    const actions = document.getElementById("lease-actions");
    start({ banner, actions, form, signal: leaving.signal, cameWithPage });
  }

  follow(true);
  new MutationObserver(() => follow(false)).observe(document, { childList: true, subtree: true });
}

// They stand outside the page's form, so a swap may have left them out, or left old ones behind.
function renewOwnForms(banner, form) {
  const { path, url } = banner.dataset;
  const named = (name) => form.querySelector(`[name=${name}]`);
  const isWaiting = banner.hasAttribute("data-waiting");
  for (const old of document.querySelectorAll("#lease-cancel, #lease-actions")) old.remove();

  function add(id, action, more = []) {
    const own = Object.assign(document.createElement("form"), {
      id,
      action,
      method: "post",
      hidden: true,
    });
    const shared = ["csrfmiddlewaretoken", "_lease_page"].map((name) => [
      name,
      named(name)?.value ?? "",
    ]);
    own.append(...[...shared, ...more].map(([name, value]) => hidden(name, value)));
    document.body.append(own);
  }

  add("lease-cancel", path);
  add("lease-actions", url, [
    url === path ? ["_lease_request", "1"] : ["next", path],
    ...(isWaiting ? [["waiting", "1"]] : []),
  ]);
}
