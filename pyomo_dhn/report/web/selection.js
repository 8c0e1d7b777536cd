// What is pointed at, and what is selected: by a click, a tap, the keyboard, a search or a link.

const SELECTED = "#ffd83d";
// How far from a thing a pointer may be, in pixels.
const MOUSE_REACH = 8;
const FINGER_REACH = 22;
const KEYBOARD_REACH = 60;
const TIP_OFFSET = 14;
// Of the items at one place, and of the facts of each.
const MOST_IN_TIP = 6;
const MOST_FACTS_IN_TIP = 24;

class Selection {
  // `actions` gives the elements that stand between an item's title and its facts.
  constructor(map, actions = () => []) {
    this.map = map;
    this.actions = actions;
    this.items = [];
    this.opener = null;
    this.listenToPointers();
    this.listenToKeys();
    byId("close-details").onclick = () => this.close();
  }

  listenToPointers() {
    const { leaflet } = this.map;
    const surface = leaflet.getContainer();
    let reach = MOUSE_REACH;
    surface.addEventListener("pointerdown", (event) => {
      reach = event.pointerType === "touch" ? FINGER_REACH : MOUSE_REACH;
    });
    leaflet.on("click", ({ latlng }) => this.selectAt([latlng.lng, latlng.lat], reach));
    surface.addEventListener("pointermove", (event) => {
      if (event.pointerType === "touch" || event.buttons) return;
      const { lng, lat } = leaflet.mouseEventToLatLng(event);
      this.showTip(this.map.itemsAt([lng, lat], MOUSE_REACH), leaflet.mouseEventToContainerPoint(event));
    });
    surface.addEventListener("pointerleave", () => this.showTip([]));
    leaflet.on("movestart", () => this.showTip([]));
  }

  listenToKeys() {
    const { leaflet } = this.map;
    const surface = leaflet.getContainer();
    // Leaflet focuses the map at a tap too, where a crosshair would only confuse.
    surface.addEventListener("keyup", () => surface.classList.add("by-keys"));
    surface.addEventListener("pointerdown", () => surface.classList.remove("by-keys"));
    surface.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      const { lng, lat } = leaflet.getCenter();
      this.selectAt([lng, lat], KEYBOARD_REACH);
      this.takeFocus();
    });
    byId("frame").addEventListener("keydown", (event) => {
      if (event.key === "Escape") this.close();
    }, { capture: true });
  }

  showTip(items, pixel) {
    const tip = byId("tip");
    tip.hidden = items.every((item) => this.items.includes(item));
    byId("map").classList.toggle("pointing", items.length > 0);
    if (tip.hidden) return;
    const text = (item) => [item.title, ...item.facts.slice(0, MOST_FACTS_IN_TIP)].join("\n");
    const texts = items.slice(0, MOST_IN_TIP).map(text);
    if (items.length > MOST_IN_TIP) texts.push(`and ${items.length - MOST_IN_TIP} more here: click to see all`);
    tip.replaceChildren(...texts.map((own) => element("div", {}, `${own}\n`)));
    const size = this.map.leaflet.getSize();
    const fitsRight = pixel.x + TIP_OFFSET + tip.offsetWidth <= size.x;
    const left = fitsRight ? pixel.x + TIP_OFFSET : pixel.x - TIP_OFFSET - tip.offsetWidth;
    tip.style.left = `${Math.max(left, 0)}px`;
    tip.style.top = `${Math.max(Math.min(pixel.y, size.y - tip.offsetHeight), 0)}px`;
  }

  selectAt(at, reach) {
    this.select(this.map.itemsAt(at, reach));
    if (this.items.length) this.map.uncover(at, this.covered());
  }

  select(items) {
    this.items = items;
    this.showTip([]);
    this.refresh();
    byId("details").scrollTop = 0;
    this.map.highlight("selection", ...halos(items, SELECTED));
  }

  // Selects an item, and brings it into view.
  goTo(item) {
    this.select([item]);
    if (item.extent.length) this.map.goTo(item.extent, this.covered());
    byId("frame").scrollIntoView({ block: "nearest" });
    this.takeFocus();
  }

  // Closing gives the focus back to where it came from.
  takeFocus() {
    if (!byId("details").contains(document.activeElement)) this.opener = document.activeElement;
    byId("details").focus({ preventScroll: true });
  }

  close() {
    const hadFocus = byId("details").contains(document.activeElement);
    this.select([]);
    if (hadFocus) (this.opener?.isConnected ? this.opener : byId("map")).focus();
    this.opener = null;
  }

  // Writes the details anew. The keyboard stays on the control that it was on.
  refresh() {
    const controls = () => [...byId("described").querySelectorAll("button, select")];
    const focused = controls().indexOf(document.activeElement);
    byId("details").hidden = !this.items.length;
    byId("described").replaceChildren(...this.items.map((item) => this.described(item)));
    if (focused >= 0) (controls()[focused] ?? byId("details")).focus({ preventScroll: true });
  }

  described(item) {
    const facts = element("ul", {}, ...item.facts.map((fact) => element("li", {}, fact)));
    return element("article", {}, element("h3", {}, item.title), ...this.actions(item), facts);
  }

  // The pixels that the details take from the map: at its right, or on a phone at its bottom.
  covered() {
    const details = byId("details");
    const isSheet = details.offsetWidth > 0.9 * byId("map").offsetWidth;
    return isSheet ? [0, details.offsetHeight] : [details.offsetWidth, 0];
  }
}
