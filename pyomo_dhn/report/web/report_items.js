// The report's items: arcs, consumers, plants, equipment, streets and nodes.

// The period or outage that the map shows.
const situation = () => data.situations[byId("period")?.value ?? 0];
const isBuilt = (arc) => data.fixed.size[arc] !== null;
const isOut = (table, row) => situation().outage?.[table]?.includes(row);
const metresOf = (arcs) => `${shown(Math.round(sum(arcs.map((arc) => data.lengths[arc]))))} m`;

const serviceArcs = new Set(data.service_arcs);
// The names of each arc's streets, and the streets that a change on it can name.
const streetNames = (arc) => data.street_names[arc];
const streetsOf = data.lines.map(() => []);
data.streets.forEach((street, row) => street.offered_on.forEach((arc) => streetsOf[arc].push(row)));
// How many consumers each arc of a service leads to.
const servedBy = grouped(data.services.flat(), (arc) => arc);

function alarms(table, row) {
  const now = situation();
  const exceeded = now.exceeded.filter(([own, k]) => own === table && k === row);
  const outage = isOut(table, row) ? [`OUT OF SERVICE in ${now.name}`] : [];
  return [...outage, ...exceeded.map(([, , limit]) => `EXCEEDED: ${limit}`)];
}

// What is wrong comes first, then the design, its operation, and at last the user's own columns.
function mainFacts(table, row) {
  const { design, others } = data.details[table];
  const isRunning = table !== "arcs" || isBuilt(row);
  const operation = isRunning ? situation().details[table] ?? [] : [];
  return [...alarms(table, row), ...factsOf([...design, ...operation, ...others], row)];
}

function serviceFacts(consumer) {
  const arcs = data.services[consumer];
  if (!arcs.length) return [];
  const sizes = [...new Set(arcs.map((arc) => data.pipes[arc]))].join(", ");
  const others = servedBy.get(arcs.at(-1)).length - 1;
  const shared = others ? `, shared with ${counted(others, "other")}` : "";
  return [`Service: ${metresOf(arcs)} of ${sizes}${shared}`];
}

function nearnessFacts(arc) {
  const { values } = situation();
  const limits = Object.keys(data.limits).filter((name) => name !== "near_any" && values[name][arc] !== null);
  return limits.map((name) => `${capitalized(data.limits[name])}: ${shown(values[name][arc])}`);
}

function arcTitle(arc) {
  const noun = serviceArcs.has(arc) ? "Service pipe" : "Pipe";
  return pipeTitle(isBuilt(arc) ? noun : "Unbuilt route", data.ids.arcs[arc], streetNames(arc));
}

function mainKind(table, own) {
  const { design, others } = data.details[table];
  return new Kind({
    ids: data.ids[table],
    columns: [...design, ...others],
    facts: (row) => mainFacts(table, row),
    place: (row) => ({ at: data.places[table][row] }),
    ...own,
  });
}

function equipmentKind(table) {
  const { title, ids, details } = data.situations[data.peak].equipment[table];
  return new Kind({
    ids,
    title: (row) => `${title} ${ids[row]}`,
    columns: details,
    facts: (row) => [...alarms(table, row), ...factsOf(situation().equipment[table].details, row)],
    place: (row) => ({ at: data.places[table][row] }),
  });
}

function streetKind() {
  const { streets } = data;
  return new Kind({
    ids: streets.map((street) => street.key),
    title: (row) => (streets[row].is_named ? streets[row].key : `Street ${streets[row].key}`),
    place: (row) => ({ lines: streets[row].arcs.map((arc) => data.lines[arc]) }),
    facts: (row) => {
      const { arcs } = streets[row];
      const widestFirst = [...arcs].sort((a, b) => data.fixed.size[b] - data.fixed.size[a]);
      const bySize = grouped(widestFirst, (arc) => data.pipes[arc] ?? "Not built");
      const lengths = [...bySize].map(([name, own]) => `${name}: ${metresOf(own)}`);
      return [`${metresOf(arcs)} in ${counted(arcs.length, "section")}`, ...lengths];
    },
  });
}

// By table, in the order in which a search lists them.
const kinds = {
  streets: streetKind(),
  consumers: mainKind("consumers", {
    title: (row) => `Consumer ${data.ids.consumers[row]}`,
    facts: (row) => [...serviceFacts(row), ...mainFacts("consumers", row)],
    place: (row) => ({ at: data.places.consumers[row], lines: data.services[row].map((arc) => data.lines[arc]) }),
  }),
  producers: mainKind("producers", { title: (row) => `Plant ${data.ids.producers[row]}` }),
  ...Object.fromEntries(Object.keys(data.situations[0].equipment).map((table) => [table, equipmentKind(table)])),
  arcs: mainKind("arcs", {
    title: arcTitle,
    facts: (row) => [...mainFacts("arcs", row), ...nearnessFacts(row)],
    place: (row) => ({ lines: [data.lines[row]] }),
    street: (row) => streetNames(row).join(" / ") || null,
  }),
  nodes: mainKind("nodes", { title: (row) => `Node ${data.ids.nodes[row]}` }),
};
