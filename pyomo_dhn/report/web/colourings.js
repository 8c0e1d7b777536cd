// How pipes get their colours. A scheme is {colour(arc), legend}, with an entry [text, colour] for each class.

const COLOURS = ["#30123b", "#4675ed", "#1bcfd4", "#52b82e", "#d1b819", "#fb7e21", "#c92903"];
// For up to so many sizes, from the narrowest. Dark and light ones alternate, so that neighbours differ.
const SIZE_COLOURS = [
  "#46327e", "#5b8ff9", "#0b7285", "#1bcfd4", "#2b7a1f", "#8cc63f", "#8a6d00",
  "#f2b705", "#b4500f", "#ff8f4d", "#c92903", "#f783ac", "#862e9c", "#4a1010",
];
const ACTIONS = { new: "#d93806", kept: "#4675ed", replaced: "#d1a000", abandoned: "#6b7280" };
// The upper end of each class, in per cent of the limit.
const NEARNESS = [
  [50, "up to 50 %", "#4675ed"],
  [75, "50 to 75 %", "#52b82e"],
  [90, "75 to 90 %", "#f2b705"],
  [100, "90 to 100 %", "#c92903"],
  [Infinity, "over 100 %", ALARM],
];

// The k-th of `count` colours, spread over a palette.
function spread(palette, k, count) {
  if (count > palette.length) return palette[k % palette.length];
  return palette[count > 1 ? Math.round((k * (palette.length - 1)) / (count - 1)) : 1];
}

// Up to one class for each colour, with about as many different values in each.
function classScheme(values, arcs) {
  const rounded = (value) => Number(value.toPrecision(3));
  const present = arcs.map((arc) => values[arc]).filter((value) => value !== null);
  const known = [...new Set(present.map(rounded))].sort((a, b) => a - b);
  const count = Math.min(known.length, COLOURS.length);
  const edge = (k) => Math.floor((k * known.length) / count);
  const classes = Array.from({ length: count }, (_, k) => ({
    low: known[edge(k)],
    high: known[edge(k + 1) - 1],
    colour: spread(COLOURS, k, count),
  }));
  const classOf = (value) => classes.find(({ high }) => value <= high);
  return {
    colour: (arc) => (values[arc] === null ? INK : classOf(rounded(values[arc])).colour),
    legend: classes.map(({ low, high, colour }) => [low === high ? shown(low) : `${shown(low)} to ${shown(high)}`, colour]),
  };
}

// One entry for each name, from the narrowest.
function pipeScheme(names, bores, arcs) {
  const byBore = [...arcs].sort((a, b) => bores[a] - bores[b]);
  const laid = [...new Set(byBore.map((arc) => names[arc]))];
  const palette = laid.length > COLOURS.length ? SIZE_COLOURS : COLOURS;
  const colours = new Map(laid.map((name, k) => [name, spread(palette, k, laid.length)]));
  return { colour: (arc) => colours.get(names[arc]), legend: [...colours] };
}

function actionScheme(actions) {
  const legend = Object.entries(ACTIONS).filter(([action]) => actions.includes(action));
  return { colour: (arc) => ACTIONS[actions[arc]], legend };
}

// The classes are the same for every design and period.
function nearnessScheme(percentages, arcs) {
  const colour = (arc) => (percentages[arc] === null ? INK : NEARNESS.find(([most]) => percentages[arc] <= most)[2]);
  const used = new Set(arcs.map(colour));
  const classes = [...NEARNESS.map(([, text, own]) => [text, own]), ["no limit", INK]];
  return { colour, legend: classes.filter(([, own]) => used.has(own) || (own !== ALARM && own !== INK)) };
}
