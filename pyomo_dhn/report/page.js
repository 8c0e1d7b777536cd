const COLOURS = ["#30123b", "#4675ed", "#1bcfd4", "#52b82e", "#d1b819", "#fb7e21", "#c92903"];
const ACTIONS = { new: "#d93806", kept: "#4675ed", replaced: "#d1a000", abandoned: "#6b7280" };
const ROUTE = "#d5c7ff", LEFT_OUT = "#9b2226", IDLE = "#8a7f6d", OUT = "#000000", LATER = "#f0d9b5";
const TITLES = { arcs: "Pipe", consumers: "Consumer", producers: "Plant" };
const STATION = "#005f99", TANK = "#8ecae6";
const PLANT_COLOURS = ["#2a9d8f", "#e9c46a", "#e76f51", "#7b5ea7", "#8a7f6d", "#d16ba5", "#52b82e", "#9b2226"];
const colourings = { ...data.colourings, density: "heat density, MWh/m a year", action: "new, kept or replaced" };

const built = [...data.lines.keys()].filter((arc) => data.fixed.size[arc] !== null);
const widest = built.reduce((most, arc) => Math.max(most, data.fixed.size[arc]), 0);
const crowded = data.served.length > 2000;
const map = new NetworkMap(data.ground, [...built.map((arc) => data.lines[arc]), ...data.places.producers, ...data.places.consumers]);
const colouring = choice("colouring", "Colour by", Object.entries(colourings), "size", update);
const period = data.situations.length > 1 && choice("period", "Period or outage", data.situations.map((s, k) => [k, s.name]), data.peak, update);

// Up to one class for each colour, with about as many different values in each.
function classes(values, arcs) {
  const rounded = (value) => Number(value.toPrecision(3));
  const known = [...new Set(arcs.map((arc) => values[arc]).filter((value) => value !== null).map(rounded))].sort((a, b) => a - b);
  const count = Math.min(known.length, COLOURS.length), edge = (k) => Math.floor((k * known.length) / count);
  const groups = Array.from({ length: count }, (_, k) => ({
    low: known[edge(k)], high: known[edge(k + 1) - 1], colour: COLOURS[count > 1 ? Math.round((k * (COLOURS.length - 1)) / (count - 1)) : 1],
  }));
  return {
    colour: (value) => (value === null ? INK : groups.find((group) => rounded(value) <= group.high).colour),
    legend: groups.map(({ low, high, colour }) => [low === high ? shown(low) : `${shown(low)} to ${shown(high)}`, colour]),
  };
}

// Of the middle segment of a line.
function middle(points) {
  const k = 2 * Math.floor((points.length - 2) / 4);
  return [(points[k] + points[k + 2]) / 2, (points[k + 1] + points[k + 3]) / 2];
}

const facts = (columns, row) => columns.filter(([, cells]) => cells[row] !== null).map(([name, cells]) => `${name}: ${shown(cells[row])}`);

// An element without a place has no mark.
function equipmentMarks({ title, symbol, ids, installed, details }, places) {
  const marks = ids.map((id, k) => ({
    at: places[k], colour: installed[k] ? STATION : GREY, symbol, size: 24, tip: () => [`${title} ${id}`, ...facts(details, k)],
  }));
  return marks.filter((mark) => mark.at);
}

function equipmentLegend({ noun, symbol, installed }) {
  const entries = [[noun, STATION, symbol]];
  if (installed.includes(false)) entries.push([`${noun} not installed`, GREY, symbol]);
  return entries;
}

