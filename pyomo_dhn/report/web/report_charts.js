// The report's charts.

const TANK = "#8ecae6";
const PLANT_COLOURS = ["#2a9d8f", "#e9c46a", "#e76f51", "#7b5ea7", "#8a7f6d", "#d16ba5", "#52b82e", "#9b2226"];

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

function drawCash({ year, bars, lines }) {
  chart("cash", [
    ...bars.map(([name, y]) => ({ type: "bar", x: year, y, name })),
    ...lines.map(([name, y], k) => ({ x: year, y, name, mode: "lines", line: { color: INK, dash: k ? "dot" : "solid" } })),
  ], "year", data.currency, { barmode: "relative" });
}

function drawYear(year) {
  const x = middles(year.hours);
  const marker = { color: INK, size: x.length > 12 ? 3 : 6 };
  const delivered = { x, y: year.delivered_kw, name: "delivered", mode: "markers", marker };
  chart("year", [...heatBars(year, x, year.hours), delivered], "hours", "heat, kW", { barmode: "relative" });
}

function drawHistory(history, bound) {
  const traces = [["relaxed", "#8d96a3"], ["verified design", PLANT]].map(([name, color]) => {
    const steps = history.filter((step) => step.kind === name);
    return {
      name,
      x: steps.map((step) => step.seconds),
      y: steps.map((step) => step.objective),
      text: steps.map((step) => plain(step.step)),
      mode: "lines+markers",
      line: { shape: "hv", color },
    };
  });
  if (bound !== null) {
    const x = [0, history.at(-1).seconds];
    traces.push({ x, y: [bound, bound], name: "lower bound", mode: "lines", line: { dash: "dot", color: INK } });
  }
  chart("history", traces, "seconds", `cost less any revenue, ${data.currency}`);
}
