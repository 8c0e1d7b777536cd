// Turns the ids in tables and in sentences into links to the map.

// The words after which a sentence gives ids, and the table that those are in.
const NOUNS = [
  [/\b(arcs?|pipes?):? $/i, "arcs"],
  [/\b(consumers?|customers?|buildings?|plots of|in no figure)[:,]? $/i, "consumers"],
  [/\b(producers?|plants?)[:,]? $|producers\.csv: (at )?$/i, "producers"],
  [/\bnodes?:? $/i, "nodes"],
  [/\bpumps?:? $/i, "pumps"],
  [/\bheat exchangers?:? $/i, "heat_exchangers"],
  [/\btanks?:? $/i, "storages"],
];
// What stands between two ids of a list. An id may have a remark in brackets.
const LIST_GAP = /^( \([^()]*\))?(, | and )$/;
const LIST_END = /^ more\b/;
// No word or number looks like this, so it is an id wherever it stands.
const UNMISTAKABLE = /\p{L}.*[\d_]/u;
const WORD_CHARACTER = /[\p{L}\p{N}_]/u;
const INSIDE_A_NUMBER = /^\d[.,]\d$/;

class Links {
  constructor(kinds, selection) {
    this.kinds = kinds;
    this.selection = selection;
    const ids = Object.values(kinds).flatMap((kind) => kind.ids);
    this.longestId = ids.reduce((most, id) => Math.max(most, id.length), 0);
  }

  // A pipe is named by its street.
  to(item, text = item.street ? `${item.street} (${item.id})` : item.id) {
    const onclick = (event) => {
      event.preventDefault();
      this.selection.goTo(item);
    };
    return element("a", { href: "#map", onclick }, text);
  }

  // Without a table, in whichever has that id.
  find(id, table) {
    const kinds = table ? [this.kinds[table]] : Object.values(this.kinds);
    return kinds.map((kind) => kind?.byId.get(id)).find((item) => item?.extent.length);
  }

  // A cell with `data-table` begins with an id, which is its `data-id`. The others are read as sentences.
  addToPage() {
    for (const cell of document.querySelectorAll("td[data-table]")) {
      const { table, id } = cell.dataset;
      const item = this.find(id, table);
      if (item) cell.replaceChildren(this.to(item), cell.textContent.slice(id.length));
    }
    const prose = document.querySelectorAll("td:not([data-table], .number), .variants td, section p, section li");
    for (const holder of prose) if (!holder.children.length && !holder.closest(".of-map")) this.addTo(holder);
  }

  addTo(holder) {
    const text = holder.textContent;
    const parts = [];
    let done = 0;
    let listed = null;
    for (let start = 0; start < text.length; start++) {
      if (!isBoundary(text, start)) continue;
      const before = text.slice(done, start);
      const table = listed && LIST_GAP.test(before) ? listed : NOUNS.find(([noun]) => noun.test(before))?.[1];
      const item = this.longestAt(text, start, table);
      if (!item) continue;
      parts.push(before, this.to(item));
      listed = table;
      done = start + item.id.length;
      start = done;
    }
    if (parts.length) holder.replaceChildren(...parts, text.slice(done));
  }

  // The item whose id starts here. An id that may be a plain word or number counts only where `table` is expected.
  longestAt(text, start, table) {
    for (let end = Math.min(text.length, start + this.longestId); end > start; end--) {
      if (!isBoundary(text, end) || LIST_END.test(text.slice(end))) continue;
      const id = text.slice(start, end);
      const item = (table && this.find(id, table)) || (UNMISTAKABLE.test(id) && this.find(id));
      if (item) return item;
    }
    return null;
  }
}

// Whether an id may begin or end before this character.
function isBoundary(text, position) {
  const isInWord = WORD_CHARACTER.test(text[position - 1] ?? "") && WORD_CHARACTER.test(text[position] ?? "");
  const isInNumber = [1, 2].some((back) => INSIDE_A_NUMBER.test(text.slice(position - back, position - back + 3)));
  return !isInWord && !isInNumber;
}
