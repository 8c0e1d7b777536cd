// Finds items by their id, their street or the value of any column.

const FOUND = "#7fe3ff";
const MOST_LISTED = 12;
// More matches would only cover the map.
const MOST_HIGHLIGHTED = 3000;
const BETWEEN_VALUES = "\n";

// Without case or accents, so that "muhlenstrasse" finds "Mühlenstraße".
function folded(text) {
  return text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "").replaceAll("ß", "ss");
}

class Search {
  constructor(kinds, map, selection) {
    this.items = Object.values(kinds).flatMap((kind) => kind.items);
    this.map = map;
    this.selection = selection;
    this.texts = null;
    this.matches = [];
    const field = byId("search");
    field.oninput = () => this.show(field.value);
    field.onfocus = () => this.list(field.value);
    byId("finder").onkeydown = (event) => this.onKey(event);
    // Some browsers give a button no focus when it is clicked, and the list would close before the click.
    byId("matches").onmousedown = (event) => event.preventDefault();
    byId("finder").addEventListener("focusout", (event) => {
      if (!byId("finder").contains(event.relatedTarget)) byId("matches").hidden = true;
    });
  }

  // For each item, its id and its values, each between two separators. Made at the first search.
  index() {
    this.texts ??= this.items.map(({ id, kind, row, street }) => {
      const values = kind.columns.map(([, cells]) => cells[row]);
      return folded(["", id, street, ...values, ""].join(BETWEEN_VALUES));
    });
    return this.texts;
  }

  // Those that have every word. An id that is the whole query comes first, and then such a value.
  find(query) {
    const whole = folded(query.trim());
    if (!whole) return [];
    const words = whole.split(/\s+/);
    const exact = BETWEEN_VALUES + whole + BETWEEN_VALUES;
    const byItsId = [];
    const byAValue = [];
    const inPart = [];
    this.index().forEach((text, k) => {
      if (!words.every((word) => text.includes(word))) return;
      const rank = text.startsWith(exact) ? byItsId : text.includes(exact) ? byAValue : inPart;
      rank.push(this.items[k]);
    });
    return [...byItsId, ...byAValue, ...inPart];
  }

  show(query) {
    this.matches = this.find(query);
    this.list(query);
    const highlighted = this.matches.length <= MOST_HIGHLIGHTED ? this.matches : [];
    this.map.highlight("matches", ...halos(highlighted, FOUND, { width: 9, size: 12 }));
    this.map.highlight("selection", ...halos(this.selection.items, SELECTED));
  }

  list(query) {
    const count = this.matches.length;
    const cut = count > MOST_LISTED ? `, of which these are the first ${MOST_LISTED}` : "";
    const status = count ? counted(count, "match", "matches") + cut : "Nothing matches";
    byId("match-count").textContent = status;
    byId("match-list").replaceChildren(...this.matches.slice(0, MOST_LISTED).map((item) => this.entry(item, query)));
    byId("matches").hidden = !query.trim();
  }

  // With the fact that matched, where the title does not show it.
  entry(item, query) {
    const made = button(item.title, () => this.choose(item));
    const word = folded(query.trim()).split(/\s+/).find((own) => !folded(item.title).includes(own));
    const column = word && item.kind.columns.find(([, cells]) => folded(String(cells[item.row] ?? "")).includes(word));
    if (column) made.append(element("small", {}, ...factsOf([column], item.row)));
    return made;
  }

  choose(item) {
    byId("search").focus();
    this.selection.goTo(item);
    byId("matches").hidden = true;
  }

  onKey(event) {
    const stops = [byId("search"), ...byId("match-list").children];
    const here = stops.indexOf(document.activeElement);
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      byId("matches").hidden = !this.matches.length;
      stops[here + step]?.focus();
    } else if (event.key === "Enter" && here === 0 && this.matches.length) {
      event.preventDefault();
      this.choose(this.matches[0]);
    } else if (event.key === "Escape") {
      byId("search").focus();
      byId("matches").hidden = true;
    }
  }
}
