// Tells the editor how things stand: in the banner, in the tab's title, and in an old refusal.

import { stayInSight } from "./theme.js";

export function statusIn(banner) {
  return {
    state: banner.dataset.state,
    text: banner.querySelector("[role=status]").textContent,
    actions: [...banner.querySelectorAll("[data-action]:not([hidden])")].map(
      (e) => e.dataset.action,
    ),
    asked: "asked" in banner.dataset,
  };
}

export function showStatus(banner, keeper, saving, signal) {
  const texts = banner.dataset;
  const line = banner.querySelector("[role=status]");
  const refusal = document.getElementById("lease-refusal");
  const keepInSight = stayInSight(banner, signal);
  // Its turn came, and it has opened the form, while its user was looking elsewhere.
  let isNews = document.hidden && document.referrer === location.href;
  let mark = "";

  function trouble() {
    const [text, ...offered] = {
      offline: [texts.textOffline],
      loggedOut: [texts.textLoggedOut, "log_in"],
      forbidden: [texts.textForbidden],
      unknown: [texts.textUnknown],
    }[keeper.trouble];
    if (!saving.heldBack) return [text, offered];
    return [`${texts.textNotSaved} ${text}`, [...offered, "save_anyway"]];
  }

  // The text, the buttons to offer, and whether it asks for no attention.
  function message() {
    const { status, holding } = keeper;
    if (keeper.trouble) return trouble();
    if (status.state === "holding") {
      if (keeper.drowsy) return [texts.textDrowsy, []];
      return status.changed ? [texts.textChanged, []] : [status.text, [], true];
    }
    if (status.text) return [status.text, status.actions];
    if (!holding && keeper.letGo && keeper.mayTake) return [texts.textLetGo, []];
    return status.changed ? [texts.textChanged, []] : ["", [], true];
  }

  function markTitle() {
    const state = banner.isConnected ? keeper.status.state : "free";
    isNews &&= document.hidden;
    const isMyTurn = state === "yours" || (isNews && keeper.holding);
    const words = state === "wanted" ? texts.textTitleWanted : isMyTurn && texts.textTitleYours;
    const next = words ? `(${words}) ` : "";
    if (next === mark) return;
    const { title } = document;
    document.title = next + (title.startsWith(mark) ? title.slice(mark.length) : title);
    mark = next;
  }

  function show() {
    if (!banner.isConnected) return markTitle();
    if (keeper.standsBack && !keeper.trouble) return; // Its own save is no news.
    const [text, offered, isCalm = false] = message();
    setText(line, text);
    for (const control of banner.querySelectorAll("[data-action]")) {
      control.hidden = !offered.includes(control.dataset.action);
    }
    banner.classList.toggle("lease-quiet", !text && !banner.querySelector(".lease-stays"));
    banner.classList.toggle("lease-calm", isCalm);
    texts.state = keeper.trouble ?? keeper.status.state;
    if (refusal && !keeper.trouble && keeper.status.state !== "deleted") {
      refusal.dataset.first ??= keeper.status.text;
      if (!keeper.blocked) setText(refusal, texts.textFreeNow);
      else if (refusal.dataset.first !== keeper.status.text) setText(refusal, texts.textHeldNow);
    }
    markTitle();
    keepInSight();
  }

  keeper.addEventListener("change", show);
  return show;
}

// A screen reader would read it out again.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}
