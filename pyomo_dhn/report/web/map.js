// The drawing, on Leaflet. Positions are in metres, with y to the north.
//
// A line is {points, colour, width}. It may have an `opacity`, `dashes`, a `label`, the `bore` by which labels take
// turns, and `flows` if water runs from its first point to its last.
// A mark is {at, colour, size}. It may have a `symbol` or a `ring`'s width, a `label`, a `shift` in pixels, and a point
// `inside` its building.
// Either may have the `item` that it stands for.

const EQUATOR_M = 2 * Math.PI * 6378137;
const DEEPEST_ZOOM = 22;
// Levels of zoom beyond the view of everything.
const FARTHEST_OUT = 5;
// One thing is shown with at least so much around it.
const SURROUNDINGS_M = 50;
// Around what is brought into view, as a share of the map's shorter side.
const MARGIN = 0.05;
const SAME_PLACE_PIXELS = 1;
const STREET_WIDTH_M = 7;
// Shapes of one look are drawn together, but a canvas is slow on a path of thousands.
const SHAPES_PER_PATH = 100;
// The canvases, by their z-index. Tiles lie at 200.
const PANES = { ground: 300, highlights: 350, network: 400 };

const latLng = ([x, y]) => new L.LatLng(y, x);
const latLngs = (points) => pairs(points).map(latLng);
const pixelsPerMetre = (leaflet) => leaflet.project([0, 1]).x - leaflet.project([0, 0]).x;

// The map's metres are Web Mercator's, moved and scaled. So tiles fit, and a case without a place works alike.
function coordinateSystem({ origin, stretch }) {
  const perMetre = stretch / EQUATOR_M;
  const west = 0.5 + origin[0] / EQUATOR_M;
  const south = 0.5 - origin[1] / EQUATOR_M;
  const transformation = new L.Transformation(perMetre, west, -perMetre, south);
  return { ...L.CRS.Simple, transformation, scale: L.CRS.scale, zoom: L.CRS.zoom };
}

// `make` is L.polyline or L.polygon.
function paths(make, shapes, style) {
  const made = [];
  for (let k = 0; k < shapes.length; k += SHAPES_PER_PATH) {
    const some = shapes.slice(k, k + SHAPES_PER_PATH).map(latLngs);
    made.push(make(some, { interactive: false, smoothFactor: 0.5, ...style }));
  }
  return made;
}

// Looks are stacked in the order in which each first comes, with the marks on top.
function drawing(lines, marks, renderer) {
  const looks = grouped(lines, (line) => `${line.colour} ${line.width} ${line.dashes}`);
  const strokes = [...looks.values()].flatMap((alike) => {
    const { colour, width, opacity = 1, dashes } = alike[0];
    const lineCap = dashes ? "butt" : "round";
    const style = { renderer, color: colour, weight: width, opacity, dashArray: dashes, lineCap };
    return paths(L.polyline, alike.map((line) => line.points), style);
  });
  const symbols = new Symbols(marks, lines, { renderer });
  return { symbols, layer: L.layerGroup([...strokes, symbols]) };
}

class NetworkMap {
  // `extent` has the lines and points that the view of everything must hold.
  constructor(ground, extent) {
    this.ground = ground;
    this.extent = extent;
    this.lines = [];
    this.marks = [];
    this.drawings = new Map();
    this.leaflet = L.map("map", {
      crs: coordinateSystem(ground),
      maxZoom: DEEPEST_ZOOM,
      zoomSnap: 0,
      zoomControl: false,
      attributionControl: false,
      fadeAnimation: false,
    });
    this.renderers = {};
    for (const [pane, zIndex] of Object.entries(PANES)) {
      this.leaflet.createPane(pane).style.zIndex = zIndex;
      this.renderers[pane] = L.canvas({ pane });
    }
    this.showAll();
    this.leaflet.setMinZoom(this.leaflet.getZoom() - FARTHEST_OUT);
    this.drawGround();
    this.baseMap = ground.tiles && new BaseMap(this.leaflet, ground.tiles);
    L.control.scale({ imperial: false, maxWidth: 150 }).addTo(this.leaflet);
    shareGestures(this.leaflet);
    byId("zoom-in").onclick = () => this.leaflet.zoomIn();
    byId("zoom-out").onclick = () => this.leaflet.zoomOut();
    byId("zoom-all").onclick = () => this.showAll();
    byId("schematic").hidden = !ground.schematic;
    this.leaflet.on("movestart", () => (this.showsAll = false));
    this.leaflet.on("moveend", () => this.noteView());
    this.noteView();
    paperListeners.push((onPaper) => this.fitPaper(onPaper));
  }

  get scale() {
    return pixelsPerMetre(this.leaflet);
  }

