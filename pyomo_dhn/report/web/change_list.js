// The list of changes, and its file. A row is [table, id, column, value], and a change is one or two rows.

const CHANGE_COLUMNS = ["table", "id", "column", "value"];
// As `escaped` in case/text.py, whose reader takes the apostrophe off again. Python's white space is a little wider.
const FORMULA = /^['\t-\r\x1c-\x20\x85\p{Z}]*[=+\-@]/u;
const PLAIN_NUMBER = /^'*[+-](\p{Nd}+(\.\p{Nd}*)?|\.\p{Nd}+)([eE][+-]?\p{Nd}+)?$/u;

const setLaying = (table, id, laying) => [[table, id, "laying", laying]];
const setPipe = (id, pipe) => [["arcs", id, "new_pipe", pipe]];
const dropCustomer = (id) => [["consumers", id, "dropped", "true"]];
const requireCustomer = (id) => [["consumers", id, "dropped", "false"], ["consumers", id, "optional", "false"]];
const sameRows = (first, second) => JSON.stringify(first) === JSON.stringify(second);

// Whether the later row leaves nothing of the earlier. A forbidden arc has no size, and one with a size is laid.
function overrides([table, id, column, value], [earlierTable, earlierId, earlierColumn, earlierValue]) {
  if (table !== earlierTable || id !== earlierId) return false;
  const forbidsSized = value === "forbidden" && column === "laying" && earlierColumn === "new_pipe";
  const sizesForbidden = column === "new_pipe" && earlierColumn === "laying" && earlierValue === "forbidden";
  return column === earlierColumn || forbidsSized || sizesForbidden;
}

function csvCell(text) {
  const guarded = FORMULA.test(text) && !PLAIN_NUMBER.test(text) ? `'${text}` : text;
  return /[",\r\n]/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

class ChangeList {
  // Starts from the rows that the design was made with, all of them and in their order.
  constructor(rows) {
    this.changes = [];
    for (let k = 0; k < rows.length; ) {
      const count = sameRows(rows.slice(k, k + 2), requireCustomer(rows[k][1])) ? 2 : 1;
      this.changes.push({ rows: rows.slice(k, k + count), replaced: [], isDesigned: true });
      k += count;
    }
    this.saved = rows;
  }

  get rows() {
    return this.changes.flatMap((change) => change.rows);
  }

  get isSaved() {
    return sameRows(this.rows, this.saved);
  }

  find(rows) {
    return this.changes.findLast((change) => sameRows(change.rows, rows));
  }

  add(rows) {
    const isOverridden = (change) => change.rows.some((earlier) => rows.some((row) => overrides(row, earlier)));
    const replaced = this.changes.filter(isOverridden);
    this.changes = [...this.changes.filter((change) => !isOverridden(change)), { rows, replaced, isDesigned: false }];
  }

  // What the change replaced holds again.
  undo(change) {
    this.changes.splice(this.changes.indexOf(change), 1, ...change.replaced);
  }

  csv() {
    return [CHANGE_COLUMNS, ...this.rows].map((row) => `${row.map(csvCell).join(",")}\n`).join("");
  }
}
