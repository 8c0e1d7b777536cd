// A wheel and one finger scroll the page, so that nobody is caught in the map. Ctrl and two fingers move the map.

const HINT_MS = 1500;
let hintTimer = null;

function hint(text) {
  Object.assign(byId("hint"), { textContent: text, hidden: false });
  clearTimeout(hintTimer);
  hintTimer = setTimeout(() => (byId("hint").hidden = true), HINT_MS);
}

function shareGestures(leaflet) {
  const frame = byId("frame");
  const beforeLeaflet = { capture: true, passive: true };
  const isOnMap = (event) => leaflet.getContainer().contains(event.target);

  // A pinch on a touchpad comes as a wheel with Ctrl.
  frame.addEventListener("wheel", (event) => {
    if (event.ctrlKey || event.metaKey || !isOnMap(event)) return;
    event.stopPropagation();
    hint("Hold Ctrl and scroll to zoom the map");
  }, beforeLeaflet);

  // Leaflet's pinch pans too, so fingers need no dragging.
  frame.addEventListener("pointerdown", (event) => {
    if (event.pointerType === "touch") leaflet.dragging.disable();
    else leaflet.dragging.enable();
  }, beforeLeaflet);

  frame.addEventListener("touchmove", (event) => {
    if (event.touches.length === 1 && isOnMap(event)) hint("Move the map with two fingers");
  }, beforeLeaflet);
}
