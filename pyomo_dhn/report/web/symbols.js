// Marks, labels and arrows, painted on one of Leaflet's canvases, since a city has too many for elements.

const LABEL_FONT = "600 11px system-ui, sans-serif";
const NAME_FONT = "700 13px system-ui, sans-serif";
// In pixels.
const LABEL_HEIGHT = 12;
const LABEL_SPACING = 260;
const ARROW_SPACING = 110;
const ARROW_SIZE = 4;
// In square pixels of the view. Where that does not allow an arrow on every run, the widest get them.
const AREA_PER_ARROW = 4000;
const SHORTEST_RUN = 30;
const ROOM_CELL = 4;
// A square mark grows with the zoom as if it were so wide, from its `size` to its `closeSize`.
const SQUARE_M = 3;
// A run is straight enough for a label if the label's ends lie at least this share of its width apart.
const STRAIGHT = 0.92;
// Where a label or an arrow is tried, as shares of its stretch of the run.
const TRIED_SHARES = [0.5, 0.3, 0.7, 0.15, 0.85];

// Which parts of the view are taken, so that nothing is written over anything else.
class Room {
  constructor(view) {
    this.view = view;
    this.taken = new Set();
  }

  // The cells under a box with this centre, turned by `angle`.
  cells(centre, width, height, angle = 0) {
    const found = [];
    for (let u = -width / 2; u <= width / 2; u += ROOM_CELL) {
      for (let v = -height / 2; v <= height / 2; v += ROOM_CELL) {
        const x = centre.x + u * Math.cos(angle) - v * Math.sin(angle) - this.view.min.x;
        const y = centre.y + u * Math.sin(angle) + v * Math.cos(angle) - this.view.min.y;
        found.push(Math.floor(x / ROOM_CELL) * 2 ** 16 + Math.floor(y / ROOM_CELL));
      }
    }
    return found;
  }

  take(...box) {
    for (const cell of this.cells(...box)) this.taken.add(cell);
  }

  takeSegment(start, end) {
    const angle = Math.atan2(end.y - start.y, end.x - start.x);
    this.take(start.add(end).divideBy(2), start.distanceTo(end), 0, angle);
  }

  isFree(...box) {
    return this.view.contains(box[0]) && !this.cells(...box).some((cell) => this.taken.has(cell));
  }

  takeIfFree(...box) {
    const isFree = this.isFree(...box);
    if (isFree) this.take(...box);
    return isFree;
  }
}

// Lines with one label that follow each other are one run, and share their labels and arrows. The widest come first.
function runsOf(lines) {
  const annotated = lines.filter((line) => line.label || line.flows);
  const runs = [];
  for (const alike of grouped(annotated, (line) => `${line.label} ${line.flows}`).values()) {
    const { label, flows, width, bore = width } = alike[0];
    for (const points of chained(alike.map((line) => line.points))) {
      runs.push({ points, label, flows, width, bore, length: lineLength(points), corners: corners([points]) });
    }
  }
  return runs.sort((a, b) => b.bore - a.bore || b.length - a.length);
}

