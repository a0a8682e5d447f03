// The admin's way of holding a row, for a page that talks to the API. See docs/api.md.

import { watchActivity } from "./activity.js";
import { Keeper, Trouble } from "./keeper.js";

const PATIENCE = 15000;
// Until the server has given its own, with the first token.
const PACE = { heartbeat: 30000, idleTimeout: 900000 };
const FREE = { state: "free" };
// By status, 0 being a redirect. Any other failure may pass, and counts as "offline".
const TROUBLES = {
  0: "loggedOut",
  400: "invalid",
  401: "loggedOut",
  403: "forbidden",
  405: "forbidden",
};

// A read or a save that the server has refused. `problem` is the body of its answer.
export class Refusal extends Error {
  constructor({ status, body }) {
    super(body?.detail ?? `The server answered with status ${status}.`);
    this.name = "Refusal";
    this.status = status;
    this.problem = body;
  }
}

// Sends "change" whenever there may be something new to show, and before that "wanted", "idle",
// "lost" or "outdated" when one of those has come about.
export class Lease extends EventTarget {
  // Names the state of the row that the page shows. Only read() and save() move it.
  etag;

  #url;
  #lockUrl;
  #options;
  #keeper;
  #token = null;
  // From hold() or wait() until release().
  #needed = false;
  // From wait() until the turn has come.
  #waiting = false;
  #saves = Promise.resolve();
  #saving = false;
  #before = {};
  #stopWatching = null;

