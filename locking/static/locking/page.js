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
import { followSwaps } from "./swaps.js";
import { placeCancel } from "./theme.js";

// The signal says that the form has left the page. Its reason is the banner that follows, if any.
function start({ banner, actions, form, signal, cameWithPage }) {
  const settings = banner.dataset;
  const waiting = "waiting" in settings;
  const server = serverOf(actions, settings.loginUrl);
  const keeper = new Keeper({
    ...server,
    status: statusIn(banner),
    mayTake: !waiting && settings.lockOn !== "save",
    heartbeat: Number(settings.heartbeat),
    idleTimeout: Number(settings.idleTimeout),
  });
  const isRestored = !waiting && keepBaseWithText(form, cameWithPage);
  const edits = new Edits(form, signal);
  const mayGo = watchChoices(form, settings, edits);
  const drafts = new Drafts(form, settings, edits, keeper, signal);
  const hooks = {
    mayGo,
    before: () => drafts.beforeSaving(),
    sent: () => drafts.noteSent(),
    show: () => show(),
    isRaw: (name) => drafts.isRaw(name),
  };
  const saving = new Saving(form, keeper, Number(settings.postLimit), hooks, signal);
  const show = showStatus(banner, keeper, saving, signal);

  edits.addEventListener("activity", () => keeper.touch());
  edits.addEventListener("edit", () => keeper.edit());
  banner
    .querySelector("[data-action=save_anyway]")
    .addEventListener("click", () => saving.anyway());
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

  signal.addEventListener("abort", () => {
    // A form of the same record, as after an error, carries on with the lease.
    const carriesOn = signal.reason?.dataset?.path === settings.path;
    if (!carriesOn && (keeper.holding || keeper.status.asked)) server.leave();
    keeper.stop();
  });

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

if (document.prerendering)
  document.addEventListener("prerenderingchange", () => followSwaps(start));
else followSwaps(start);
