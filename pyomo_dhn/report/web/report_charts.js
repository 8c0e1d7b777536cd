// The report's charts.

const TANK = "#8ecae6";
const PLANT_COLOURS = ["#2a9d8f", "#e9c46a", "#e76f51", "#7b5ea7", "#8a7f6d", "#d16ba5", "#52b82e", "#9b2226"];

const STATION_SYMBOLS = { pump: "circle", "heat exchanger": "diamond" };
const RIGHT_AXIS = { overlaying: "y", side: "right", showgrid: false, automargin: true };

const hasValues = (column) => Boolean(column?.some((value) => value !== null));

function pressureTraces(profile) {
  const text = (profile.node ?? []).map(plain);
  const points = { x: profile.distance_m, text, mode: "lines+markers", marker: { size: 4 } };
  return [
    { ...points, y: profile.supply_kpa, name: "supply", line: { color: "#d93806" } },
    { ...points, y: profile.return_kpa, name: "return", line: { color: "#4145ab" } },
  ];
}

// The ground and the limits, which only a profile of gauge pressures has.
function surroundingTraces(profile) {
  const limit = (dash) => ({ color: ALARM, dash, width: 1 });
  const traces = [
    { y: profile.height_m, name: "ground", yaxis: "y2", line: { color: IDLE } },
    { y: profile.most_kpa, name: "highest allowed", line: limit("dash") },
    { y: profile.least_kpa, name: "least allowed", line: limit("dot") },
  ];
  return traces.filter(({ y }) => hasValues(y)).map((trace) => ({ ...trace, x: profile.distance_m, mode: "lines" }));
}

function stationTraces(profile) {
  const traces = Object.entries(STATION_SYMBOLS).map(([name, symbol]) => {
    const atStations = (column = []) => column.filter((_, k) => profile.station[k]?.startsWith(name));
    return {
      name,
      x: atStations(profile.distance_m),
      y: atStations(profile.supply_kpa),
      text: atStations(profile.station).map(plain),
      mode: "markers",
      marker: { symbol, size: 12, color: STATION },
    };
  });
  return traces.filter(({ x }) => x.length);
}

function profileCaption({ critical, name, equipment }, isGauge) {
  if (critical === null) return "No heat is delivered.";
  const period = name === null ? "" : ` in ${name}`;
  const route = `Along the critical route${period}: to consumer ${critical}, which has the least pressure to spare.`;
  const behind = " Behind a heat exchanger, pressures are above the return there.";
  return equipment.heat_exchangers && !isGauge ? route + behind : route;
}

function drawProfile(now) {
  const { profile } = now;
  const isGauge = "least_kpa" in profile;
  const traces = [...surroundingTraces(profile), ...pressureTraces(profile), ...stationTraces(profile)];
  const pressure = isGauge ? "gauge pressure, kPa" : "kPa above the plant's return";
  const layout = hasValues(profile.height_m) ? { yaxis2: { ...RIGHT_AXIS, title: { text: "height, m" } } } : {};
  chart("profile", traces, "distance from the plant, m", pressure, layout);
  byId("critical").textContent = profileCaption(now, isGauge);
}

// Of bars that stand side by side.
const middles = (widths) => widths.map((own, k) => sum(widths.slice(0, k)) + own / 2);

// Each plant and tank has one colour in every chart.
function heatBars({ plants, tanks, id }, x, width) {
  const colours = [...plants.map((_, k) => PLANT_COLOURS[k % PLANT_COLOURS.length]), ...tanks.map(() => TANK)];
  const bars = { type: "bar", x, width, hovertext: id.map(plain) };
  return [...plants, ...tanks].map(([name, y], k) => ({ ...bars, y, name: plain(name), marker: { color: colours[k] } }));
}

function drawDays(days) {
  const { day, step_h: steps, hours } = days;
  const x = middles(steps);
  const ends = x.map((centre, k) => centre + steps[k] / 2);
  const spans = [...new Set(day)].map((name) => ({ name, first: day.indexOf(name), last: day.lastIndexOf(name) }));
  const start = ({ first }) => ends[first] - steps[first];
  const title = ({ name, first }) => plain(name) + (hours[first] ? `<br>${shown(hours[first] / steps[first])} days` : "");
  // A day begins with the content that it ends with, and a gap parts it from the next.
  const content = ([name, kwh]) => ({
    x: spans.flatMap((span) => [start(span), ...ends.slice(span.first, span.last + 1), null]),
    y: spans.flatMap(({ first, last }) => [kwh[last], ...kwh.slice(first, last + 1), null]),
    name: `in ${plain(name)}`,
    yaxis: "y2",
    mode: "lines",
    line: { color: STATION, dash: "dot" },
  });
  const divider = (at) => ({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1 } });
  const delivered = { x, y: days.delivered_kw, name: "delivered", mode: "markers", marker: { color: INK, size: 5 } };
  const tickvals = spans.map((span) => (start(span) + ends[span.last]) / 2);
  chart("days", [...heatBars(days, x, steps), delivered, ...days.stored.map(content)], "", "heat, kW", {
    barmode: "relative",
    xaxis: { tickvals, ticktext: spans.map(title), showgrid: false, automargin: true },
    yaxis2: { ...axis("stored, kWh"), ...RIGHT_AXIS, rangemode: "tozero", tickmode: "auto" },
    shapes: spans.slice(1).map(start).map(divider),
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
