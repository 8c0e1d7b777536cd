"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const element = (tag, properties = {}) => Object.assign(document.createElement(tag), properties);
const shown = (value) => (typeof value === "number" ? value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 }) : value);

const TILES = "https://tile.openstreetmap.org", TILE_PIXELS = 256, DEEPEST_ZOOM = 19, MOST_TILES = 80;
const SAME_PLACE_PIXELS = 1, MOST_TIPS = 6;
const EQUATOR_M = 2 * Math.PI * 6378137;
const INK = "#1d2530", GREY = "#c4c9d1", ALARM = "#e6007e", PLANT = "#0a7d33";

// A list to choose from, above the map.
function choice(id, label, options, selected, onchange) {
  const select = element("select", { id, onchange });
  for (const [value, text] of options) select.append(element("option", { value, textContent: text, selected: value === selected }));
  const holder = element("label", { textContent: `${label} ` });
  holder.append(select);
  byId("controls").append(holder);
  return select;
}

// Each entry is a text, with a colour for a line, or with a colour and a symbol.
function legend(entries) {
  byId("legend").replaceChildren(...entries.map(([text, colour, symbol]) => {
    const entry = element(colour ? "span" : "b", { textContent: text }), sample = element(symbol ? "em" : "i", { textContent: symbol || "" });
    sample.style[symbol ? "color" : "background"] = colour;
    if (colour) entry.prepend(sample);
    return entry;
  }));
}

// A canvas, since a city has too many shapes for elements. A line is {points, colour, width, tip}, with points as
// x, y, x, y, ... in metres. A mark is {at, symbol, colour, size, tip}. A tip is a function that gives lines of text.
class NetworkMap {
  constructor(ground, extent) {
    Object.assign(this, { ground, extent, lines: [], marks: [], tiles: new Map(), online: false });
    this.canvas = byId("map").querySelector("canvas");
    this.pen = this.canvas.getContext("2d");
    this.fit();
    this.listen();
    if (ground.schematic) byId("caption").append(" Not every node has coordinates, so this is a schematic.");
  }

  get width() { return this.canvas.clientWidth; }
  get height() { return this.canvas.clientHeight; }
  get scale() { return this.width / this.span; }
  toScreen(x, y) { return [this.frame.x + x * this.frame.scale, this.frame.y - y * this.frame.scale]; }
  toMap(x, y) { return [this.centre[0] + (x - this.width / 2) / this.scale, this.centre[1] - (y - this.height / 2) / this.scale]; }

  fit() {
    const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
    for (const points of this.extent) points.forEach((value, k) => { low[k % 2] = Math.min(low[k % 2], value); high[k % 2] = Math.max(high[k % 2], value); });
    this.centre = [(low[0] + high[0]) / 2, (low[1] + high[1]) / 2];
    this.span = 1.12 * Math.max(high[0] - low[0], 1.5 * (high[1] - low[1])) + 20;
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const before = this.toMap(x, y);
    this.span = Math.min(Math.max(this.span / factor, 10), 1e6);
    this.toMap(x, y).forEach((after, k) => (this.centre[k] += before[k] - after));
    this.drawSoon();
  }

