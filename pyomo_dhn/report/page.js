"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#30123b", "#4145ab", "#4675ed", "#39a2fc", "#1bcfd4", "#24c98b", "#7fc836", "#d1b819", "#fe9b2d", "#f36315", "#d93806", "#9e1001"];
// Each marker is an element of the page. Past this many, consumers keep their details but lose their dots.
const MOST_MARKERS = 3000;
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendDataToCloud", "sendChartToCloud"] };

// Plotly reads some HTML in labels, and users' text must stay text.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function labels(kind, details) {
  const names = Object.keys(details).filter((name) => name !== "id");
  return details.id.map((id, k) => {
    const lines = names.filter((name) => details[name][k] !== null).map((name) => `${plain(name)}: ${plain(details[name][k])}`);
    return [`<b>${kind} ${plain(id)}</b>`, ...lines].join("<br>");
  });
}

// All arcs of one colour and width are one path, which keeps a city responsive.
function path(arcs, color, width, lines = data.lines) {
  const x = [], y = [];
  for (const arc of arcs) {
    lines[arc].forEach((value, k) => (k % 2 ? y : x).push(value));
    x.push(null);
    y.push(null);
  }
  return { x, y, mode: "lines", line: { color, width }, hoverinfo: "skip", showlegend: false };
}

function middle(line, axis) {
  const last = line.length / 2 - 1, before = Math.floor((last - 1) / 2);
  return (line[2 * before + axis] + line[2 * before + 2 + axis]) / 2;
}

const unseen = { mode: "lines", line: { width: 0 }, showlegend: false };
const hover = { hoverinfo: "text", hoverlabel: { bgcolor: "white", font: { color: "#1d2530" }, align: "left" } };
const few = data.consumers.x.length <= MOST_MARKERS;
const points = [
  { ...unseen, ...hover, x: data.lines.map((l) => middle(l, 0)), y: data.lines.map((l) => middle(l, 1)), text: labels("arc", data.arcs) },
  {
    ...(few ? { mode: "markers" } : unseen), ...hover, name: "consumer", x: data.consumers.x, y: data.consumers.y,
    marker: { size: data.consumers.x.length > 400 ? 3 : 5, color: data.consumers.details.heat_kw.map((kw) => (kw > 0 ? "#1d2530" : "#b9c0ca")) },
    text: labels("consumer", data.consumers.details),
  },
  {
    mode: "markers", ...hover, name: "producer", x: data.producers.x, y: data.producers.y,
    marker: { size: 17, symbol: "triangle-up", color: "#0a7d33", line: { color: "white", width: 1.5 } },
    text: labels("producer", data.producers.details),
  },
];

function range(values) {
  const known = values.filter((value) => value !== null);
  return known.length ? [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))] : [0, 1];
}

// The first view fits what is built. Candidate streets may reach much further.
function view(axis, places) {
  const built = data.lines.flatMap((line, arc) => (data.values.size[arc] === null ? [] : line.filter((_, k) => k % 2 === axis)));
  const [low, high] = range([...built, ...places]), margin = 0.05 * (high - low) + 5;
  return [low - margin, high + margin];
}
const views = [view(0, data.producers.x), view(1, data.producers.y)];

const ground = [["street", "#eceef1", 5], ["obstacle", "#8db8dd", 2], ["building", "#b8ada0", 1]]
  .filter(([kind]) => data.background[kind].length)
  .map(([kind, color, width]) => path(data.background[kind].keys(), color, width, data.background[kind]));

function drawMap(colouring) {
  const values = data.values[colouring], [low, high] = range(values), widest = range(data.values.size)[1];
  const groups = new Map(), unbuilt = [];
  values.forEach((value, arc) => {
    if (value === null) return unbuilt.push(arc);
    const colour = Math.min(Math.floor((COLOURS.length * (value - low)) / (high - low || 1)), COLOURS.length - 1);
    const key = Math.round((4 * data.values.size[arc]) / widest) * 100 + colour;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(arc);
  });
  const pipes = [...groups].sort((a, b) => a[0] - b[0]).map(([key, arcs]) => path(arcs, COLOURS[key % 100], (few ? 1 : 0.4) + Math.floor(key / 100) * 0.9));
  const legend = {
    x: [null], y: [null], mode: "markers", hoverinfo: "skip", showlegend: false,
    marker: {
      color: [low], cmin: low, cmax: high > low ? high : low + 1, showscale: true,
      colorscale: COLOURS.flatMap((colour, k) => [[k / COLOURS.length, colour], [(k + 1) / COLOURS.length, colour]]),
      colorbar: { title: { text: data.colourings[colouring], side: "right" }, thickness: 14, len: 0.7 },
    },
  };
  Plotly.react("map", [...ground, path(unbuilt, "#c4c9d1", 1), ...pipes, ...points, legend], {
    margin: { l: 45, r: 10, t: 25, b: 40 }, dragmode: "pan", hovermode: "closest", uirevision: "kept",
    xaxis: { range: [...views[0]], zeroline: false, gridcolor: "#f2f4f7", title: { text: data.schematic ? "distance from the plant, m" : "m" } },
    yaxis: data.schematic ? { visible: false } : { range: [...views[1]], zeroline: false, gridcolor: "#f2f4f7", scaleanchor: "x" },
    legend: { orientation: "h", x: 0, y: 1.04 },
  }, { ...config, scrollZoom: true });
  for (const button of document.querySelectorAll("#colourings button")) button.setAttribute("aria-pressed", button.id === colouring);
}

for (const colouring of Object.keys(data.colourings)) {
  const button = Object.assign(document.createElement("button"), { id: colouring, textContent: colouring, onclick: () => drawMap(colouring) });
  document.getElementById("colourings").append(button);
}
drawMap("size");
if (data.schematic) document.getElementById("caption").append(" Not every node has coordinates, so this is a schematic.");

function chart(id, traces, x, y) {
  const axis = (text) => ({ title: { text }, gridcolor: "#e6e9ee", zeroline: false, automargin: true });
  Plotly.newPlot(id, traces, { margin: { l: 60, r: 10, t: 10, b: 45 }, xaxis: axis(x), yaxis: axis(y), showlegend: true, legend: { orientation: "h", y: 1.12 } }, config);
}

const along = { x: data.profile.distance_m, text: (data.profile.node || []).map(plain), mode: "lines+markers", marker: { size: 4 } };
chart("profile", [
  { ...along, y: data.profile.supply_kpa, name: "supply", line: { color: "#d93806" } },
  { ...along, y: data.profile.return_kpa, name: "return", line: { color: "#4145ab" } },
], "distance from the plant, m", "kPa above the plant's return");
document.getElementById("critical").textContent = `To the critical consumer, ${data.critical}, whose valve is widest open.`;

const steps = ["relaxed", "verified design"].map((kind) => {
  const found = data.history.filter((step) => step.kind === kind);
  return { x: found.map((s) => s.seconds), y: found.map((s) => s.objective), text: found.map((s) => plain(s.step)), name: kind, mode: "lines+markers", line: { shape: "hv", color: kind === "relaxed" ? "#8d96a3" : "#0a7d33" } };
});
if (data.bound !== null && data.history.length) {
  steps.push({ x: [0, data.history.at(-1).seconds], y: [data.bound, data.bound], name: "lower bound", mode: "lines", line: { dash: "dot", color: "#1d2530" } });
}
chart("history", steps, "seconds", "objective");
document.body.dataset.ready = "true";
