// The things that can be found and selected, in one form for every page with a map.

// One table, with a row for each item.
//   ids          its ids
//   title(row)   what the item is called
//   place(row)   {at} for a point, {lines} for lines, both, or neither
//   columns      [heading, cells], which a search reads
//   facts(row)   lines of text, by default those of the columns
//   street(row)  the street's name, if any
class Kind {
  constructor({ ids, title, place, columns = [], facts = (row) => factsOf(columns, row), street = () => null }) {
    Object.assign(this, { ids, title, place, columns, facts, street });
    this.items = ids.map((_, row) => new Item(this, row));
    this.byId = new Map(this.items.map((item) => [item.id, item]));
  }
}

class Item {
  constructor(kind, row) {
    this.kind = kind;
    this.row = row;
  }

  get id() {
    return this.kind.ids[this.row];
  }

  get title() {
    return this.kind.title(this.row);
  }

  get facts() {
    return this.kind.facts(this.row);
  }

  get street() {
    return this.kind.street(this.row);
  }

  get place() {
    return { at: null, lines: [], ...this.kind.place(this.row) };
  }

  // Its lines and its point, if it has any.
  get extent() {
    const { at, lines } = this.place;
    return at ? [at, ...lines] : lines;
  }
}

// A user's own columns are text, and a GIS writes its numbers with every digit.
const LONG_DECIMAL = /^-?\d+\.\d{9,}$/;
const shownCell = (cell) => shown(LONG_DECIMAL.test(cell) ? Number(cell) : cell);

function factsOf(columns, row) {
  const known = columns.filter(([, cells]) => cells[row] !== null);
  return known.map(([heading, cells]) => `${heading}: ${shownCell(cells[row])}`);
}

// `names` are those of its streets.
function pipeTitle(noun, id, names) {
  return names.length ? `${names.join(" / ")}, ${noun.toLowerCase()} ${id}` : `${noun} ${id}`;
}

// The lines and marks that pick some items out, for NetworkMap.highlight.
function halos(items, colour, { width = 13, size = 18, dashes } = {}) {
  const places = items.map((item) => item.place);
  const lines = places.flatMap((place) => place.lines).map((points) => ({ points, colour, width, dashes }));
  const marks = places.filter((place) => place.at).map(({ at }) => ({ at, colour, size, ring: size / 4 }));
  return [lines, marks];
}
