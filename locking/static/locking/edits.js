// Notices edits by watching the form's values, since a widget may set them with no event.

import { watchActivity } from "./activity.js";
import { isSame, read } from "./controls.js";

const EVERY = 500;
const SOON = 50;

// It sends "activity" for any sign of a person, and "edit" when the values have changed.
export class Edits extends EventTarget {
  #form;
  #isCheckDue = false;
  // Until somebody is there, whatever changes is the widgets setting themselves up.
  #isAttended = false;

  constructor(form, signal) {
    super();
    this.#form = form;
    this.reset();
    const stopWatching = watchActivity((event) => this.#onActivity(event));
    const timer = setInterval(() => this.check(), EVERY);
    signal.addEventListener("abort", () => {
      stopWatching();
      clearInterval(timer);
    });
  }

  get changed() {
    return !isSame(this.entries, this.first);
  }

  reset() {
    this.first = this.entries = read(this.#form);
  }

  check() {
    if (!this.#form.isConnected) return; // Its widgets have gone, with what they held.
    if (!this.#isAttended) return this.reset();
    const [before, now] = [this.entries, read(this.#form)];
    this.entries = now;
    if (!isSame(before, now)) this.dispatchEvent(new Event("edit"));
  }

  #onActivity(event) {
    // These two come after the change. A script's own count only on a control with the focus.
    const isAfter = event.type === "input" || event.type === "change";
    if (!this.#isAttended && !event.isTrusted && !event.target.matches?.(":focus")) return;
    if (!this.#isAttended && !isAfter) this.reset();
    this.#isAttended = true;
    if (event.isTrusted) this.dispatchEvent(new Event("activity"));
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    setTimeout(() => {
      this.#isCheckDue = false;
      this.check();
    }, SOON);
  }
}
