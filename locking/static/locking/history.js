// Back fetches the page afresh, but the browser puts the old text into it. That text must be
// merged against what the old page showed, or it would overwrite a newer save unnoticed.

import { controlsOf } from "./controls.js";

// The inputs that say what a page showed.
export const BASE = ["_lease_shown", "_lease_outlines"];

// Returns whether the form's text is that of an earlier load.
export function keepBaseWithText(form, cameWithPage) {
  const inputs = controlsOf(form).filter(({ name }) => BASE.includes(name));
  const type = performance.getEntriesByType("navigation")[0]?.type;
  const isRefilled = [...form.querySelectorAll("input[type=text], textarea")].some(
    (input) => input.value !== input.defaultValue,
  );
  const isRestored = type === "back_forward" || (type === "reload" && isRefilled);
  const earlier = cameWithPage && isRestored && history.state?.leaseBase;
  if (earlier) {
    for (const input of inputs) input.value = earlier[input.name] ?? "";
  } else if (inputs.length) {
    const leaseBase = Object.fromEntries(inputs.map(({ name, value }) => [name, value]));
    history.replaceState({ ...history.state, leaseBase }, "");
  }
  return cameWithPage && isRestored;
}
