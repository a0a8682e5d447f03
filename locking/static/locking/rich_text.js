// Reads and writes a text area that an editor widget has hidden and stands in for.
// Many such widgets write to the text area only on submit, and in a spelling of their own.

const EDITABLE = "[contenteditable]:not([contenteditable=false])";
const PROSE = ":scope > :is(p, h1, h2, h3, h4, ul, ol, blockquote, figure)";
const WORDLESS = "a, audio, hr, iframe, img, table, video";
// For so long after it appears, a widget may still be setting itself up.
const SETTLING = 1500;
// By then a widget has taken up what was put into it, or has drawn its own text again.
const TAKING_UP = 50;

// Only this much is ever put into a widget. It may be a colleague's HTML, and we are no sanitizer.
const PLAIN_TAGS =
  "a b blockquote br code div em figcaption figure h1 h2 h3 h4 h5 h6 hr i img li ol p pre s span " +
  "strong sub sup table tbody td th thead tr u ul";
const PLAIN_ATTRIBUTES =
  "alt class colspan dir height href lang rel rowspan src start target title width";
const PLAIN_URL = /^(https?:|mailto:|tel:|[\w./#?-]*(?:[/#?]|$))/i;

const editors = new WeakMap();

// Returns null for a text area that is on its own.
export function editorOf(textarea) {
  const surface = isHidden(textarea) && surfaceBeside(textarea);
  if (!surface) return null;
  if (editors.get(textarea)?.surface !== surface)
    editors.set(textarea, new Editor(textarea, surface));
  return editors.get(textarea);
}

class Editor {
  #textarea;
  #found = Date.now();
  // What the surface showed, and the text area held, before anybody edited.
  #start;
  #original;
  // Whether the surface then showed all of that text. A code editor draws only what is in view.
  #mirrors;
  #keys = 0;
  #last;

  constructor(textarea, surface) {
    this.#textarea = textarea;
    this.surface = surface;
    this.#begin();
    surface.addEventListener("beforeinput", () => this.#keys || this.read(), true);
    surface.addEventListener("input", () => this.#keys++);
  }

  // The value to keep, whether that is all of it, and something that changes with every edit.
  read() {
    const { value } = this.#textarea;
    const html = this.surface.innerHTML;
    if (this.#last?.[0] !== html || this.#last[1] !== value || this.#last[2] !== this.#keys) {
      this.#last = [html, value, this.#keys, this.#reading(html, value)];
    }
    return this.#last[3];
  }

  // The value as the page had it, if the widget has merely respelled that.
  unedited() {
    const isSame = this.#mirrors && this.surface.innerHTML === this.#start;
    return isSame && gist(parsed(this.#textarea.value)) === gist(parsed(this.#original))
      ? this.#original
      : null;
  }

  // Resolves to whether the widget has taken it.
  async write(source) {
    const content = parsed(source);
    if (!this.#mirrors || !this.#isProse || ![...content.querySelectorAll("*")].every(isPlain)) {
      return false;
    }
    const before = { html: this.surface.innerHTML, value: this.#textarea.value };
    const state = [this.#start, this.#original, this.#keys, this.#found];
    this.surface.replaceChildren(content);
    this.#textarea.value = source;
    this.#found = Date.now();
    this.#begin();
    await new Promise((resolve) => setTimeout(resolve, TAKING_UP));
    if (this.surface.innerHTML !== before.html) return true;
    this.#textarea.value = before.value;
    [this.#start, this.#original, this.#keys, this.#found] = state;
    [this.#mirrors, this.#last] = [true, null];
    return false;
  }

  get #isProse() {
    return this.surface.localName === "body" || this.surface.querySelector(PROSE) !== null;
  }

  #begin() {
    this.#start = this.surface.innerHTML;
    this.#original = this.#textarea.value;
    this.#mirrors = this.#shows(this.#original);
    this.#keys = 0;
  }

  #shows(source) {
    return words(this.surface) === words(parsed(source));
  }

  #reading(html, value) {
    const { ownerDocument: page } = this.surface;
    const isUnused = !this.surface.contains(page.activeElement) || !page.hasFocus();
    // Its text may come late. After that, a change with the focus in it may be a toolbar's.
    const isSettling = !this.#mirrors || (isUnused && Date.now() - this.#found < SETTLING);
    if (isSettling && !this.#keys && value === this.#original && this.#shows(value)) this.#begin();
    if (!this.#mirrors) {
      return {
        value,
        whole: !this.#keys || value !== this.#original,
        sign: `${this.#keys} ${value}`,
      };
    }
    if (html === this.#start) return { value: this.#original, whole: true, sign: this.#original };
    const isInStep = value !== this.#original && this.#shows(value);
    // Either may have the widget's own marks in it, which the widget takes out only on submit.
    const edited = { isRaw: true, sign: html };
    if (isInStep || !this.#isProse) return { ...edited, value, whole: value !== this.#original };
    return { ...edited, value: html, whole: true };
  }
}

function isHidden(textarea) {
  return textarea.offsetWidth <= 1;
}

function surfaceBeside(textarea) {
  const parent = textarea.parentElement;
  const isAlone =
    parent !== textarea.form && parent.querySelectorAll("textarea[name]").length === 1;
  const widget = isAlone ? parent : textarea.nextElementSibling;
  const body = widget?.querySelector("iframe")?.contentDocument?.body;
  if (body?.isContentEditable) return body;
  return widget?.matches(EDITABLE)
    ? widget
    : widget?.querySelector(`${EDITABLE}, textarea:not([name])`);
}

// In a template, nothing loads and nothing runs.
function parsed(source) {
  const template = document.createElement("template");
  template.innerHTML = source;
  return template.content;
}

function words(node) {
  return node.textContent.replace(/[\s\u200b]/g, "");
}

function gist(content) {
  return `${content.querySelectorAll(WORDLESS).length} ${words(content)}`;
}

function isPlain(element) {
  const isAllowed = ({ name, value }) =>
    PLAIN_ATTRIBUTES.split(" ").includes(name) &&
    (!["href", "src"].includes(name) || PLAIN_URL.test(value));
  return (
    PLAIN_TAGS.split(" ").includes(element.localName) && [...element.attributes].every(isAllowed)
  );
}