function update() {
  const now = data.situations[period ? period.value : 0], values = data.fixed[colouring.value] || now.values[colouring.value];
  const isOut = (table, row) => now.outage?.[table]?.includes(row);
  const tip = (table, row) => () => [
    `${TITLES[table]} ${data.ids[table][row]}`,
    ...(isOut(table, row) ? [`OUT OF SERVICE in ${now.name}`] : []),
    ...now.exceeded.filter(([kind, k]) => kind === table && k === row).map((over) => `EXCEEDED: ${over[2]}`),
    ...facts([...data.details[table], ...now.details[table]], row),
  ];
  const byAction = colouring.value === "action";
  const idle = new Set(data.fixed[colouring.value] ? [] : now.idle), flowing = built.filter((arc) => !idle.has(arc));
  const unlaid = new Set(colouring.value === "year" ? [] : now.unlaid);
  const kept = colouring.value === "year" && built.some((arc) => values[arc] === null);
  const failed = built.filter((arc) => isOut("arcs", arc)), anyOut = failed.length || now.outage?.producers.length;
  const colourOf = (arc) => (unlaid.has(arc) ? LATER : isOut("arcs", arc) ? OUT : idle.has(arc) ? IDLE : scheme.colour(values[arc]));
  const scheme = byAction ? { colour: (action) => ACTIONS[action], legend: Object.entries(ACTIONS).filter(([action]) => values.includes(action)) } : classes(values, flowing);
  const width = (arc) => (crowded ? 0.7 : 1.5) + 0.9 * Math.round((4 * data.fixed.size[arc]) / widest);
  const line = (arc, colour, thickness) => ({ points: data.lines[arc], colour, width: thickness, tip: tip("arcs", arc) });
  const unbuilt = [...data.lines.keys()].filter((arc) => data.fixed.size[arc] === null);
  const route = (now.profile.arc || []).filter((arc) => arc !== null);
  const leftOut = data.served.includes(false);
  map.show([
    ...unbuilt.map((arc) => (byAction && values[arc] ? line(arc, ACTIONS.abandoned, 2) : line(arc, GREY, 0.8))),
    ...route.map((arc) => line(arc, ROUTE, 16)),
    ...now.exceeded.filter(([table]) => table === "arcs").map(([, arc]) => line(arc, ALARM, 10)),
    ...built.map((arc) => line(arc, colourOf(arc), width(arc))).sort((a, b) => a.width - b.width),
  ], [
    ...data.places.consumers.map((at, k) => ({ at, tip: tip("consumers", k), ...(data.served[k] ? { colour: INK, size: crowded ? 1.5 : 4 } : { colour: LEFT_OUT, symbol: "×", size: crowded ? 9 : 16 }) })),
    ...data.places.producers.map((at, k) => ({ at, tip: tip("producers", k), colour: isOut("producers", k) ? GREY : PLANT, symbol: "▲", size: 30 })),
    ...[...failed.map((arc) => middle(data.lines[arc])), ...(now.outage?.producers || []).map((k) => data.places.producers[k])]
      .map((at) => ({ at, colour: OUT, symbol: "⊘", size: 30 })),
    ...Object.entries(now.equipment).flatMap(([table, kind]) => equipmentMarks(kind, data.places[table])),
    ...now.exceeded.filter(([table]) => table !== "arcs").map(([table, k, limit]) => ({ at: data.places[table][k], colour: ALARM, symbol: "○", size: 46, tip: table === "nodes" && (() => [`EXCEEDED: ${limit}`]) })),
  ]);
  const title = colourings[colouring.value];
  legend([
    [title[0].toUpperCase() + title.slice(1) + (period && !data.fixed[colouring.value] ? `, in ${now.name}` : "")], ...scheme.legend,
    ...[
      kept && ["in the ground", INK], unlaid.size && ["laid later", LATER],
      idle.size && ["idle", IDLE], anyOut && ["out of service", OUT, "⊘"],
      now.outage && [`${now.name} serves ${shown(100 * now.outage.share)} % of the peak demand`],
      unbuilt.length && ["not built", GREY], route.length && ["critical route", ROUTE], now.exceeded.length && ["limit exceeded", ALARM],
      ["plant", PLANT, "▲"], ["consumer", INK, "▪"], leftOut && ["not connected", LEFT_OUT, "×"],
      ...Object.values(now.equipment).flatMap(equipmentLegend),
    ].filter(Boolean),
  ]);
  drawProfile(now);
}

function drawProfile(now) {
  const { profile, critical, name } = now;
  const along = { x: profile.distance_m, text: (profile.node || []).map(plain), mode: "lines+markers", marker: { size: 4 } };
  const gauge = "least_kpa" in profile, known = (column) => gauge && column.some((value) => value !== null);
  const limit = (y, name) => known(y) && { x: profile.distance_m, y, name, mode: "lines", line: { color: ALARM, dash: name === "highest allowed" ? "dash" : "dot", width: 1 } };
  const terrain = known(profile.height_m) && { x: profile.distance_m, y: profile.height_m, name: "ground", yaxis: "y2", mode: "lines", line: { color: IDLE } };
  chart("profile", [
    ...[terrain, limit(profile.most_kpa, "highest allowed"), limit(profile.least_kpa, "least allowed")].filter(Boolean),
    { ...along, y: profile.supply_kpa, name: "supply", line: { color: "#d93806" } },
    { ...along, y: profile.return_kpa, name: "return", line: { color: "#4145ab" } },
    ...[["pump", "circle"], ["heat exchanger", "diamond"]].map(([kind, symbol]) => {
      const at = (column) => (column || []).filter((_, k) => profile.station[k]?.startsWith(kind));
      return { x: at(profile.distance_m), y: at(profile.supply_kpa), text: at(profile.station).map(plain), name: kind, mode: "markers", marker: { symbol, size: 12, color: STATION } };
    }).filter(({ x }) => x.length),
  ], "distance from the plant, m", gauge ? "gauge pressure, kPa" : "kPa above the plant's return",
  terrain ? { yaxis2: { title: { text: "height, m" }, overlaying: "y", side: "right", showgrid: false, automargin: true } } : {});
  byId("critical").textContent = critical === null ? "No heat is delivered."
    : `Along the critical route${name === null ? "" : ` in ${name}`}: to consumer ${critical}, which has the least pressure to spare.`
      + (now.equipment.heat_exchangers && !gauge ? " Behind a heat exchanger, pressures are above the return there." : "");
}

