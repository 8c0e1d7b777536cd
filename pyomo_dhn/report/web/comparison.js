// The page of the commands `compare` and `sweep`.

const DIFFERENCES = {
  "the same": "#9aa3af",
  added: "#0a7d33",
  removed: "#d93806",
  wider: "#7b2cbf",
  narrower: "#1a8fe3",
  "another pipe": "#d1a000",
};

function difference(from, to, arc) {
  if (from.pipe[arc] === null) return "added";
  if (to.pipe[arc] === null) return "removed";
  if (to.size[arc] > from.size[arc]) return "wider";
  if (to.size[arc] < from.size[arc]) return "narrower";
  return from.pipe[arc] === to.pipe[arc] ? "the same" : "another pipe";
}

function comparedKinds() {
  const pointKind = (table, noun) => {
    const { ids, places } = data.points[table];
    return new Kind({ ids, title: (row) => `${noun} ${ids[row]}`, place: (row) => ({ at: places[row] }) });
  };
  const arcs = new Kind({
    ids: data.ids,
    title: (arc) => pipeTitle("Pipe", data.ids[arc], data.street_names[arc]),
    street: (arc) => data.street_names[arc].join(" / ") || null,
    place: (arc) => ({ lines: [data.lines[arc]] }),
    columns: data.variants.map(({ name, pipe }) => [name, pipe.map((own) => own ?? "not built")]),
  });
  return {
    consumers: pointKind("consumers", "Consumer"),
    producers: pointKind("producers", "Plant"),
    arcs,
    nodes: pointKind("nodes", "Node"),
  };
}

function showDifferences(map, kinds, from, to) {
  const laid = [...data.lines.keys()].filter((arc) => from.pipe[arc] !== null || to.pipe[arc] !== null);
  const arcsBy = grouped(laid, (arc) => difference(from, to, arc));
  const found = Object.keys(DIFFERENCES).filter((name) => arcsBy.has(name));
  const lines = found.flatMap((name) => arcsBy.get(name).map((arc) => {
    const isSame = name === "the same";
    const sizes = [from.pipe[arc], to.pipe[arc]].filter((pipe) => pipe !== null);
    return {
      points: data.lines[arc],
      colour: DIFFERENCES[name],
      width: isSame ? 1.5 : 3.5,
      label: isSame ? null : sizes.join(" to "),
      item: kinds.arcs.items[arc],
    };
  }));
  const plants = kinds.producers.items.filter(({ id }) => from.plants.includes(id) || to.plants.includes(id));
  const plantMark = (item) => ({ at: item.place.at, colour: PLANT, symbol: "▲", size: 26, label: item.id, item });
  map.show(lines, plants.map(plantMark));
  const metres = (name) => shown(Math.round(sum(arcsBy.get(name).map((arc) => data.length[arc]))));
  const entries = found.map((name) => [`${name}: ${metres(name)} m`, DIFFERENCES[name]]);
  legend([[`From ${from.name} to ${to.name}`], ...entries, ["plant", PLANT, "▲"]]);
}

function drawComparison() {
  const kinds = comparedKinds();
  const map = new NetworkMap(data.ground, [...data.lines, ...data.points.producers.places]);
  const selection = new Selection(map);
  new Search(kinds, map, selection);
  new Links(kinds, selection).addToPage();
  const chosen = (id) => data.variants[byId(id).value];
  const update = () => showDifferences(map, kinds, chosen("first"), chosen("second"));
  const names = data.variants.map(({ name }, k) => [k, name]);
  choice("first", "From", names, 0, update);
  choice("second", "to", names, Math.min(1, names.length - 1), update);
  update();
}

function drawSweep(plot) {
  const label = (value) => (typeof value === "string" ? plain(value) : value);
  const traces = plot.lines.map(({ name, x, y }) => ({ name: plain(name), x: x.map(label), y, mode: "lines+markers" }));
  chart("plot", traces, plot.x, plot.y, { showlegend: traces.length > 1 });
}

if (byId("map")) drawComparison();
if (data.plot) drawSweep(data.plot);
