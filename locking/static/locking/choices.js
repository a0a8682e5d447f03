// On the merge page, a choice fills its field, so that what stands there is what is saved.
// Where it cannot, the choice is posted, and the server applies it as it does with no script.

import { controlsOf, hidden, read, write } from "./controls.js";

export function watchChoices(form, texts, edits) {
  const conflicts = [...form.querySelectorAll(".lease-conflict")].map(
    (e) => new Conflict(form, e, texts),
  );
  const update = () => conflicts.forEach((conflict) => conflict.update());
  edits.addEventListener("edit", update);
  form.querySelector(".lease-review")?.addEventListener("click", reveal);
  return async () => {
    await Promise.all(conflicts.map((conflict) => conflict.picking));
    update();
    return conflicts.every((conflict) => conflict.mayGo());
  };
}

class Conflict {
  // A widget may need a moment to show a choice.
  picking = Promise.resolve();

  #form;
  #texts;
  #filling;
  #names;
  #choices;
  // What the field held after we last wrote to it, or as the page came.
  #written;
  // For a whole field: what it held under each side, so that going back and forth loses nothing.
  #versions;

  constructor(form, element, texts) {
    [this.#form, this.#texts] = [form, texts];
    this.#filling = JSON.parse(element.dataset.filling);
    const { name, theirs } = this.#filling;
    this.#names = theirs ? Object.keys(theirs) : [name, `${name}-clear`];
    this.#written = this.#read();
    this.#versions = { theirs };
    this.#choices = [...element.querySelectorAll("fieldset")].map((fieldset) => {
      const radios = [...fieldset.querySelectorAll("input")];
      // The radio buttons say what was picked. This says what the server is to do about it.
      const answer = fieldset.appendChild(hidden(radios[0].name, "open"));
      const choice = { fieldset, radios, answer, picked: null, shown: "mine" };
      for (const radio of radios) {
        radio.setAttribute("form", "");
        radio.addEventListener("change", () => {
          this.picking = this.picking.then(() => this.#pick(choice, radio.value));
        });
      }
      return choice;
    });
    form.addEventListener("lease-put-back", ({ target }) => {
      if (target.name === name) this.#written = this.#read();
    });
  }

  update() {
    const isKnown = controlsOf(this.#form).some(({ name }) => this.#names.includes(name));
    const isEdited = !isKnown || this.#isEdited();
    for (const { answer, picked, shown } of this.#choices) {
      answer.value = picked === null ? "open" : picked === shown ? "mine" : picked;
      answer.disabled = picked === null && isEdited; // The edit is the answer.
    }
  }

  // Half of the choices would look like an edit, and the rest could not be asked again.
  mayGo() {
    const isBegun = this.#choices.some(({ shown }) => shown === "theirs");
    const open = this.#choices.find(({ answer }) => answer.value === "open" && !answer.disabled);
    if (!isBegun || !open) return true;
    this.#say(open, this.#texts.textChoose);
    open.radios[0].focus();
    return false;
  }

  async #pick(choice, side) {
    const wasEdited = this.#isEdited();
    choice.picked = side;
    if (choice.shown !== side && (await this.#fill(choice, side))) {
      choice.shown = side;
      if (!wasEdited || !this.#filling.parts) this.#written = this.#read();
    }
    this.#say(choice, choice.shown === side ? "" : this.#texts.textNotFilled);
    this.update();
  }

  #fill(choice, side) {
    const { name, parts, labels } = this.#filling;
    if (parts) {
      const part = parts[this.#choices.indexOf(choice)];
      const text = this.#read()[name]?.[0];
      const filled =
        text === undefined
          ? null
          : part.path
            ? withKey(text, part, side)
            : this.#withPassage(text, part, side);
      return filled !== null && write(this.#form, { [name]: [filled] });
    }
    const upload = controlsOf(this.#form).find((c) => c.type === "file" && c.name === name);
    if (upload) return this.#swapFiles(upload, side);
    this.#versions[choice.shown] = this.#read();
    return Boolean(this.#versions[side]) && write(this.#form, this.#versions[side], labels);
  }

  // Their file is the stored one, which stays if none is chosen.
  #swapFiles(upload, side) {
    const transfer = new DataTransfer();
    if (side === "theirs") this.#versions.mine = [...upload.files];
    else for (const file of this.#versions.mine) transfer.items.add(file);
    upload.files = transfer.files;
    return side === "mine";
  }

  #withPassage(text, part, side) {
    const offered = (this.#versions.offered ??= [...this.#written[this.#filling.name][0]]);
    const slice = (...span) => offered.slice(...span).join(""); // The server counts code points.
    const passage = (each, which) => (which === "theirs" ? each.theirs : slice(...each.span));
    const { parts } = this.#filling;
    if (!this.#isEdited()) {
      const sideOf = (index) => (parts[index] === part ? side : this.#choices[index].shown);
      const gap = (index) => slice(parts[index - 1]?.span[1] ?? 0, parts[index]?.span[0]);
      return parts.map((each, i) => gap(i) + passage(each, sideOf(i))).join("") + gap(parts.length);
    }
    // The text has been typed in since, so the passage must still be there, once.
    const pieces = text.split(passage(part, side === "mine" ? "theirs" : "mine") || "\0");
    return pieces.length === 2 ? pieces.join(passage(part, side)) : null;
  }

  #isEdited() {
    return JSON.stringify(this.#read()) !== JSON.stringify(this.#written);
  }

  #read() {
    const entries = read(this.#form);
    const valuesOf = (name) => entries.filter((e) => e.name === name).map((e) => e.value ?? e.sign);
    return Object.fromEntries(this.#names.map((name) => [name, valuesOf(name)]));
  }

  #say({ fieldset }, text) {
    fieldset.querySelector(".lease-again")?.remove();
    const note = { className: "lease-again", role: "status", textContent: text };
    if (text) fieldset.append(Object.assign(document.createElement("p"), note));
  }
}

// The part remembers the value that it replaces, so that going back and forth loses nothing.
function withKey(text, part, side) {
  // As JavaScript's numbers, long ones would be rounded.
  const exactly = (key, value, context) =>
    typeof value === "number" ? JSON.rawJSON(context.source) : value;
  try {
    const whole = JSON.parse(text, exactly);
    const parent = part.path.slice(0, -1).reduce((object, key) => object[key], whole);
    const key = part.path.at(-1);
    if (part.path.includes("__proto__")) return null;
    part[side === "mine" ? "theirs" : "mine"] = Object.hasOwn(parent, key)
      ? JSON.stringify(parent[key])
      : "";
    if (part[side]) parent[key] = JSON.parse(part[side], exactly);
    else delete parent[key];
    return JSON.stringify(whole, null, text.includes("\n") ? 2 : 0);
  } catch {
    return null;
  }
}

// A link's field may be folded away, or hidden behind its widget.
function reveal(event) {
  const id = event.target.closest("a[href^='#']")?.getAttribute("href").slice(1);
  const control = id && (document.getElementById(id) ?? document.getElementById(`${id}_to`));
  if (!control) return;
  event.preventDefault();
  control.closest("details")?.setAttribute("open", "");
  control.parentElement.scrollIntoView({ block: "center" });
  control.focus({ preventScroll: true });
}
