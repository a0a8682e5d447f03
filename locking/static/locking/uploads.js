// Holds chosen files while a save is on its way, and puts them back if the form comes back.

import { controlsOf } from "./controls.js";
import { LIFETIME } from "./draft_store.js";

const NAME = "django-edit-leases";
const MAX_BYTES = 200 * 1024 * 1024;
// Save waits no longer than this for the copy.
const PATIENCE = 5000;

let database;

export async function keep(form, id) {
  const chosen = controlsOf(form).filter((control) => control.files?.length);
  const bytes = chosen.flatMap(({ files }) => [...files]).reduce((sum, file) => sum + file.size, 0);
  if (!chosen.length || bytes > MAX_BYTES) return;
  const files = Object.fromEntries(chosen.map((control) => [control.name, [...control.files]]));
  const timeout = new Promise((resolve) => setTimeout(resolve, PATIENCE));
  await Promise.race([timeout, withStore((store) => store.put({ at: Date.now(), files }, id))]);
}

// The server leaves a note beside each field that had an upload.
export async function putBack(form, id) {
  const isUsed = await attempt(async () =>
    (await indexedDB.databases()).some((d) => d.name === NAME),
  );
  let kept;
  await (isUsed && sweep(id, (files) => (kept = files)));
  for (const note of kept ? form.querySelectorAll(".lease-upload") : []) {
    const { was, name } = JSON.parse(note.dataset.upload);
    const control = controlsOf(form).find((each) => each.type === "file" && each.name === name);
    if (!control || !kept[was] || control.files.length) continue;
    const transfer = new DataTransfer();
    for (const file of kept[was]) transfer.items.add(file);
    control.files = transfer.files;
    control.dispatchEvent(new Event("lease-put-back", { bubbles: true }));
    note.remove();
  }
}

// The page is closing, so there is time for one request and no answer.
export function forget(id) {
  const store = database?.transaction("uploads", "readwrite").objectStore("uploads");
  store?.delete(id);
  store?.transaction.commit();
}

// Removes the files of that page, handing them over first, and any that have had their time.
function sweep(id, found) {
  return withStore((store) => {
    store.openCursor().onsuccess = ({ target: { result: cursor } }) => {
      if (!cursor) return;
      if (cursor.key === id) found(cursor.value.files);
      if (cursor.key === id || Date.now() - cursor.value.at > LIFETIME) cursor.delete();
      cursor.continue();
    };
  });
}

function withStore(use) {
  return attempt(async () => {
    database ??= await new Promise((resolve, reject) => {
      const opening = indexedDB.open(NAME);
      opening.onupgradeneeded = () => opening.result.createObjectStore("uploads");
      opening.onsuccess = () => resolve(opening.result);
      opening.onerror = reject;
    });
    const transaction = database.transaction("uploads", "readwrite");
    use(transaction.objectStore("uploads"));
    await new Promise((resolve) => (transaction.oncomplete = transaction.onabort = resolve));
  });
}

// Without the store, the field's note stays, and says to choose the file again.
async function attempt(work) {
  try {
    return await work();
  } catch {
    return null;
  }
}
