// Reads what a form's controls hold, and writes to them, whichever widgets they have.

import { editorOf } from "./rich_text.js";

// They belong to one load of the page, and nobody types them.
export const PLUMBING = /^(csrfmiddlewaretoken|_lease_\w+|_popup|_to_field)$/;
const NO_VALUE = ["submit", "button", "reset", "image", "fieldset", "output"];
const SECRET_NAME = /pass_?(word|wd|phrase|code)/i;
const SECRET_PURPOSE = /password|one-time-code|cc-(number|csc)/;

// A button may turn one into a text input, to show it.
const passwords = new WeakSet();

// A control called "elements" would hide the form's own property.
export function controlsOf(form) {
  return [...Reflect.get(HTMLFormElement.prototype, "elements", form)];
}

// Returns an entry for each value that the form would post. One that is not "whole" must not, or
// cannot, be kept in a draft. Its "sign" changes whenever the input does.
export function read(form) {
  return controlsOf(form)
    .filter(({ name, type }) => name && !PLUMBING.test(name) && !NO_VALUE.includes(type))
    .filter((control) => !control.name.includes("__prefix__") && !control.matches(":disabled"))
    .flatMap((control) => entriesOf(control).map((entry) => ({ name: control.name, ...entry })));
}

export function isSame(these, those) {
  const matches = ({ name, sign }, index) =>
    name === those[index].name && sign === those[index].sign;
  return these.length === those.length && these.every(matches);
}

// Resolves to false, and changes nothing, if a widget would not show the values.
export async function write(form, valuesByName, labels = {}) {
  const controls = controlsOf(form).filter(({ name }) => Object.hasOwn(valuesByName, name));
  if (!controls.length) return false;
  const editor = controls[0].localName === "textarea" && editorOf(controls[0]);
  if (editor) return controls.length === 1 && editor.write(valuesByName[controls[0].name][0] ?? "");
  if (!controls.every(isWritable)) return false;
  for (const control of controls) {
    const values = valuesByName[control.name];
    if (isTickable(control)) {
      control.checked = values.includes(control.value);
    } else if (control.localName === "select") {
      const missing = values.filter(
        (value) => ![...control.options].some((o) => o.value === value),
      );
      control.append(...missing.map((value) => new Option(labels[value] ?? value, value)));
      for (const option of control.options) option.selected = values.includes(option.value);
    } else {
      control.value = values[0] ?? "";
    }
    for (const type of ["input", "change"])
      control.dispatchEvent(new Event(type, { bubbles: true }));
  }
  return true;
}

export function hidden(name, value) {
  return Object.assign(document.createElement("input"), { type: "hidden", name, value });
}

function entriesOf(control) {
  const plain = (value) => ({ value, whole: true, sign: value });
  if (control.type === "file") {
    return [...control.files].map((file) => ({ isFile: true, sign: `${file.name} ${file.size}` }));
  }
  if (isSecret(control)) return [{ isSecret: true, sign: control.value }];
  if (isTickable(control)) return control.checked ? [plain(control.value)] : [];
  if (control.localName === "select") return chosenIn(control).map(plain);
  const entry =
    (control.localName === "textarea" && editorOf(control)?.read()) || plain(control.value);
  return [{ ...entry, isTyped: control.type !== "hidden" }];
}

// The admin's two boxes, for filter_horizontal, select what was chosen only on submit.
function chosenIn(select) {
  const box = adminBox(select);
  if (box) return select.id.endsWith("_to") ? box.map((option) => option.value) : [];
  return [...select.selectedOptions].map((option) => option.value);
}

function adminBox(select) {
  return select.multiple && window.SelectBox?.cache?.[select.id];
}

function isSecret(control) {
  if (control.type === "password") passwords.add(control);
  const isNamedSo = SECRET_NAME.test(control.name) || SECRET_PURPOSE.test(control.autocomplete);
  return passwords.has(control) || (control.type === "text" && isNamedSo);
}

function isTickable(control) {
  return control.type === "checkbox" || control.type === "radio";
}

// A widget that hides its text input would not notice. Those that hide a select do listen to it.
function isWritable(control) {
  if (control.localName === "select") return !adminBox(control);
  return (
    isTickable(control) || (control.type !== "file" && getComputedStyle(control).display !== "none")
  );
}
