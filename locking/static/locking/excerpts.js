// A few words of what was typed, by which a person can tell whether a draft is worth restoring.

const MOST = 3;
const LENGTH = 80;

// Takes two results of read(). The longest changes come first.
export function excerptsOf(before, after) {
  const old = new Map(before.map(({ name, value }) => [name, value]));
  return after
    .filter(({ isTyped, name, value }) => isTyped && value !== old.get(name))
    .map(({ name, value }) => changedWords(old.get(name) ?? "", value))
    .filter(Boolean)
    .sort((a, b) => b.length - a.length)
    .slice(0, MOST)
    .map((text) =>
      text.length > LENGTH ? `${[...text.slice(0, LENGTH)].slice(0, -1).join("")}…` : text,
    );
}

function changedWords(before, after) {
  const [old, now] = [before, after].map((text) =>
    text.replace(/<[^<>]*>|&nbsp;/g, " ").split(/\s+/),
  );
  let [start, end] = [0, now.length];
  while (start < end && now[start] === old[start]) start++;
  while (end > start && now[end - 1] === old[end - 1 + old.length - now.length]) end--;
  return now.slice(start, end).join(" ").trim();
}
