// Keeps each table whole, so that no number is cut at the edge of a phone or of the paper.

const overflows = (table) => table.scrollWidth > table.parentElement.clientWidth + 1;

// A stacked row is a card, whose cells each repeat their column's heading.
function stack(table) {
  const headings = [...table.querySelectorAll("th")].map((heading) => heading.textContent);
  for (const cell of table.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex] ?? "";
  table.classList.add("stacked");
}

// A table that is too wide first gets both columns of the page, then smaller type, and at last becomes cards.
function fitTables() {
  const tables = [...document.querySelectorAll("section table")];
  for (const table of tables) {
    table.classList.remove("tight", "stacked");
    table.closest("section").classList.remove("widened");
  }
  for (const table of tables.filter(overflows)) table.closest("section").classList.add("widened");
  for (const table of tables.filter(overflows)) table.classList.add("tight");
  for (const table of tables.filter(overflows)) stack(table);
}

let fittedWidth = innerWidth;
addEventListener("resize", () => {
  // A phone's height changes whenever its address bar comes or goes.
  if (innerWidth !== fittedWidth) fitTables();
  fittedWidth = innerWidth;
});
paperListeners.push(fitTables);
