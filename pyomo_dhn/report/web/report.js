// Puts the report together.

const map = new NetworkMap(data.ground, [
  ...built.map((arc) => data.lines[arc]),
  ...data.places.producers,
  ...data.places.consumers,
]);
const selection = new Selection(map, (item) => editor.actions(item));
const search = new Search(kinds, map, selection);
const links = new Links(kinds, selection);
const editor = new ChangeEditor(map, selection, links);

function showNetwork() {
  const view = new NetworkView(byId("colouring").value, situation());
  map.show(view.lines(), view.marks());
  legend(view.legend());
}

function showSituation() {
  showNetwork();
  selection.refresh();
  drawProfile(situation());
  links.addTo(byId("critical"));
}

choice("colouring", "Colour by", Object.entries(data.colourings), "size", showNetwork);
if (data.situations.length > 1) {
  const periods = data.situations.map(({ name }, k) => [k, name]);
  choice("period", "Period or outage", periods, data.peak, showSituation);
}
links.addToPage();
showSituation();
if (data.cash) drawCash(data.cash);
if (data.year) drawYear(data.year);
if (data.days) drawDays(data.days);
if (data.history.length) drawHistory(data.history, data.bound);
else byId("history").remove();
