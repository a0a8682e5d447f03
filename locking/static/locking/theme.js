// Fits our controls into whichever theme the admin has.

export function placeCancel() {
  const cancel = document.querySelector(".lease-cancel");
  const save = [...document.querySelectorAll("[name=_save]:not(#lease-save)")].pop();
  if (!cancel || !save) return;
  const others = ":is([name=_continue], [name=_addanother]):not(#lease-save)";
  const other = [...document.querySelectorAll(others)].pop();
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
// Returns a function to call when the banner has changed.
export function stayInSight(banner, signal) {
  let shift = 0;

  function adjust() {
    const box = banner.getBoundingClientRect();
    const bars = document
      .elementsFromPoint(box.left + box.width / 2, 1)
      .filter((element) => !element.contains(banner))
      .filter((element) => ["fixed", "sticky"].includes(getComputedStyle(element).position))
      .map((bar) => bar.getBoundingClientRect().bottom)
      .filter((bottom) => bottom < innerHeight / 3); // Anything taller is a dialog.
    const follows = box.height && !banner.classList.contains("lease-calm");
    shift = follows ? Math.max(0, Math.max(0, ...bars) - (box.top - shift)) : 0;
    banner.style.translate = shift ? `0 ${shift}px` : "";
  }

  window.addEventListener("scroll", adjust, { capture: true, passive: true, signal });
  return adjust;
}
