// The lists above the map, and the legend below it.

// Each option is a value and its text.
function optionList(options, selected, properties) {
  const made = options.map(([value, text]) => element("option", { value, selected: value === selected }, text));
  return element("select", properties, ...made);
}

function choice(id, label, options, selected, onchange) {
  const list = optionList(options, selected, { id, onchange });
  byId("controls").append(element("label", {}, `${label} `, list));
  return list;
}

// A piece of line in a colour, or else a symbol.
function sample(colour, symbol) {
  const made = symbol ? element("em", {}, symbol) : element("i");
  made.style[symbol ? "color" : "background"] = colour;
  return made;
}

// Each entry is [text, colour, symbol]. One without a colour is a heading.
function legend(entries) {
  const entry = ([text, colour, symbol]) =>
    colour ? element("span", {}, sample(colour, symbol), text) : element("b", {}, text);
  byId("legend").replaceChildren(...entries.map(entry));
}
