// Keeps unsaved input in the browser, and offers it the next time. The server does the merging.

import { PLUMBING, controlsOf, hidden, isSame } from "./controls.js";
import { DraftStore, wasSaved } from "./draft_store.js";
import { excerptsOf } from "./excerpts.js";
import { BASE } from "./history.js";
import * as uploads from "./uploads.js";

export class Drafts {
  #id = [...crypto.getRandomValues(new Uint8Array(8))]
    .map((n) => (n + 256).toString(16).slice(1))
    .join("");
  #form;
  #settings;
  #edits;
  #keeper;
  #store;
  #offered;
  // The page began with unsaved input: it was handed back, or the browser restored its text.
  #beganUnsaved;
  // The draft that this page's own takes the place of.
  #replaces;
  #earlier;
  #sent;
  #isStored = false;
  #isCancelled = false;

  constructor(form, settings, edits, keeper, signal) {
    [this.#form, this.#settings, this.#edits, this.#keeper] = [form, settings, edits, keeper];
    this.#store = new DraftStore(settings.draftStorage, settings.draftScope);
    this.#beganUnsaved = "handedBack" in settings;
    this.#replaces = settings.draftPosted;
    this.#earlier = this.#store.list().find(({ id }) => id === this.#replaces);
    if (settings.draftScope) {
      form.querySelector("[name=_lease_draft]")?.remove(); // From a copy of an earlier page.
      document.getElementById("lease-banner").before(hidden("_lease_draft", this.#id));
      uploads.putBack(form, settings.draftPosted).then(() => edits.check());
    }
    edits.addEventListener("edit", () => this.#write());
    window.addEventListener("beforeunload", (event) => this.#warn(event), { signal });
    window.addEventListener("pagehide", () => this.#leave(), { signal });
    signal.addEventListener("abort", () => this.#leave());
    const cancel = document.getElementById("lease-cancel");
    cancel.addEventListener("submit", () => (this.#isCancelled = true), { signal });
    document.getElementById("lease-draft")?.addEventListener("click", ({ target }) => {
      if (target.dataset.draft === "restore") this.#restore();
      if (target.dataset.draft === "discard") this.#discard();
    });
    this.#write();
  }

  // The newest draft of another page, unless this one shows the same already.
  offer(isRestoredByBrowser) {
    this.#edits.check();
    const own = JSON.stringify(this.#values());
    const others = this.#store.list().filter(({ id }) => id !== this.#id && id !== this.#replaces);
    for (const { id } of others.filter(({ values }) => JSON.stringify(values) === own)) {
      this.#beganUnsaved ||= isRestoredByBrowser;
      this.#store.remove(id);
      this.#write();
    }
    this.#offered = others.find(({ values }) => JSON.stringify(values) !== own);
    const panel = document.getElementById("lease-draft");
    if (!panel) return;
    panel.hidden = !this.#offered;
    if (!this.#offered) return;
    const time = new Date(this.#offered.at).toLocaleString([], {
      dateStyle: "medium",
      timeStyle: "short",
    });
    const quote = (textContent) => Object.assign(document.createElement("q"), { textContent });
    const quotes = this.#offered.excerpts.flatMap((text) => [" ", quote(text)]);
    panel
      .querySelector("p")
      .replaceChildren(this.#settings.textDraft.replace("%s", time), ...quotes);
  }

  async beforeSaving() {
    if (this.#settings.draftScope) await uploads.keep(this.#form, this.#id);
  }

  noteSent() {
    this.#edits.check();
    this.#sent = this.#edits.entries;
  }

  // Whether the field's text was read off an editor's surface, and has yet to pass through it.
  isRaw(name) {
    return Boolean(this.#earlier?.raw?.includes(name));
  }

  get #isUnsaved() {
    return this.#beganUnsaved || this.#edits.changed;
  }

  #values() {
    const kept = this.#edits.entries.filter(({ value }) => value !== undefined);
    // For a field that is left out, the server takes the stored value.
    const leftOut = this.#edits.entries.filter(({ isSecret }) => isSecret);
    return [
      ...kept.map(({ name, value }) => [name, value]),
      ...leftOut.map(({ name }) => [`${name}-lease-choice`, "theirs"]),
    ];
  }

  #write() {
    if (!this.#isUnsaved) return this.#store.remove(this.#id);
    const base = controlsOf(this.#form).filter(({ name }) => BASE.includes(name));
    const excerpts = excerptsOf(this.#edits.first, this.#edits.entries);
    this.#isStored = this.#store.put({
      id: this.#id,
      values: this.#values(),
      base: base.map(({ name, value }) => [name, value]),
      excerpts: excerpts.length ? excerpts : (this.#earlier?.excerpts ?? []),
      raw: this.#edits.entries.filter((e) => e.isRaw || this.isRaw(e.name)).map(({ name }) => name),
    });
    if (this.#isStored && this.#replaces) this.#store.remove(this.#replaces);
  }

  #warn(event) {
    if (this.#keeper.standsBack || this.#isCancelled) return;
    this.#edits.check();
    this.#write();
    const { entries, first } = this.#edits;
    const isNew = ({ name, sign }) => !first.some((old) => old.name === name && old.sign === sign);
    const isLeftOut = (entry) => !entry.whole && (entry.isFile || isNew(entry));
    const outlastsTab = this.#isStored && this.#settings.draftStorage === "localStorage";
    if (this.#isUnsaved && (!outlastsTab || entries.some(isLeftOut))) event.preventDefault();
  }

  #leave() {
    this.#edits.check();
    const isSaved = wasSaved(this.#id);
    if (!isSaved && !this.#isCancelled) return this.#write();
    // Where a page adds a record, the draft that it offered is one of another record.
    const isAdding = !controlsOf(this.#form).some(({ name }) => BASE.includes(name));
    for (const id of [this.#id, this.#replaces, !isAdding && this.#offered?.id])
      this.#store.remove(id);
    // What was typed while a slow save was on its way is not in that save.
    if (isSaved && this.#sent && !isSame(this.#sent, this.#edits.entries)) this.#write();
    // Back may bring this page to life again.
    this.#beganUnsaved = this.#isCancelled = false;
    this.#edits.reset();
    uploads.forget(this.#id);
  }

  #discard() {
    this.#store.remove(this.#offered.id);
    this.offer(false);
  }

  #restore() {
    const { id, values, base } = this.#offered;
    const isOfThisPage = ({ name }) => PLUMBING.test(name) && !/^_lease_(?!page$)/.test(name);
    const plumbing = controlsOf(this.#form)
      .filter(isOfThisPage)
      .map((c) => [c.name, c.value]);
    const entries = [
      ...values,
      ...base,
      ...plumbing,
      ["_lease_draft", id],
      ["_lease_restore", "1"],
    ];
    const sender = Object.assign(document.createElement("form"), {
      method: "post",
      action: document.getElementById("lease-cancel").action,
      enctype: this.#form.getAttribute("enctype") ?? "",
      hidden: true,
    });
    sender.append(...entries.map(([name, value]) => hidden(name, value)));
    this.#keeper.standsBack = true;
    HTMLFormElement.prototype.submit.call(document.body.appendChild(sender));
  }
}
