// Keeps a lease while somebody is there, waits for one that is held, and lets go when they leave.
// It knows nothing of forms or URLs, so pages and API clients share it.

// A visible holder looks this often, to hear within five seconds that somebody has asked.
const LISTENING = 4000;
const WAITING = 3000;

// Why the server gave no status: "offline", "loggedOut", "forbidden", or a transport's own reason.
export class Trouble extends Error {
  constructor(reason) {
    super(reason);
    this.reason = reason;
  }
}

// It sends "change" whenever there may be something new to show.
export class Keeper extends EventTarget {
  trouble = null;
  // It had the lease, and no longer has.
  letGo = false;
  // While set, the server decides what becomes of the lease: a save is on its way, for one.
  standsBack = false;

  #options;
  #taking = false;
  #stopped = true;
  #lastActive = Date.now();
  #lastSent = Date.now();
  #lastKept = Date.now();
  #queue = Promise.resolve();
  #timer;
  #allowSleep;

  // exchange(action) resolves to the status, or throws. The actions are "look", "take", "keep",
  // "release" and any that send() is given. leave() releases from a page that is closing.
  // Times are in milliseconds.
  constructor({ status, mayTake = true, ...options }) {
    super();
    this.status = status;
    this.mayTake = mayTake;
    this.#options = options;
  }

  get holding() {
    return this.status.state === "holding" || this.status.state === "wanted";
  }

  get blocked() {
    return this.status.state === "held" || this.status.state === "other_device";
  }

  // The lease will soon be released for idleness.
  get drowsy() {
    return this.#idleFor >= this.#idleWarning;
  }

  // For a client that learns the heartbeat and the idle timeout from the server.
  tune(times) {
    Object.assign(this.#options, times);
  }

  start() {
    this.#stopped = false;
    this.#listen("addEventListener");
    this.#changed();
  }

  stop() {
    this.#stopped = true;
    this.#listen("removeEventListener");
    this.#changed();
  }

  // One at a time, so that a late answer never overrules a newer one.
  send(action) {
    this.#queue = this.#queue.then(() => this.#stopped || this.#exchange(action ?? this.#next()));
    return this.#queue;
  }

  take() {
    if (!this.mayTake || this.#taking || this.standsBack || this.status.state === "deleted") return;
    this.#taking = true;
    this.send("take");
  }

  // Somebody is there.
  touch() {
    const wasDrowsy = this.drowsy;
    this.#lastActive = Date.now();
    if (wasDrowsy) this.#changed();
  }

  // Somebody has changed something, and so needs the lease.
  edit() {
    this.touch();
    const isKnownToBeHeld = this.blocked && Date.now() - this.#lastSent < WAITING;
    if (!this.holding && !isKnownToBeHeld) this.take();
  }

  get #idleFor() {
    return Date.now() - this.#lastActive;
  }

  get #idleWarning() {
    const { idleTimeout } = this.#options;
    return idleTimeout - Math.min(60000, idleTimeout / 3);
  }

  #next() {
    if (!this.holding) return this.#taking && !this.standsBack ? "take" : "look";
    if (this.#idleFor >= this.#options.idleTimeout) return "release";
    return Date.now() - this.#lastKept >= this.#options.heartbeat * 0.9 ? "keep" : "look";
  }

  async #exchange(action) {
    const [had, before] = [this.holding, this.trouble];
    const sent = (this.#lastSent = Date.now());
    try {
      this.status = await this.#options.exchange(action);
      this.trouble = null;
      this.letGo = !this.holding && (this.letGo || had);
      this.#taking &&= action !== "take" && action !== "release";
      if (action === "keep" || action === "take") this.#lastKept = sent;
    } catch (error) {
      this.trouble = error instanceof Trouble ? error.reason : "offline";
    }
    // Logging out releases a lease, and an outage lets it lapse.
    const lostInTrouble = before && !this.trouble && this.letGo && this.status.state === "free";
    const isAwake = this.#idleFor < this.#options.idleTimeout;
    if (!this.trouble && isAwake && action !== "release") {
      if (this.status.state === "yours" || (had && lostInTrouble)) this.take();
    }
    this.#changed();
  }

  #changed() {
    clearTimeout(this.#timer);
    const delay = this.#stopped ? null : this.#delay();
    // A timer set after a fetch is no chained timer, which a hidden tab would run once a minute.
    if (delay !== null) this.#timer = setTimeout(() => this.send(), delay);
    this.#stayAwake(delay !== null && (this.holding || this.status.asked));
    this.dispatchEvent(new Event("change"));
  }

  #delay() {
    const { heartbeat, idleTimeout } = this.#options;
    // Its user may be logging in, in another tab. Our request could overwrite the new cookie.
    if (this.trouble === "loggedOut" && document.hidden) return null;
    const isUrgent = this.trouble || (this.blocked && !document.hidden);
    const often = Math.min(heartbeat, isUrgent ? WAITING : Infinity);
    if (!this.holding) {
      // A tab left open for days asks nothing more until its user is back.
      return this.#idleFor >= idleTimeout && (document.hidden || !this.blocked) ? null : often;
    }
    const turns = [
      this.#idleWarning - this.#idleFor,
      idleTimeout - this.#idleFor,
      this.#lastKept + heartbeat - Date.now(),
    ];
    const listening = Math.max(LISTENING / 4, this.#lastSent + LISTENING - Date.now());
    return Math.min(often, document.hidden ? Infinity : listening, ...turns.filter((t) => t > 0));
  }

  // Browsers do not freeze a background tab that holds a Web Lock.
  #stayAwake(wanted) {
    if (wanted && !this.#allowSleep) {
      const released = new Promise((resolve) => (this.#allowSleep = resolve));
      navigator.locks
        ?.request("django-edit-leases", { mode: "shared" }, () => released)
        .catch(() => {});
    } else if (!wanted) {
      this.#allowSleep?.();
      this.#allowSleep = null;
    }
  }

  #listen(method) {
    for (const type of ["pagehide", "pageshow", "online"]) window[method](type, this);
    document[method]("visibilitychange", this);
  }

  handleEvent(event) {
    if (event.type === "pagehide") {
      const hasAny = this.holding || this.#taking || this.status.asked;
      if (hasAny && !this.standsBack) this.#options.leave();
      this.#stopped = true;
      this.#changed();
    } else if (event.type === "pageshow") {
      if (!event.persisted) return;
      this.#stopped = this.#taking = this.standsBack = false;
      this.touch();
      if (this.mayTake && this.holding) this.take();
      else this.send();
    } else if (!document.hidden || event.type === "online" || this.status.asked) {
      // An asker says that it is hidden, since it will be heard from less often.
      this.send();
    }
  }
}
