// The controls that make changes, the list that undoes and saves them, and their marks on the map.

const CHANGES_FILE = "changes.csv";
const FORBIDDEN = "#ff6b6b";
const REQUIRED = "#69db7c";
const OTHERWISE_CHANGED = "#74c0fc";
// A download has begun by then.
const DOWNLOAD_MS = 60_000;

// What a change does, in words, and its colour.
function meaning(rows) {
  const [table, id, column, value] = rows[0];
  if (sameRows(rows, requireCustomer(id))) return ["must be connected", REQUIRED];
  if (sameRows(rows, dropCustomer(id))) return ["dropped", FORBIDDEN];
  if (sameRows(rows, setLaying(table, id, "forbidden"))) return ["forbidden", FORBIDDEN];
  if (sameRows(rows, setLaying(table, id, "required"))) return ["required", REQUIRED];
  if (column === "new_pipe" && value) return [`laid as ${value}`, OTHERWISE_CHANGED];
  return [`${column} is ${value || "empty"}`, OTHERWISE_CHANGED];
}

class ChangeEditor {
  constructor(map, selection, links) {
    this.map = map;
    this.selection = selection;
    this.links = links;
    this.list = new ChangeList(data.changes);
    byId("save-changes").onclick = () => this.save();
    addEventListener("beforeunload", (event) => this.list.isSaved || event.preventDefault());
    this.refresh();
  }

  // The controls among an item's details.
  actions({ kind, row, id }) {
    if (kind === kinds.consumers) {
      return [this.group("Customer", this.toggle("Drop", dropCustomer(id)), this.toggle("Require", requireCustomer(id)))];
    }
    if (kind === kinds.streets) return [this.layingGroup("Whole street", "streets", id)];
    if (kind !== kinds.arcs) return [];
    const streets = streetsOf[row].map((street) => kinds.streets.items[street]);
    return [
      ...streets.map((street) => this.layingGroup(this.links.to(street, street.title), "streets", street.id)),
      this.layingGroup("This section", "arcs", id),
      ...(data.catalogue.length ? [this.group("Size", this.sizeList(row, id))] : []),
    ];
  }

  group(name, ...controls) {
    const made = element("div", { className: "actions" }, element("span", {}, name), ...controls);
    made.setAttribute("role", "group");
    made.setAttribute("aria-label", made.firstChild.textContent);
    return made;
  }

  layingGroup(name, table, id) {
    const forbid = this.toggle("Forbid", setLaying(table, id, "forbidden"));
    const require = this.toggle("Require", setLaying(table, id, "required"));
    return this.group(name, forbid, require);
  }

  // A button that makes a change, and undoes it when pressed again.
  toggle(text, rows) {
    const change = this.list.find(rows);
    const made = button(text, () => (change ? this.undo(change) : this.add(rows)));
    made.setAttribute("aria-pressed", Boolean(change));
    return made;
  }

  // The pipes of the catalogue that may lie on this arc.
  sizeList(arc, id) {
    const unfit = serviceArcs.has(arc) ? "main" : "service";
    const names = data.catalogue.filter(({ use }) => use !== unfit).map(({ name }) => name);
    const chosen = () => names.find((name) => this.list.find(setPipe(id, name)));
    const onchange = ({ target }) => {
      if (target.value) this.list.add(setPipe(id, target.value));
      else while (chosen()) this.list.undo(this.list.find(setPipe(id, chosen())));
      this.refresh();
    };
    const options = [["", "left to the design"], ...names.map((name) => [name, name])];
    return optionList(options, chosen() ?? "", { onchange, ariaLabel: "Size" });
  }

  add(rows) {
    this.list.add(rows);
    this.refresh();
  }

  undo(change) {
    this.list.undo(change);
    this.refresh();
  }

  save() {
    const href = URL.createObjectURL(new Blob([this.list.csv()], { type: "text/csv;charset=utf-8" }));
    element("a", { href, download: CHANGES_FILE }).click();
    setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
    this.list.saved = this.list.rows;
    this.refresh();
  }

  refresh() {
    const { changes, isSaved } = this.list;
    const isAsDesigned = sameRows(this.list.rows, data.changes);
    byId("change-list").replaceChildren(...changes.map((change) => this.entry(change)));
    byId("changes").classList.toggle("screen", !changes.length);
    byId("no-changes").hidden = changes.length > 0;
    byId("saving").hidden = !changes.length && isAsDesigned && isSaved;
    byId("unsaved").hidden = isSaved;
    this.highlight();
    this.selection.refresh();
  }

  entry(change) {
    const [table, id] = change.rows[0];
    const [words, colour] = meaning(change.rows);
    const item = this.links.find(id, table);
    const name = item ? this.links.to(item, item.title) : `${table} ${id}`;
    const state = element("small", {}, change.isDesigned ? "in this design" : "not yet designed");
    const undo = button("Undo", () => {
      this.undo(change);
      byId("changes").focus({ preventScroll: true });
    }, "screen");
    return element("li", {}, sample(colour), name, `: ${words} `, state, undo);
  }

  // Single arcs lie above their streets, as they win over them.
  highlight() {
    const isOfStreet = (change) => change.rows[0][0] === "streets";
    const inOrder = [...this.list.changes].sort((a, b) => isOfStreet(b) - isOfStreet(a));
    const colours = new Map();
    for (const { rows } of inOrder) {
      const item = this.links.find(rows[0][1], rows[0][0]);
      if (!item) continue;
      const parts = item.kind === kinds.streets ? data.streets[item.row].arcs.map((arc) => kinds.arcs.items[arc]) : [item];
      for (const part of parts) colours.set(part, meaning(rows)[1]);
    }
    const drawn = [...colours].map(([item, colour]) => halos([item], colour, { width: 18, size: 20, dashes: "4 3" }));
    this.map.highlight("changes", drawn.flatMap(([lines]) => lines), drawn.flatMap(([, marks]) => marks));
  }
}