  // `headers` may be a function, for credentials that change.
  constructor(url, { etag = null, lockUrl, ...options } = {}) {
    super();
    this.etag = etag;
    this.#options = options;
    this.#url = new URL(url, document.baseURI);
    this.#lockUrl = new URL(lockUrl ?? url, document.baseURI);
    if (!lockUrl) this.#lockUrl.pathname += this.#url.pathname.endsWith("/") ? "lock/" : "/lock";
    this.#keeper = new Keeper({
      ...PACE,
      status: FREE,
      exchange: (action) => this.#exchange(action),
      leave: () => this.#leave(),
    });
    this.#keeper.addEventListener("change", () => this.#announce());
  }

  // "free", "holding", "wanted" (held here, and asked for), "held" (by others) or "deleted".
  get state() {
    return this.#keeper.status.state;
  }

  get holding() {
    return this.#keeper.holding;
  }

  get holders() {
    return this.#keeper.status.holders ?? [];
  }

  get waiters() {
    return this.#keeper.status.waiters ?? [];
  }

  get place() {
    return this.#keeper.status.place ?? null;
  }

  // An answer that crossed this page's own save would take that for somebody else's.
  get outdated() {
    const { changed, since } = this.#keeper.status;
    return Boolean(changed) && since === this.etag && !this.#saving;
  }

  get idle() {
    return this.holding && this.#keeper.drowsy;
  }

  get trouble() {
    return this.#keeper.trouble;
  }

  // Resolves to whether the page now holds the row.
  async hold({ resume = false, force = false } = {}) {
    this.#start();
    await this.#keeper.send(force ? "force" : resume ? "resume" : "take");
    return this.holding;
  }

  // Like hold(), but asks for a row that is held, and resolves when its turn has come.
  async wait() {
    this.#waiting = true;
    await this.hold();
    while (this.#waiting) {
      await new Promise((resolve) => this.addEventListener("change", resolve, { once: true }));
    }
    return this.holding;
  }

  // Gives up the lease or the place in the queue, and stops all timers and listeners.
  async release() {
    this.#needed = this.#waiting = false;
    await this.#saves;
    if (!this.#needed) await this.#keeper.send("release");
    if (this.#needed) return; // hold() was called meanwhile.
    if (!this.trouble) this.#token = null;
    this.#stopWatching?.();
    this.#stopWatching = null;
    this.#keeper.status = FREE; // Even if the server did not hear it: nothing renews it now.
    this.#keeper.stop();
  }

  async read() {
    return this.#adopt(await this.#call("GET", this.#url));
  }

  // One at a time, so that each is based on the one before. The lease stays.
  save(data, options = {}) {
    const saved = this.#saves.then(() => this.#save(data, options));
    this.#saves = saved.catch(() => {});
    return saved;
  }

  async #save(data, { method = "PATCH", etag = this.etag }) {
    const url = new URL(this.#url);
    url.searchParams.set("keep_lock", "true");
    const send = (token) => this.#call(method, url, { data, token, etag });
    this.#keeper.touch();
    this.#saving = true;
    try {
      let answer = await send(this.#token);
      // If nobody else has it or has changed it, the lapse has done no harm. The server decides.
      if (answer.body?.code === "lock_lost") answer = await send(null);
      return this.#adopt(answer);
    } finally {
      this.#saving = false;
      this.#announce();
    }
  }

  #adopt(answer) {
    if (!answer.ok) throw new Refusal(answer);
    this.etag = answer.etag;
    this.#announce();
    return answer.body;
  }

  #start() {
    this.#needed = true;
    this.#keeper.touch();
    if (this.#stopWatching) return;
    // Typing takes back a lease that idleness or an outage has ended.
    this.#stopWatching = watchActivity(({ type }) =>
      type === "input" && this.#needed ? this.#keeper.edit() : this.#keeper.touch(),
    );
    this.#keeper.start();
  }

  #announce() {
    const { holding, idle } = this;
    // Or a refused save would announce the same change a second time.
    const outdated = this.#saving ? this.#before.outdated : this.outdated;
    const [before, names] = [this.#before, this.waiters.map(({ label }) => label)];
    this.#before = { holding, idle, outdated, names };
    const events = {
      wanted: names.some((name) => !before.names?.includes(name)),
      idle: idle && !before.idle,
      lost: before.holding && !holding && this.#needed,
      outdated: outdated && !before.outdated,
      change: true,
    };
    for (const type in events) if (events[type]) this.dispatchEvent(new Event(type));
  }

  // The keeper's requests

  async #exchange(action) {
    const since = this.etag;
    try {
      const status = await this.#act(action);
      this.#waiting &&= status.state === "held" || status.state === "free";
      return { ...status, since };
    } catch (error) {
      this.#waiting &&= !(error instanceof Trouble) || error.reason === "offline";
      throw error;
    }
  }

  async #act(action) {
    if (action === "release") {
      if (this.#token) this.#statusIn(await this.#lock("DELETE"));
      return this.#needed ? this.#look() : FREE;
    }
    if (action === "keep" || (action === "look" && this.place)) return this.#renew();
    if (action !== "look") return this.#take(action === "take" ? {} : { [action]: true });
    // Some holders cannot be asked, and a queue may be full. Then all it can do is watch.
    const status = await this.#look();
    return this.#waiting && (status.state === "free" || status.canAsk) ? this.#take() : status;
  }

  #leave() {
    // A release that overtook a save would have it refused, with no page left to send it again.
    if (this.#token && !this.#saving) this.#lock("DELETE", { keepalive: true }).catch(() => {});
  }

  async #look() {
    return this.#statusIn(await this.#lock("GET"));
  }

  async #take(how = {}) {
    const data = { ...how, ask: this.#waiting, info: this.#options.info };
    const answer = await this.#lock("POST", { data });
    const isHeld = answer.status === 423 || answer.body?.code === "queue_full";
    return isHeld ? this.#look() : this.#statusIn(answer);
  }

  async #renew() {
    const answer = await this.#lock("PATCH");
    if (answer.status !== 409 && answer.status !== 423) return this.#statusIn(answer);
    // One that merely lapsed is taken again. One that was taken away stays so.
    return this.#waiting || answer.body?.reason === "expired" ? this.#take() : this.#look();
  }

  #statusIn({ ok, status, body }) {
    if (status === 404) return { state: "deleted" };
    if (!ok) throw new Trouble(TROUBLES[status] ?? "offline");
    if (status === 204) return FREE;
    const { token, place, holders, waiters, changed } = body;
    if (token) {
      this.#token = token;
      const [heartbeat, idleTimeout] = [body.heartbeat * 1000, body.idle_timeout * 1000];
      this.#keeper.tune({ heartbeat, idleTimeout });
    }
    if (waiters) return { state: waiters.length ? "wanted" : "holding", waiters, changed };
    const state = place || body.locked ? "held" : "free";
    return { state, holders, place, changed, asked: Boolean(place), canAsk: body.can_ask };
  }

  #lock(method, options) {
    const url = new URL(this.#lockUrl);
    if (this.etag && method !== "DELETE") url.searchParams.set("since", this.etag);
    const signal = AbortSignal.timeout(PATIENCE);
    return this.#call(method, url, { token: this.#token, signal, ...options });
  }

  // Nothing is awaited before fetch(), so that a closing page's request still goes out.
  async #call(method, url, { data, token, etag, ...options } = {}) {
    const { headers: own, credentials } = this.#options;
    const headers = new Headers({ Accept: "application/json" });
    const isJson = data !== undefined && !(data instanceof FormData);
    const csrf = url.origin === location.origin && /(?:^|; )csrftoken=(\w+)/.exec(document.cookie);
    if (csrf) headers.set("X-CSRFToken", csrf[1]);
    if (isJson) headers.set("Content-Type", "application/json");
    if (token) headers.set("Lock-Token", token);
    if (etag) headers.set("If-Match", etag);
    for (const each of new Headers(typeof own === "function" ? own() : own)) headers.set(...each);
    const body = isJson ? JSON.stringify(data) : data;
    const request = { method, headers, body, credentials, cache: "no-store", redirect: "manual" };
    const response = await fetch(url, { ...request, ...options });
    const { ok, status } = response;
    const hasJson = status !== 204 && /json/.test(response.headers.get("Content-Type"));
    const answer = hasJson ? await response.json() : null;
    return { ok, status, etag: response.headers.get("ETag"), body: answer };
  }
}
