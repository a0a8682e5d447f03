// Keeps a change page's lease alive, lets it go, and tells the editor how things stand.
// The server enforces every rule; without this script, leases simply run out.
"use strict";
(() => {
  const banner = document.getElementById("lease-banner");
  const actions = document.getElementById("lease-actions");
  if (!banner || !actions) return;

  const form = banner.closest("form");
  const settings = banner.dataset;
  const url = actions.getAttribute("action");
  const heartbeat = Number(settings.heartbeat);
  const idleTimeout = Number(settings.idleTimeout);
  const idleWarning = idleTimeout - Math.min(60000, idleTimeout / 3);
  const quickly = Math.min(heartbeat, 3000);
  const waiting = actions.elements.namedItem("waiting") !== null;
  const takesLease = !waiting && settings.lockOn !== "save";

  let status = {
    state: settings.state,
    text: banner.querySelector("[role=status]").textContent,
    actions: [...banner.querySelectorAll("[data-action]:not([hidden])")].map((e) => e.dataset.action),
  };
  let trouble = null; // "offline", "loggedOut" or "forbidden".
  let letGo = false; // It had the lease, or wanted it, and no longer has.
  let wanted = false; // A keystroke has asked for the lease, and no answer has come yet.
  let submitting = false;
  let gone = false;
  let lastActive = Date.now();
  let lastAnswer = Date.now();
  let queue = Promise.resolve();
  let timer;
  let stayAwake;

  const holding = () => status.state === "holding" || status.state === "wanted";
  const idleFor = () => Date.now() - lastActive;

  // Showing

  function message() {
    if (trouble === "offline") return [settings.textOffline, []];
    if (trouble === "loggedOut") return [settings.textLoggedOut, ["log_in"]];
    if (trouble === "forbidden") return [settings.textForbidden, []];
    if (status.text) return [status.text, status.actions];
    if (holding() && idleFor() >= idleWarning) return [settings.textDrowsy, []];
    if (!holding() && letGo && takesLease) return [settings.textLetGo, []];
    return [status.changed ? settings.textChanged : "", []];
  }

  function show() {
    const [text, offered] = message();
    const line = banner.querySelector("[role=status]");
    if (line.textContent !== text) line.textContent = text;
    for (const control of banner.querySelectorAll("[data-action]")) {
      control.hidden = !offered.includes(control.dataset.action);
    }
    banner.classList.toggle("lease-quiet", !text);
    stayInSight();
    settings.state = trouble ?? status.state;
    // Browsers do not freeze a background tab that holds a Web Lock.
    if (holding() && !stayAwake) {
      const released = new Promise((resolve) => (stayAwake = resolve));
      navigator.locks?.request("django-edit-leases", { mode: "shared" }, () => released).catch(() => {});
    } else if (!holding()) {
      allowSleep();
    }
  }

  function allowSleep() {
    stayAwake?.();
    stayAwake = null;
  }

  // Talking to the server

  function body(action) {
    const data = new URLSearchParams(new FormData(actions));
    data.set("action", action);
    return data;
  }

  function call(target, options) {
    const signal = AbortSignal.timeout(Math.max(heartbeat, 10000));
    return fetch(target, { redirect: "manual", signal, ...options });
  }

  // Logging in again changes the CSRF token, and Save would then lose the text to a 403 page.
  async function refreshCsrfToken() {
    const response = await call(settings.indexUrl);
    if (!response.ok) return response;
    const pattern = /name="csrfmiddlewaretoken" value="(\w+)"/;
    const token = pattern.exec(await response.text())?.[1];
    for (const input of token ? document.getElementsByName("csrfmiddlewaretoken") : []) {
      input.value = token;
    }
    return null;
  }

  async function exchange(action) {
    const post = () =>
      call(url, { method: "POST", body: body(action), headers: { Accept: "application/json" } });
    try {
      let response = await post();
      if (response.status === 403) response = (await refreshCsrfToken()) ?? (await post());
      if (response.type === "opaqueredirect") return "loggedOut";
      if (response.status === 400 || response.status === 403) return "forbidden";
      if (!response.ok) return "offline";
      const had = holding();
      status = await response.json();
      letGo = !holding() && (letGo || had);
      wanted &&= action !== "take";
      lastAnswer = Date.now();
      return null;
    } catch {
      return "offline";
    }
  }

  // One at a time, so that a late answer never overrules a newer one.
  function send(chooseAction) {
    queue = queue.then(async () => {
      if (gone) return;
      const before = trouble;
      trouble = await exchange(chooseAction());
      // Logging out released the lease.
      if (before === "loggedOut" && !trouble && letGo && idleFor() < idleTimeout) take();
      show();
      schedule();
    });
    return queue;
  }

  function nextAction() {
    if (holding()) return idleFor() >= idleTimeout ? "release" : "keep";
    return wanted ? "take" : "look";
  }

  // A timer set after a fetch is no chained timer, which a hidden tab would run once a minute.
  function schedule() {
    clearTimeout(timer);
    const blocked = status.state === "held" || status.state === "other_device";
    let delay = trouble || (blocked && !document.hidden) ? quickly : heartbeat;
    if (holding()) {
      const turns = [idleWarning, idleTimeout].map((limit) => limit - idleFor());
      delay = Math.min(delay, ...turns.filter((left) => left > 0));
    } else if (idleFor() >= idleTimeout && (document.hidden || !blocked)) {
      return; // A tab left open for days asks nothing more until its user is back.
    }
    timer = setTimeout(() => send(nextAction), delay);
  }

  function take() {
    if (!takesLease || wanted || status.state === "deleted") return;
    wanted = true;
    send(() => "take");
  }

  // The editor

  function onActivity() {
    const wasDrowsy = idleFor() >= idleWarning;
    lastActive = Date.now();
    submitting = false;
    if (wasDrowsy) show();
  }

  function onEdit() {
    onActivity();
    const blocked = status.state === "held" || status.state === "other_device";
    if (!holding() && !(blocked && Date.now() - lastAnswer < quickly)) take();
  }

  function watch(target) {
    for (const type of ["keydown", "pointerdown", "wheel"]) {
      target.addEventListener(type, onActivity, { capture: true, passive: true });
    }
    for (const type of ["input", "change"]) target.addEventListener(type, onEdit, true);
  }

  watch(form);
  // Autocomplete fields announce changes through jQuery alone.
  window.django?.jQuery?.(form).on("select2:select select2:unselect", onEdit);
  // Rich text editors type in frames of their own.
  window.addEventListener("blur", () => {
    setTimeout(() => {
      const frame = document.activeElement?.contentDocument;
      if (frame) watch(frame);
    });
  });

  actions.addEventListener("submit", (event) => {
    const action = event.submitter.value;
    if (waiting && action !== "ask") return; // The server leads on to the form.
    event.preventDefault();
    onActivity();
    banner.querySelector("details").open = false;
    send(() => action);
  });

  // Save could land on a login page or a browser's error page. When in doubt, ask first.
  let cleared = false;
  window.addEventListener("submit", (event) => {
    if (event.target !== form || event.defaultPrevented) return;
    if (cleared || (!trouble && Date.now() - lastAnswer < 2 * heartbeat)) {
      submitting = true;
      return;
    }
    event.preventDefault();
    send(() => "look").then(() => {
      if (trouble) return;
      cleared = true;
      HTMLFormElement.prototype.requestSubmit.call(form, event.submitter);
      cleared = false;
    });
  });

  window.addEventListener("pagehide", () => {
    gone = true;
    clearTimeout(timer);
    allowSleep();
    // After a submit the server decides: it keeps the lease if the form comes back.
    if ((holding() || wanted) && !submitting) navigator.sendBeacon(url, body("release"));
  });

  window.addEventListener("pageshow", (event) => {
    if (!event.persisted) return;
    gone = wanted = false;
    onActivity();
    if (takesLease && (holding() || settings.lockOn === "open")) take();
    else send(nextAction);
  });

  window.addEventListener("online", () => send(nextAction));
  document.addEventListener("visibilitychange", () => {
    if (!document.hidden) send(nextAction);
  });

  // Back fetches the page afresh, but the browser puts the old text into it. That text must be
  // merged against what the old page showed, or it would overwrite a newer save unnoticed.
  function keepBaseWithText() {
    const shown = form.elements.namedItem("_lease_shown");
    const type = performance.getEntriesByType("navigation")[0]?.type;
    const restored = [...form.querySelectorAll("input[type=text], textarea")].some(
      (input) => input.value !== input.defaultValue,
    );
    if (history.state?.leaseShown && (type === "back_forward" || (type === "reload" && restored))) {
      shown.value = history.state.leaseShown;
    } else {
      history.replaceState({ ...history.state, leaseShown: shown.value }, "");
    }
  }

  // Fitting into a theme

  function placeCancel() {
    const cancel = document.querySelector(".lease-cancel");
    const save = [...document.getElementsByName("_save")].pop();
    if (!cancel || !save) return;
    const other = [...document.querySelectorAll("[name=_continue], [name=_addanother]")].pop();
    if (other?.className) cancel.classList.add("lease-themed", ...other.classList);
    cancel.parentElement.remove();
    const row = save.parentElement;
    if (other && !row.contains(other) && row.childElementCount === 1) {
      // Each button has a wrapper of its own.
      row.parentElement.appendChild(row.cloneNode()).append(cancel);
    } else {
      row.insertBefore(cancel, row.querySelector(":scope > .deletelink"));
    }
  }

  // A theme's layout can defeat "position: sticky", or fix a bar of its own over the banner.
  let shift = 0;
  function stayInSight() {
    const box = banner.getBoundingClientRect();
    if (!box.height) return;
    const bars = document
      .elementsFromPoint(box.left + box.width / 2, 1)
      .filter((element) => !element.contains(banner))
      .filter((element) => ["fixed", "sticky"].includes(getComputedStyle(element).position))
      .map((bar) => bar.getBoundingClientRect().bottom)
      .filter((bottom) => bottom < innerHeight / 3); // Anything taller is a dialog.
    shift = Math.max(0, Math.max(0, ...bars) - (box.top - shift));
    banner.style.translate = shift ? `0 ${shift}px` : "";
  }

  window.addEventListener("scroll", stayInSight, { capture: true, passive: true });

  function start() {
    if (!waiting) keepBaseWithText();
    placeCancel();
    // The server takes no lease for a prefetch. Now a person is looking at it.
    if (settings.lockOn === "open" && status.state === "free") take();
    show();
    schedule();
  }

  if (document.prerendering) document.addEventListener("prerenderingchange", start);
  else start();
})();
