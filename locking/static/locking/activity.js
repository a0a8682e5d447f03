// Notices that somebody is at the page, also in its frames, where rich text editors type.

const SIGNS = ["keydown", "pointerdown", "wheel", "beforeinput", "input", "change", "drop"];
const RESCAN = 500;

// Calls back with each such event. Returns a function that stops it.
export function watchActivity(callback) {
  const stopping = new AbortController();
  const options = { capture: true, passive: true, signal: stopping.signal };

  // Again and again: frames come and go, and rewriting one drops its listeners.
  function scan(page = document) {
    for (const type of SIGNS) page.addEventListener(type, callback, options);
    for (const frame of page.querySelectorAll("iframe")) {
      if (frame.contentDocument) scan(frame.contentDocument);
    }
  }

  // Nothing is heard from a frame of another origin, except that the focus has gone into it.
  function onBlur(event) {
    if (event.target !== window) return;
    scan();
    setTimeout(() => document.activeElement?.localName === "iframe" && callback(event));
  }

  scan();
  const timer = setInterval(() => scan(), RESCAN);
  window.addEventListener("blur", onBlur, options);
  return () => {
    clearInterval(timer);
    stopping.abort();
  };
}
