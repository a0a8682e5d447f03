// Drafts in the browser's storage. That may be full or switched off, and then nothing is kept.

const PREFIX = "django-edit-leases:";
export const LIFETIME = 24 * 60 * 60 * 1000;

export class DraftStore {
  #kind;
  #scope;

  // With no scope, drafts are off, and any that are left are removed.
  constructor(kind, scope) {
    this.#kind = kind;
    this.#scope = scope;
    for (const [key, draft] of this.#all()) {
      const isLive = scope && Date.now() - draft?.at < LIFETIME;
      if (!isLive || wasSaved(draft.id)) this.#attempt((storage) => storage.removeItem(key));
    }
  }

  // The newest first.
  list() {
    const own = this.#all().filter(([key]) => key.startsWith(this.#key("")));
    return own.map(([, draft]) => draft).sort((a, b) => b.at - a.at);
  }

  // Returns whether it is stored.
  put(draft) {
    const text = JSON.stringify({ ...draft, at: Date.now() });
    return (
      Boolean(this.#scope) && this.#attempt((storage) => storage.setItem(this.#key(draft.id), text))
    );
  }

  // Of any scope: a page that was handed back may add a record where the one before changed one.
  remove(id) {
    this.#attempt((storage) => {
      const keys = Object.keys(storage).filter(
        (key) => key.startsWith(PREFIX) && key.endsWith(`:${id}`),
      );
      for (const key of keys) storage.removeItem(key);
    });
  }

  #key(id) {
    return `${PREFIX}${this.#scope}:${id}`;
  }

  #all() {
    const found = [];
    this.#attempt((storage) => {
      for (const key of Object.keys(storage).filter((each) => each.startsWith(PREFIX))) {
        try {
          found.push([key, JSON.parse(storage.getItem(key))]);
        } catch {
          found.push([key, null]);
        }
      }
    });
    return found;
  }

  #attempt(use) {
    try {
      use(window[this.#kind]);
      return true;
    } catch {
      return false;
    }
  }
}

// The server says so by a cookie, which is used up here.
export function wasSaved(id) {
  try {
    if (!document.cookie.includes(`lease_saved_${id}=`)) return false;
    document.cookie = `lease_saved_${id}=; max-age=0; path=/`;
    return true;
  } catch {
    return false;
  }
}
