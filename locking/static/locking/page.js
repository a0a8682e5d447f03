// Puts the parts together, for a page with a form. The server enforces every rule: without this
// script, leases simply run out, and there are no drafts.

import { showStatus, statusIn } from "./banner.js";
import { watchChoices } from "./choices.js";
import { controlsOf } from "./controls.js";
import { Drafts } from "./drafts.js";
import { Edits } from "./edits.js";
import { keepBaseWithText } from "./history.js";
import { Keeper } from "./keeper.js";
import { Saving } from "./saving.js";
import { serverOf } from "./server.js";
import { placeCancel } from "./theme.js";

function start(banner, actions, form) {
  const settings = banner.dataset;
  const waiting = actions.elements.namedItem("waiting") !== null;
  const keeper = new Keeper({
    ...serverOf(actions, settings.loginUrl),
    status: statusIn(banner),
    mayTake: !waiting && settings.lockOn !== "save",
    heartbeat: Number(settings.heartbeat),
    idleTimeout: Number(settings.idleTimeout),
  });
  const isRestored = !waiting && keepBaseWithText(form);
  const edits = new Edits(form);
  const mayGo = watchChoices(form, settings, edits);
  const drafts = new Drafts(form, settings, edits, keeper);
  const saving = new Saving(form, keeper, Number(settings.postLimit), {
    mayGo,
    before: () => drafts.beforeSaving(),
    sent: () => drafts.noteSent(),
    show: () => show(),
  });
  const show = showStatus(banner, keeper, saving);

  edits.addEventListener("activity", () => keeper.touch());
  edits.addEventListener("edit", () => keeper.edit());
  banner.querySelector("[data-action=save_anyway]").addEventListener("click", () => saving.anyway());
  actions.addEventListener("submit", (event) => {
    const action = event.submitter.value;
    // The server leads a waiting page on to the form.
    keeper.standsBack = waiting && action !== "ask" && action !== "withdraw";
    if (keeper.standsBack) return;
    event.preventDefault();
    banner.querySelector("details").open = false;
    keeper.send(action);
  });
  if (waiting) wait(banner, form, keeper);

  placeCancel();
  keeper.start();
  // The server takes no lease for a prefetch or a draft. Now a person is looking at the page.
  const wantsLease = settings.lockOn === "open" || "handedBack" in settings;
  if (wantsLease && ["free", "yours"].includes(keeper.status.state)) keeper.take();
  // By then the browser has refilled the form, and widgets have set themselves up.
  const offer = () => setTimeout(() => drafts.offer(isRestored));
  if (document.readyState === "complete") offer();
  else window.addEventListener("load", offer);
}

// A page that cannot be edited opens the form when its turn comes.
function wait(banner, form, keeper) {
  const link = banner.querySelector("[data-action=edit]");
  for (const control of controlsOf(form)) control.disabled ||= control.type === "submit";
  link.addEventListener("click", () => (keeper.standsBack = true));
  keeper.addEventListener("change", () => {
    if (keeper.status.state !== "yours" || keeper.standsBack) return;
    keeper.standsBack = true;
    location.replace(link.href);
  });
}

const banner = document.getElementById("lease-banner");
const actions = document.getElementById("lease-actions");
if (banner?.closest("form") && actions) {
  const run = () => start(banner, actions, banner.closest("form"));
  if (document.prerendering) document.addEventListener("prerenderingchange", run);
  else run();
}
