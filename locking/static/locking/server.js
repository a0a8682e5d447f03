// A page's lease requests, which are posts of its hidden form.

import { Trouble } from "./keeper.js";

const PATIENCE = 15000;

export function serverOf(actions, loginUrl) {
  const url = actions.getAttribute("action");

  function body(action) {
    const data = new URLSearchParams(new FormData(actions));
    data.set("action", action);
    data.set("visible", document.hidden ? "0" : "1");
    return data;
  }

  function call(target, options) {
    const signal = AbortSignal.timeout(PATIENCE);
    return fetch(target, { redirect: "manual", cache: "no-store", signal, ...options });
  }

  // Logging in again changes the CSRF token, and Save would then lose the text to a 403 page.
  async function refreshCsrfToken() {
    const response = await call(loginUrl);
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
    let response = await post();
    if (response.status === 403) response = (await refreshCsrfToken()) ?? (await post());
    if (response.type === "opaqueredirect" || response.status === 401)
      throw new Trouble("loggedOut");
    // The page is another user's now, or the site has a new key. Its Save would be handed back.
    if (response.status === 400) throw new Trouble("unknown");
    if (response.status === 403 || response.status === 404) throw new Trouble("forbidden");
    if (!response.ok) throw new Trouble("offline");
    return response.json();
  }

  return { exchange, leave: () => navigator.sendBeacon(url, body("release")) };
}
