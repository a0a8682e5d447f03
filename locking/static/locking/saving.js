// Lets a Save go only when the server will take it, and only once.

import { controlsOf, hidden } from "./controls.js";
import { editorOf } from "./rich_text.js";

// A download or a stopped request leaves the page open, with nothing to say that it is over.
// A later Save does no harm: the server knows a repeat.
const IN_FLIGHT = 20000;

export class Saving {
  // The button whose Save was held back, or true if there was none.
  heldBack = null;

  #form;
  #keeper;
  #hooks;
  #isChecking = false;
  #isCleared = false;
  #timer;

  // The hooks are mayGo(), before(), sent(), show() and isRaw(name).
  constructor(form, keeper, postLimit, hooks, signal) {
    [this.#form, this.#keeper, this.#hooks] = [form, keeper, hooks];
    // First of all, so that the page's own handlers run once, when the form really goes.
    window.addEventListener("submit", (event) => this.#onSubmit(event), { capture: true, signal });
    form.addEventListener("formdata", ({ formData }) => {
      undoRespelling(form, formData, hooks.isRaw);
      if (postLimit && sizeOf(formData) > postLimit) formData.delete("_lease_outlines");
    });
    keeper.addEventListener("change", () => (this.heldBack &&= keeper.trouble && this.heldBack));
    // The page's own script may call submit(), which sends no event.
    const onNavigate = ({ formData }) => formData?.has("_lease_page") && this.#takeOff();
    window.navigation?.addEventListener("navigate", onNavigate, { signal });
    window.navigation?.addEventListener("navigateerror", () => this.#land(), { signal });
    window.addEventListener("keydown", ({ key }) => key === "Escape" && this.#land(), { signal });
  }

  anyway() {
    this.#send(this.heldBack === true ? null : this.heldBack);
  }

  async #onSubmit(event) {
    const { target, submitter } = event;
    const isUnderWay = this.#isChecking || this.#keeper.standsBack;
    const isSave =
      target === this.#form && !this.#isCleared && event.isTrusted && this.#leavesPage(submitter);
    // Cancel could overtake the Save, or cut off the next page after that has got the lease.
    const isLateCancel = isUnderWay && target === document.getElementById("lease-cancel");
    if (!isSave && !isLateCancel) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    if (isUnderWay) return;
    this.#isChecking = true;
    const mayGo = await this.#hooks.mayGo();
    if (mayGo) await Promise.all([this.#keeper.send("look"), this.#hooks.before()]);
    this.#isChecking = false;
    // Some pages disable the button just after the click, when its name would have been sent.
    if (submitter) submitter.disabled = false;
    if (!mayGo) return;
    if (!this.#keeper.trouble || this.#keeper.trouble === "unknown") return this.#send(submitter);
    this.heldBack = submitter ?? true;
    this.#hooks.show();
  }

  #leavesPage(submitter) {
    const attribute = (name) =>
      submitter?.getAttribute(`form${name}`) ?? this.#form.getAttribute(name);
    return (
      attribute("method")?.toLowerCase() === "post" &&
      [null, "", "_self"].includes(attribute("target"))
    );
  }

  #send(submitter) {
    let event;
    const note = (submitted) => (event = submitted);
    window.addEventListener("submit", note, true);
    this.#isCleared = this.#keeper.standsBack = true;
    const pressed = this.#form.appendChild(hidden("_lease_button", submitter?.name ?? ""));
    HTMLFormElement.prototype.requestSubmit.call(this.#form, submitter?.form ? submitter : null);
    pressed.remove();
    this.#isCleared = false;
    window.removeEventListener("submit", note, true);
    this.#hooks.sent();
    // The page's own script may have refused it, or sent it by itself.
    if (!event || event.defaultPrevented) this.#land();
    else this.#takeOff();
  }

  #takeOff() {
    clearTimeout(this.#timer);
    this.#keeper.standsBack = true;
    this.#timer = setTimeout(() => this.#land(), IN_FLIGHT);
  }

  #land() {
    clearTimeout(this.#timer);
    this.#keeper.standsBack = false;
  }
}

// A widget's new spelling of a value that nobody touched would count as an edit of it.
function undoRespelling(form, formData, isRaw) {
  for (const control of controlsOf(form).filter(({ name }) => !isRaw(name))) {
    const original = control.localName === "textarea" ? editorOf(control)?.unedited() : null;
    if (typeof original === "string" && formData.has(control.name))
      formData.set(control.name, original);
  }
}

function sizeOf(formData) {
  const texts = [...formData].filter(([, value]) => typeof value === "string");
  const posted = texts.map(([name, value]) => [name, value.replace(/\r?\n/g, "\r\n")]);
  return new URLSearchParams(posted).toString().length;
}
