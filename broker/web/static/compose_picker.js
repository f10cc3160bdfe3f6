// A searchable list of tick boxes, which shows only the best few of many thousands.

const SHOWN = 60;

export const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};

/** Whatever the letter case, Latin accents and joiners. */
const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f\u200b-\u200f]/g, "").toLowerCase().trim();

export class Picker {
  #root;
  #field;
  #search;
  #list;
  #changed;
  #found = [];
  items = new Map();

  constructor(root, changed) {
    [this.#root, this.#changed] = [root, changed];
    [this.#field, this.#search] = root.querySelectorAll("input");
    this.#list = root.querySelector(".options");
    this.picked = new Set(this.#field.value.split(/\r?\n/).filter(Boolean));
    this.#search.addEventListener("input", () => this.#show());
    this.#list.addEventListener("change", ({ target }) => this.set([target.value], target.checked));
    root.querySelector("button").addEventListener("click", () => this.set(this.#found.map((item) => item.value), true));
    root.addEventListener("keydown", (event) => this.#key(event));
  }

  /** Each has a `value` and a `name`. `note(item)` tells namesakes apart. */
  fill(items, note) {
    const order = new Intl.Collator().compare;
    for (const item of items) item.folded = fold(item.name);
    this.items = new Map(items.sort((a, b) => order(a.name, b.name)).map((item) => [item.value, item]));
    this.note = note;
    this.#root.hidden = !items.length;
    this.#show();
    this.#changed();
  }

  set(values, on) {
    for (const value of values) this.picked[on ? "add" : "delete"](value);
    this.#field.value = [...this.picked].join("\n");
    for (const box of this.#list.querySelectorAll("input")) box.checked = this.picked.has(box.value);
    this.#changed();
  }

  annotate() {
    this.#list.querySelectorAll("small").forEach((small, n) => (small.textContent = this.note(this.#found[n])));
  }

  toggle(value) {
    this.set([value], !this.picked.has(value));
  }

  #show() {
    const wanted = fold(this.#search.value);
    const rank = ({ folded }) => (folded === wanted ? 0 : folded.startsWith(wanted) ? 1 : 2);
    const matches = (item) => item.folded.includes(wanted) || (item.code && fold(item.code) === wanted);
    const found = (this.#found = [...this.items.values()].filter(matches).sort((a, b) => rank(a) - rank(b)));
    this.#list.replaceChildren(
      ...found.slice(0, SHOWN).map((item, n) => {
        // The list is one stop for Tab, and the arrows move within it.
        const box = make("input", { type: "checkbox", value: item.value, checked: this.picked.has(item.value), tabIndex: n ? -1 : 0 });
        return make("label", {}, box, make("span", {}, make("bdi", {}, item.name), " ", make("small", {}, this.note(item))));
      }),
    );
    this.#list.scrollTop = 0;
    const count = found.length.toLocaleString("en");
    this.#root.querySelector("[role=status]").textContent =
      found.length > SHOWN ? `${SHOWN} of ${count} shown` : found.length ? `${count} found` : "None has that name";
    Object.assign(this.#root.querySelector("button"), { hidden: found.length < 2, textContent: `Pick all ${count}` });
  }

  #key(event) {
    if (!event.target.matches("input") || event.isComposing) return;
    const stops = [this.#search, ...this.#list.querySelectorAll("input")];
    const at = stops.indexOf(event.target);
    if (event.key === "ArrowDown") stops[at + 1]?.focus();
    else if (event.key === "ArrowUp") stops[at - 1]?.focus();
    else if (event.key !== "Enter") return;
    else if (at) event.target.click();
    else if (this.#found.length === 1) this.set([this.#found[0].value], true);
    else stops[1]?.focus(); // of several, none is picked unseen
    event.preventDefault();
  }
}
