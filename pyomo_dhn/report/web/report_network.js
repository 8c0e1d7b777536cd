// What the report's map shows of a design, in one colouring and one situation.

const ROUTE = "#9775fa";
const ROUTE_OPACITY = 0.3;
const ROUTE_ON_WHITE = "#e0d6fd";
const UNBUILT = "#aab1bc";
const LEFT_OUT = "#9b2226";
const IDLE = "#8a7f6d";
const OUT = "#000000";
const LATER = "#f0d9b5";
const STATION = "#005f99";
// In pixels, to the right and down.
const BESIDE_A_PLANT = [15, -8];
// With more consumers, lines and marks are finer.
const CROWD = 2000;

const allArcs = [...data.lines.keys()];
const built = allArcs.filter(isBuilt);
const unbuilt = allArcs.filter((arc) => !isBuilt(arc));
const widest = built.reduce((most, arc) => Math.max(most, data.fixed.size[arc]), 0);
const isCrowded = data.served.length > CROWD;

const pipeWidth = (arc) => (isCrowded ? 0.7 : 1.5) + 0.9 * Math.round((4 * data.fixed.size[arc]) / widest);
const arcLine = (arc, colour, width) => ({ points: data.lines[arc], colour, width, item: kinds.arcs.items[arc] });
const markOf = (table, row, look) => ({ at: data.places[table][row], item: kinds[table].items[row], ...look });

class NetworkView {
  constructor(colouring, now) {
    this.colouring = colouring;
    this.now = now;
    this.isOfDesign = colouring in data.fixed;
    this.values = this.isOfDesign ? data.fixed[colouring] : now.values[colouring];
    this.still = new Set([...now.idle, ...now.unlaid]);
    this.idle = new Set(this.isOfDesign ? [] : now.idle);
    this.unlaid = new Set(colouring === "year" ? [] : now.unlaid);
    this.backwards = new Set(now.backwards);
    this.failed = built.filter((arc) => isOut("arcs", arc));
    this.route = (now.profile.arc ?? []).filter((arc) => arc !== null);
    this.scheme = this.chooseScheme(built.filter((arc) => !this.idle.has(arc)));
  }

  chooseScheme(arcs) {
    if (this.colouring === "size" && data.has_sizes) return pipeScheme(data.pipes, this.values, arcs);
    if (this.colouring === "action") return actionScheme(this.values);
    if (this.colouring in data.limits) return nearnessScheme(this.values, arcs);
    return classScheme(this.values, arcs);
  }

  pipeColour(arc) {
    if (this.unlaid.has(arc)) return LATER;
    if (isOut("arcs", arc)) return OUT;
    return this.idle.has(arc) ? IDLE : this.scheme.colour(arc);
  }

  pipeLine(arc) {
    const line = arcLine(arc, this.pipeColour(arc), pipeWidth(arc));
    if (this.backwards.has(arc)) line.points = reversed(line.points);
    line.label = data.pipes[arc];
    line.bore = data.fixed.size[arc];
    line.flows = !this.still.has(arc);
    return line;
  }

  unbuiltLine(arc) {
    const isAbandoned = this.colouring === "action" && this.values[arc];
    return isAbandoned ? arcLine(arc, ACTIONS.abandoned, 2) : arcLine(arc, UNBUILT, 0.8);
  }

  // From the bottom up.
  lines() {
    const exceeded = this.now.exceeded.filter(([table]) => table === "arcs");
    return [
      ...unbuilt.map((arc) => this.unbuiltLine(arc)),
      ...this.route.map((arc) => ({ ...arcLine(arc, ROUTE, isCrowded ? 10 : 16), opacity: ROUTE_OPACITY })),
      ...exceeded.map(([, arc]) => arcLine(arc, ALARM, 10)),
      ...built.map((arc) => this.pipeLine(arc)).sort((a, b) => a.width - b.width),
    ];
  }