// Leaflet's canvas renderer calls `_project`, `_update`, `_updatePath` and `_containsPoint`, as for its own paths.
const Symbols = L.Path.extend({
  options: { interactive: false },

  initialize(marks, lines, options) {
    L.setOptions(this, options);
    this.marks = marks;
    this.runs = runsOf(lines);
    this.labels = [];
    this.arrows = [];
  },

  _project() {},

  _containsPoint: () => false,

  _update() {
    this._pxBounds = this._renderer._bounds;
  },

  _updatePath() {
    if (!this._renderer._drawing) return;
    const map = this._map;
    const corner = map.containerPointToLayerPoint([0, 0]);
    this.pen = this._renderer._ctx;
    this.room = new Room(L.bounds(corner, corner.add(map.getSize())));
    this.underPipes = new Room(this.room.view);
    this.pixelsPerMetre = pixelsPerMetre(map);
    this.origin = map.project([0, 0]).subtract(map.getPixelOrigin());
    this.labels = [];
    this.arrows = [];
    this.pen.save();
    this.pen.setLineDash([]);
    Object.assign(this.pen, { globalAlpha: 1, lineJoin: "round", textAlign: "center", textBaseline: "middle" });
    this.paint();
    this.pen.restore();
  },

  paint() {
    const marks = this.marks.filter((mark) => this._pxBounds.contains(this.pixel(mark.at)));
    const named = marks.filter((mark) => mark.label);
    const runs = this.runs.filter((run) => run.length * this.pixelsPerMetre >= SHORTEST_RUN && this.sees(run));
    for (const mark of named) this.room.take(this.pixel(mark.at), mark.size, mark.size);
    for (const mark of named) this.placeName(mark);
    for (const run of runs) {
      if (run.label) this.placeLabels(run);
      this.cover(run);
    }
    const { x: width, y: height } = this.room.view.getSize();
    const mostArrows = (width * height) / AREA_PER_ARROW;
    for (const run of runs) if (run.flows && this.arrows.length < mostArrows) this.placeArrows(run);
    for (const arrow of this.arrows) this.paintArrow(arrow);
    for (const mark of marks) this.paintMark(mark);
    for (const label of this.labels) this.paintText(label);
  },

  pixel([x, y]) {
    return new L.Point(this.origin.x + x * this.pixelsPerMetre, this.origin.y - y * this.pixelsPerMetre);
  },

  sees(run) {
    return this.room.view.intersects(L.bounds(run.corners.map((corner) => this.pixel(corner))));
  },

  // A label that lay on a wider pipe would be read as that pipe's.
  cover(run) {
    const pixels = pairs(run.points).map((point) => this.pixel(point));
    for (let k = 1; k < pixels.length; k++) {
      const visible = L.LineUtil.clipSegment(pixels[k - 1], pixels[k], this.room.view);
      if (visible) this.underPipes.takeSegment(...visible);
    }
  },

  textWidth(text, font) {
    this.pen.font = font;
    return this.pen.measureText(text).width;
  },

  // Beside its mark, wherever there is room, and below it if there is none.
  placeName({ at, label: text, size, colour }) {
    const width = this.textWidth(text, NAME_FONT);
    const beside = (size + width) / 2 + ROOM_CELL;
    const above = (size + LABEL_HEIGHT) / 2 + ROOM_CELL;
    const offsets = [[0, above], [0, -above], [beside, 0], [-beside, 0]];
    const centres = offsets.map((offset) => this.pixel(at).add(offset));
    const isWhole = (centre) => [-1, 1].every((side) => this.room.view.contains(centre.add([(side * width) / 2, 0])));
    const free = centres.filter(isWhole).find((centre) => this.room.takeIfFree(centre, width, LABEL_HEIGHT));
    this.labels.push({ text, centre: free ?? centres[0], angle: 0, font: NAME_FONT, colour });
  },

  // Cuts a run into stretches of about `spacing` pixels, and tries places in each until `place` takes one.
  eachStretch(run, spacing, place) {
    const count = Math.max(1, Math.round((run.length * this.pixelsPerMetre) / spacing));
    for (let k = 0; k < count; k++) TRIED_SHARES.some((share) => place(((k + share) * run.length) / count));
  },

  // Along the pipe and just above it, and never upside down.
  placeLabels(run) {
    const width = this.textWidth(run.label, LABEL_FONT);
    const half = width / 2 / this.pixelsPerMetre;
    const lift = (run.width + LABEL_HEIGHT) / 2 + 1;
    this.eachStretch(run, LABEL_SPACING, (metres) => {
      if (metres < half || metres + half > run.length) return false;
      const start = this.pixel(along(run.points, metres - half).at);
      const end = this.pixel(along(run.points, metres + half).at);
      if (start.distanceTo(end) < STRAIGHT * width) return false;
      const angle = Math.atan((end.y - start.y) / (end.x - start.x));
      const centre = start.add(end).divideBy(2).add([lift * Math.sin(angle), -lift * Math.cos(angle)]);
      if (!this.underPipes.isFree(centre, width - 2 * ROOM_CELL, 2 * lift, angle)) return false;
      if (!this.room.takeIfFree(centre, width + 2 * ROOM_CELL, LABEL_HEIGHT, angle)) return false;
      return this.labels.push({ text: run.label, centre, angle, font: LABEL_FONT, colour: INK });
    });
  },

  placeArrows(run) {
    const size = ARROW_SIZE + run.width / 3;
    this.eachStretch(run, ARROW_SPACING, (metres) => {
      const { at, heading } = along(run.points, metres);
      const centre = this.pixel(at);
      return this.room.takeIfFree(centre, size, size) && this.arrows.push({ centre, heading, size });
    });
  },

  paintArrow({ centre, heading, size }) {
    const { pen } = this;
    pen.save();
    pen.translate(centre.x, centre.y);
    pen.rotate(-heading);
    pen.beginPath();
    for (const [x, y] of [[1, 0], [-0.8, 0.75], [-0.35, 0], [-0.8, -0.75]]) pen.lineTo(x * size, y * size);
    pen.closePath();
    Object.assign(pen, { fillStyle: INK, strokeStyle: "white", lineWidth: 1.5 });
    pen.stroke();
    pen.fill();
    pen.restore();
  },

  paintMark({ at, symbol, ring, colour, size, closeSize = size, shift = [0, 0] }) {
    const { pen } = this;
    const centre = this.pixel(at).add(shift);
    if (symbol) {
      this.paintText({ text: symbol, centre, angle: 0, font: `bold ${size}px sans-serif`, colour });
    } else if (ring) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: ring }).beginPath();
      pen.arc(centre.x, centre.y, size / 2, 0, 2 * Math.PI);
      pen.stroke();
    } else {
      const side = Math.min(Math.max(SQUARE_M * this.pixelsPerMetre, size), closeSize);
      pen.fillStyle = colour;
      pen.fillRect(centre.x - side / 2, centre.y - side / 2, side, side);
    }
  },

  paintText({ text, centre, angle, font, colour }) {
    const { pen } = this;
    pen.save();
    pen.translate(centre.x, centre.y);
    pen.rotate(angle);
    Object.assign(pen, { font, fillStyle: colour, strokeStyle: "white", lineWidth: 3 });
    pen.strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
    pen.restore();
  },
});