  // From the map's upper left corner.
  toPixel(at) {
    return this.leaflet.latLngToContainerPoint(latLng(at));
  }

  drawGround() {
    const { street = [], obstacle = [], building = [] } = this.ground.shapes;
    const renderer = this.renderers.ground;
    const streetWidth = () => Math.max(2, STREET_WIDTH_M * this.scale);
    const streets = paths(L.polyline, street, { renderer, color: "#eceef1", weight: streetWidth() });
    const obstacles = paths(L.polyline, obstacle, { renderer, color: "#8db8dd", weight: 2 });
    const roof = { fillColor: "#e4ddd3", fillOpacity: 1, fillRule: "nonzero", color: "#cfc5b6", weight: 0.5 };
    const buildings = paths(L.polygon, building, { renderer, ...roof });
    // The renderer paints all anew after a zoom.
    this.leaflet.on("zoomend", () => streets.forEach((path) => (path.options.weight = streetWidth())));
    L.layerGroup([...streets, ...obstacles, ...buildings]).addTo(this.leaflet);
  }

  // In place of the last drawing of that name.
  draw(name, lines, marks, renderer) {
    this.drawings.get(name)?.layer.remove();
    this.drawings.set(name, drawing(lines, marks, renderer));
    this.drawings.get(name).layer.addTo(this.leaflet);
  }

  show(lines, marks) {
    this.lines = lines;
    this.marks = marks;
    this.draw("network", lines, marks, this.renderers.network);
  }

  // Under the network, and with nothing to point at.
  highlight(name, lines, marks) {
    this.draw(name, lines, marks, this.renderers.highlights);
  }

  showAll() {
    this.goTo(this.extent);
    this.showsAll = true;
  }

  // `covered` is how many pixels at the right and at the bottom lie under something else.
  goTo(lines, covered = [0, 0]) {
    const [low, high] = corners(lines);
    const centre = [(low[0] + high[0]) / 2, (low[1] + high[1]) / 2];
    const around = [-SURROUNDINGS_M, SURROUNDINGS_M].map((offset) => [centre[0] + offset, centre[1] + offset]);
    const bounds = L.latLngBounds([low, high, ...around].map(latLng));
    this.leaflet.fitBounds(bounds, { ...this.margins(covered), animate: false });
  }

  // Pans no further than it takes.
  uncover(at, covered) {
    this.leaflet.panInside(latLng(at), { ...this.margins(covered), animate: false });
  }

  margins([right, bottom]) {
    const size = this.leaflet.getSize();
    const margin = MARGIN * Math.min(size.x, size.y);
    const top = Math.max(margin, byId("zoom").offsetHeight + byId("zoom").offsetTop);
    return { paddingTopLeft: [margin, isOnPaper() ? margin : top], paddingBottomRight: [margin + right, margin + bottom] };
  }

  // The items at a point: those of all marks at the nearest place, else of the nearest line, else of the building.
  itemsAt(at, reachPixels) {
    const marks = this.marks.filter((mark) => mark.item);
    let nearest = null;
    let least = reachPixels / this.scale;
    const offer = (shape, metres) => {
      if (metres > least) return;
      nearest = shape;
      least = metres;
    };
    for (const line of this.lines) if (line.item) offer(line, distanceToLine(at, line.points));
    // A mark lies on the end of a line, and so must win near it.
    const metresPerPixel = 1 / this.scale;
    for (const mark of marks) offer(mark, distance(at, mark.at) - Math.max(mark.size, reachPixels) * metresPerPixel / 2);
    if (!nearest) return this.marksOfBuilding(at, marks).map((mark) => mark.item);
    if (!nearest.at) return [nearest.item];
    const together = marks.filter((mark) => distance(mark.at, nearest.at) < SAME_PLACE_PIXELS * metresPerPixel);
    return together.map((mark) => mark.item);
  }

  marksOfBuilding(at, marks) {
    const outline = this.ground.shapes.building?.find((ring) => encloses(ring, at));
    return outline ? marks.filter((mark) => encloses(outline, mark.inside ?? mark.at)) : [];
  }

  noteView() {
    if (isOnPaper()) return;
    this.view = { centre: this.leaflet.getCenter(), zoom: this.leaflet.getZoom(), bounds: this.leaflet.getBounds() };
  }

  // The paper shows what the screen does, at twice the resolution.
  fitPaper(onPaper) {
    const { leaflet, view, showsAll } = this;
    L.Browser.retina = onPaper || devicePixelRatio > 1;
    this.baseMap?.holdLevel(onPaper);
    leaflet.invalidateSize({ animate: false });
    if (showsAll) this.showAll();
    else if (onPaper) leaflet.fitBounds(view.bounds, { animate: false });
    else leaflet.setView(view.centre, view.zoom, { animate: false });
  }
}
