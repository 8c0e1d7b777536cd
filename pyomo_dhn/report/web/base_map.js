// Tiles under the drawing, once the user asks for them. The streets are drawn above them, so they stay if tiles fail.

const DEEPEST_TILES = 19;
const TILE_OPACITY = 0.6;
const FROM_A_FILE =
  "A page that is opened as a file sends no Referer, which OpenStreetMap and some other servers require. " +
  "Open it with: pyomo-dhn view RESULT";

class BaseMap {
  // `tiles` is {url, attribution, needs_referer}.
  constructor(leaflet, tiles) {
    this.leaflet = leaflet;
    this.tiles = tiles;
    this.layer = L.tileLayer(tiles.url, {
      maxZoom: leaflet.getMaxZoom(),
      maxNativeZoom: DEEPEST_TILES,
      opacity: TILE_OPACITY,
      referrerPolicy: "origin",
    });
    this.layer.on("tileerror", () => this.explain("The base map could not be loaded."));
    byId("attribution").textContent = tiles.attribution;
    byId("base-map").title = `Loads pictures from ${new URL(tiles.url).host}`;
    byId("base-map").hidden = false;
    byId("base-map").onclick = () => this.toggle();
  }

  get isFile() {
    return location.protocol === "file:";
  }

  toggle() {
    const on = !this.leaflet.hasLayer(this.layer);
    if (on && this.isFile && this.tiles.needs_referer) return this.explain("The base map was not asked for.");
    byId("tile-trouble").hidden = true;
    byId("attribution").hidden = !on;
    byId("base-map").setAttribute("aria-pressed", on);
    if (on) this.layer.addTo(this.leaflet);
    else this.layer.remove();
  }

  explain(trouble) {
    const textContent = this.isFile ? `${trouble} ${FROM_A_FILE}` : trouble;
    Object.assign(byId("tile-trouble"), { textContent, hidden: false });
  }

  // Printing does not wait for new tiles, so the paper gets those of the screen's level, scaled.
  holdLevel(hold) {
    const level = Math.min(Math.round(this.leaflet.getZoom()), DEEPEST_TILES);
    this.layer.options.minNativeZoom = hold ? level : undefined;
    this.layer.options.maxNativeZoom = hold ? level : DEEPEST_TILES;
  }
}