  marks() {
    return [
      ...this.consumerMarks(),
      ...this.plantMarks(),
      ...this.outageMarks(),
      ...this.equipmentMarks(),
      ...this.alarmMarks(),
    ];
  }

  consumerMarks() {
    const served = { colour: INK, size: isCrowded ? 1.5 : 4, closeSize: 5 };
    const leftOut = { colour: LEFT_OUT, symbol: "×", size: isCrowded ? 9 : 16 };
    return data.served.map((isServed, row) =>
      markOf("consumers", row, { ...(isServed ? served : leftOut), inside: data.buildings[row] }));
  }

  // Plants at one place share a label.
  plantMarks() {
    const rows = [...data.ids.producers.keys()];
    const name = (row) => data.ids.producers[row] + (data.running[row] ? "" : " (not used)");
    const atOnePlace = grouped(rows, (row) => String(data.places.producers[row]));
    return [...atOnePlace.values()].flatMap((own) =>
      own.map((row, k) => markOf("producers", row, {
        colour: isOut("producers", row) ? GREY : PLANT,
        symbol: "▲",
        size: 26,
        label: k === 0 ? own.map(name).join(", ") : null,
      })));
  }

  outageMarks() {
    const ofPipes = this.failed.map((arc) => middle(data.lines[arc]));
    const ofPlants = (this.now.outage?.producers ?? []).map((row) => data.places.producers[row]);
    return [...ofPipes, ...ofPlants].map((at) => ({ at, colour: OUT, symbol: "⊘", size: 30 }));
  }

  // An element without a place has no mark.
  equipmentMarks() {
    const marks = Object.entries(this.now.equipment).flatMap(([table, { symbol, installed }]) =>
      installed.map((is, row) => markOf(table, row, { colour: is ? STATION : GREY, symbol, size: 20 })));
    const atPlants = new Set(data.places.producers.map(String));
    const placed = marks.filter((mark) => mark.at);
    return placed.map((mark) => (atPlants.has(String(mark.at)) ? { ...mark, shift: BESIDE_A_PLANT } : mark));
  }

  // Only a node has no other mark to point at.
  alarmMarks() {
    const exceeded = this.now.exceeded.filter(([table, row]) => table !== "arcs" && data.places[table][row]);
    return exceeded.map(([table, row]) => ({
      ...markOf(table, row, { colour: ALARM, ring: 3, size: 30 }),
      item: table === "nodes" ? kinds.nodes.items[row] : null,
    }));
  }

  legend() {
    const { now } = this;
    const period = data.situations.length > 1 && !this.isOfDesign ? `, in ${now.name}` : "";
    const hasOldPipes = this.colouring === "year" && built.some((arc) => this.values[arc] === null);
    const hasOutage = this.failed.length || now.outage?.producers.length;
    const entries = [
      [capitalized(data.colourings[this.colouring]) + period],
      ...this.scheme.legend,
      hasOldPipes && ["in the ground", INK],
      this.unlaid.size && ["laid later", LATER],
      this.idle.size && ["idle", IDLE],
      hasOutage && ["out of service", OUT, "⊘"],
      now.outage && [`${now.name} serves ${shown(100 * now.outage.share)} % of the peak demand`],
      unbuilt.length && ["not built", UNBUILT, "—"],
      this.route.length && ["critical route", ROUTE_ON_WHITE],
      now.exceeded.length && ["limit exceeded", ALARM],
      built.length && ["flow of the supply", INK, "➤"],
      ["plant", PLANT, "▲"],
      ["consumer", INK, "▪"],
      data.served.includes(false) && ["not connected", LEFT_OUT, "×"],
      ...Object.values(now.equipment).flatMap(({ noun, symbol, installed }) => [
        [noun, STATION, symbol],
        installed.includes(false) && [`${noun} not installed`, GREY, symbol],
      ]),
    ];
    return entries.filter(Boolean);
  }
}