// Of bars that stand side by side.
const middles = (widths) => widths.map((own, k) => widths.slice(0, k).reduce((a, b) => a + b, own / 2));

// Each plant and tank has one colour in every chart.
function heatBars({ plants, tanks, id }, x, width) {
  const colours = [...plants.map((_, k) => PLANT_COLOURS[k % PLANT_COLOURS.length]), ...tanks.map(() => TANK)];
  return [...plants, ...tanks].map(([name, y], k) => (
    { type: "bar", x, y, width, name: plain(name), hovertext: id.map(plain), marker: { color: colours[k] } }));
}

function drawDays(days) {
  const { day, step_h: steps, hours } = days, x = middles(steps), ends = x.map((middle, k) => middle + steps[k] / 2);
  const spans = [...new Set(day)].map((name) => ({ name, first: day.indexOf(name), last: day.lastIndexOf(name) }));
  const start = ({ first }) => ends[first] - steps[first];
  const title = ({ name, first }) => plain(name) + (hours[first] ? `<br>${shown(hours[first] / steps[first])} days` : "");
  // A day begins with the content that it ends with, and a gap parts it from the next.
  const content = ([name, kwh]) => ({
    x: spans.flatMap((span) => [start(span), ...ends.slice(span.first, span.last + 1), null]),
    y: spans.flatMap(({ first, last }) => [kwh[last], ...kwh.slice(first, last + 1), null]),
    name: `in ${plain(name)}`, yaxis: "y2", mode: "lines", line: { color: STATION, dash: "dot" },
  });
  chart("days", [
    ...heatBars(days, x, steps),
    { x, y: days.delivered_kw, name: "delivered", mode: "markers", marker: { color: INK, size: 5 } },
    ...days.stored.map(content),
  ], "", "heat, kW", {
    barmode: "relative",
    xaxis: { tickvals: spans.map((span) => (start(span) + ends[span.last]) / 2), ticktext: spans.map(title), showgrid: false, automargin: true },
    yaxis2: { title: { text: "stored, kWh" }, overlaying: "y", side: "right", showgrid: false, zeroline: false, rangemode: "tozero", automargin: true, exponentformat: "none", separatethousands: true, tickmode: "auto" },
    shapes: spans.slice(1).map((span) => ({ type: "line", x0: start(span), x1: start(span), yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1 } })),
  });
}

update();
if (data.cash) {
  chart("cash", [
    ...data.cash.bars.map(([name, y]) => ({ type: "bar", x: data.cash.year, y, name })),
    ...data.cash.lines.map(([name, y], k) => ({ x: data.cash.year, y, name, mode: "lines", line: { color: INK, dash: k ? "dot" : "solid" } })),
  ], "year", data.currency, { barmode: "relative" });
}
if (data.year) {
  const { hours } = data.year, x = middles(hours);
  chart("year", [
    ...heatBars(data.year, x, hours),
    { x, y: data.year.delivered_kw, name: "delivered", mode: "markers", marker: { color: INK, size: hours.length > 12 ? 3 : 6 } },
  ], "hours", "heat, kW", { barmode: "relative" });
}
if (data.days) drawDays(data.days);
const steps = ["relaxed", "verified design"].map((kind) => {
  const found = data.history.filter((step) => step.kind === kind);
  return { x: found.map((s) => s.seconds), y: found.map((s) => s.objective), text: found.map((s) => plain(s.step)), name: kind, mode: "lines+markers", line: { shape: "hv", color: kind === "relaxed" ? "#8d96a3" : PLANT } };
});
if (data.bound !== null && data.history.length) {
  steps.push({ x: [0, data.history.at(-1).seconds], y: [data.bound, data.bound], name: "lower bound", mode: "lines", line: { dash: "dot", color: INK } });
}
if (data.history.length) chart("history", steps, "seconds", `cost less any revenue, ${data.currency}`);
else byId("history").remove();
document.body.dataset.ready = "true";
