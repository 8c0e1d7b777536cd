const CHANGES = { "the same": "#9aa3af", added: "#0a7d33", removed: "#d93806", wider: "#7b2cbf", narrower: "#1a8fe3", "another pipe": "#d1a000" };

function compare(map, first, second) {
  const [a, b] = [data.variants[first], data.variants[second]], metres = {};
  const lines = [...data.lines.keys()].filter((arc) => a.pipe[arc] !== null || b.pipe[arc] !== null).map((arc) => {
    const change = a.pipe[arc] === null ? "added" : b.pipe[arc] === null ? "removed"
      : b.size[arc] > a.size[arc] ? "wider" : b.size[arc] < a.size[arc] ? "narrower" : a.pipe[arc] === b.pipe[arc] ? "the same" : "another pipe";
    metres[change] = (metres[change] || 0) + data.length[arc];
    const tip = () => [`Pipe ${data.ids[arc]}`, ...[a, b].map((variant) => `${variant.name}: ${variant.pipe[arc] ?? "not built"}`)];
    return { points: data.lines[arc], colour: CHANGES[change], width: change === "the same" ? 1.5 : 3.5, tip };
  });
  map.show(lines.sort((p, q) => p.width - q.width), [...a.plants, ...b.plants].map((at) => ({ at, colour: PLANT, symbol: "▲", size: 30 })));
  legend([
    [`From ${a.name} to ${b.name}`],
    ...Object.entries(CHANGES).filter(([change]) => change in metres).map(([change, colour]) => [`${change}: ${shown(Math.round(metres[change]))} m`, colour]),
    ["plant", PLANT, "▲"],
  ]);
}

if (byId("map")) {
  const map = new NetworkMap(data.ground, [...data.lines, ...data.variants[0].plants]), names = data.variants.map((variant, k) => [k, variant.name]);
  const update = () => compare(map, first.value, second.value);
  const first = choice("first", "From", names, 0, update), second = choice("second", "to", names, Math.min(1, names.length - 1), update);
  update();
}
if (data.plot) {
  const label = (value) => (typeof value === "string" ? plain(value) : value);
  chart("plot", data.plot.lines.map(({ name, x, y }) => ({ name: plain(name), x: x.map(label), y, mode: "lines+markers" })), data.plot.x, data.plot.y, { showlegend: data.plot.lines.length > 1 });
}
document.body.dataset.ready = "true";