  listen() {
    const { canvas } = this, button = byId("base-map");
    byId("zoom-in").onclick = () => this.zoom(2);
    byId("zoom-out").onclick = () => this.zoom(0.5);
    byId("zoom-all").onclick = () => { this.fit(); this.drawSoon(); };
    button.hidden = !this.ground.mercator;
    button.onclick = () => { button.setAttribute("aria-pressed", (this.online = !this.online)); this.draw(); };
    canvas.addEventListener("wheel", (event) => { event.preventDefault(); this.zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY); }, { passive: false });
    canvas.onpointerdown = (event) => (this.grip = [event.clientX, event.clientY]);
    canvas.onpointerleave = () => (byId("tip").hidden = true);
    canvas.onpointermove = (event) => {
      const box = canvas.getBoundingClientRect();
      if (!event.buttons || !this.grip) return this.point(event.clientX - box.left, event.clientY - box.top);
      this.centre = this.toMap(this.width / 2 - event.clientX + this.grip[0], this.height / 2 - event.clientY + this.grip[1]);
      this.grip = [event.clientX, event.clientY];
      this.drawSoon();
    };
    new ResizeObserver(() => this.drawSoon()).observe(canvas);
  }

  show(lines, marks) { Object.assign(this, { lines, marks }); this.draw(); }

  drawSoon() { this.waiting ||= setTimeout(() => { this.waiting = 0; this.draw(); }, 15); }

  draw() {
    const { pen, canvas, width, height, scale } = this, sharpness = Math.max(devicePixelRatio, 2), { shapes } = this.ground;
    Object.assign(canvas, { width: width * sharpness, height: height * sharpness });
    this.frame = { scale, x: width / 2 - this.centre[0] * scale, y: height / 2 + this.centre[1] * scale };
    pen.scale(sharpness, sharpness);
    pen.lineCap = pen.lineJoin = "round";
    if (this.online) this.drawTiles();
    else this.stroke(shapes.street || [], "#eceef1", Math.max(2, 7 * scale));
    this.stroke(shapes.obstacle || [], "#8db8dd", 2);
    pen.fillStyle = "#e4ddd3";
    for (const ring of shapes.building || []) if (this.trace(ring, true)) pen.fill();
    // Lines of one look are stroked together, in the order in which each look first comes.
    const looks = new Map();
    for (const line of this.lines) {
      const key = `${line.colour} ${line.width}`;
      (looks.get(key) || looks.set(key, { ...line, all: [] }).get(key)).all.push(line.points);
    }
    for (const look of looks.values()) this.stroke(look.all, look.colour, look.width);
    for (const mark of this.marks) this.drawMark(mark);
    this.drawScale();
  }

  // Adds a line to the path, unless it lies wholly to one side of the view.
  trace(points, anew) {
    const { pen, frame } = this, width = 2 * (frame.x + this.centre[0] * frame.scale), height = 2 * (frame.y - this.centre[1] * frame.scale);
    let sides = 15;
    for (let k = 0; k < points.length && sides; k += 2) {
      const [x, y] = this.toScreen(points[k], points[k + 1]);
      sides &= (x < 0) | ((x > width) << 1) | ((y < 0) << 2) | ((y > height) << 3);
    }
    if (sides) return false;
    if (anew) pen.beginPath();
    for (let k = 0; k < points.length; k += 2) pen[k ? "lineTo" : "moveTo"](...this.toScreen(points[k], points[k + 1]));
    return true;
  }

  stroke(lines, strokeStyle, lineWidth) {
    Object.assign(this.pen, { strokeStyle, lineWidth }).beginPath();
    for (const points of lines) this.trace(points, false);
    this.pen.stroke();
  }

  drawMark({ at, symbol, colour, size }) {
    const { pen } = this, [x, y] = this.toScreen(...at);
    pen.fillStyle = colour;
    if (!symbol) return pen.fillRect(x - size / 2, y - size / 2, size, size);
    Object.assign(pen, { font: `bold ${size}px sans-serif`, textAlign: "center", textBaseline: "middle", strokeStyle: "white", lineWidth: 3 });
    pen.strokeText(symbol, x, y);
    pen.fillText(symbol, x, y);
  }

  drawScale() {
    const { pen, height } = this, most = 150 / this.scale, power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((step) => step * power <= most), length = metres * this.scale;
    this.scaleText = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
    Object.assign(pen, { font: "13px sans-serif", textAlign: "left", textBaseline: "alphabetic", fillStyle: "#ffffffd0" });
    pen.fillRect(6, height - 38, length + 16, 32);
    if (this.online) pen.fillRect(this.width - 200, height - 24, 200, 24);
    pen.fillStyle = INK;
    pen.fillRect(14, height - 15, length, 3);
    pen.fillText(this.scaleText, 14, height - 21);
    if (this.online) pen.fillText("© OpenStreetMap contributors", this.width - 194, height - 8);
  }

  drawTiles() {
    const fitted = ({ centre, terms }, x, y) => {
      const u = (x - centre[0]) / 1e3, v = (y - centre[1]) / 1e3;
      return terms.map((c) => c[0] + c[1] * u + c[2] * v + c[3] * u * u + c[4] * u * v + c[5] * v * v);
    };
    const { pen, ground: { mercator } } = this;
    const corners = [[0, 0], [this.width, 0], [0, this.height], [this.width, this.height]].map((corner) => fitted(mercator.to, ...this.toMap(...corner)));
    const perPixel = Math.hypot(corners[1][0] - corners[0][0], corners[1][1] - corners[0][1]) / this.width;
    const zoom = Math.max(0, Math.min(DEEPEST_ZOOM, Math.round(Math.log2(EQUATOR_M / TILE_PIXELS / perPixel)))), side = EQUATOR_M / 2 ** zoom;
    const columns = corners.map(([x]) => Math.floor((EQUATOR_M / 2 + x) / side)), rows = corners.map(([, y]) => Math.floor((EQUATOR_M / 2 - y) / side));
    const [left, right, top, bottom] = [Math.min(...columns), Math.max(...columns), Math.min(...rows), Math.max(...rows)];
    if ((right - left + 1) * (bottom - top + 1) > MOST_TILES) return;
    const corner = (column, row) => this.toScreen(...fitted(mercator.from, column * side - EQUATOR_M / 2, EQUATOR_M / 2 - row * side));
    for (let column = left; column <= right; column++) for (let row = top; row <= bottom; row++) {
      const tile = this.tile(`${TILES}/${zoom}/${column}/${row}.png`);
      if (!tile.naturalWidth) continue;
      const [a, b, c] = [corner(column, row), corner(column + 1, row), corner(column, row + 1)];
      pen.save();
      pen.globalAlpha = 0.6;
      pen.transform(b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1], ...a);
      pen.drawImage(tile, 0, 0, 1, 1);
      pen.restore();
    }
  }

  tile(src) {
    const onerror = () => { if (!this.failed) byId("caption").append((this.failed = " The base map could not be loaded.")); };
    if (!this.tiles.has(src)) this.tiles.set(src, Object.assign(new Image(), { onload: () => this.drawSoon(), onerror, src }));
    return this.tiles.get(src);
  }

  // Shows the tips of all marks at the nearest place, or else that of the nearest line.
  point(x, y) {
    const [px, py] = this.toMap(x, y), tip = byId("tip");
    let best = null, least = 8 / this.scale;
    const offer = (shape, distance) => { if (shape.tip && distance <= least) [best, least] = [shape, distance]; };
    for (const mark of this.marks) offer(mark, Math.hypot(mark.at[0] - px, mark.at[1] - py));
    for (const line of best ? [] : this.lines) for (let k = 0, p = line.points; k + 3 < p.length; k += 2) {
      const dx = p[k + 2] - p[k], dy = p[k + 3] - p[k + 1];
      const along = Math.min(Math.max(((px - p[k]) * dx + (py - p[k + 1]) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      offer(line, Math.hypot(p[k] + along * dx - px, p[k + 1] + along * dy - py));
    }
    if ((tip.hidden = !best)) return;
    const together = (mark) => mark.tip && Math.hypot(mark.at[0] - best.at[0], mark.at[1] - best.at[1]) * this.scale < SAME_PLACE_PIXELS;
    const shapes = best.at ? this.marks.filter(together).slice(0, MOST_TIPS) : [best];
    // Several stand side by side, so that none runs out of the map.
    tip.replaceChildren(...shapes.map((shape) => element("div", { textContent: `${shape.tip().join("\n")}\n` })));
    const more = best.at ? this.marks.filter(together).length - shapes.length : 0;
    if (more) tip.append(element("div", { textContent: `and ${more} more here, which the workbook lists` }));
    tip.style.left = `${x + 14 + tip.offsetWidth > this.width ? Math.max(x - 14 - tip.offsetWidth, 0) : x + 14}px`;
    tip.style.top = `${Math.max(Math.min(y, this.height - tip.offsetHeight), 0)}px`;
  }
}
