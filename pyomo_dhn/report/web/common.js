// What every page's scripts share. They are joined into one, in the order that markup.py gives.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

const INK = "#1d2530";
const GREY = "#c4c9d1";
const ALARM = "#e6007e";
const PLANT = "#0a7d33";

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });

const byId = (id) => document.getElementById(id);
const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

// Children that are strings become text, never markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function button(text, onclick, className = "") {
  return element("button", { type: "button", onclick, className }, text);
}

function shown(value) {
  if (typeof value !== "number") return value;
  return (Math.abs(value) >= 1000 ? WHOLE : FOUR_DIGITS).format(value);
}

function counted(count, noun, plural = `${noun}s`) {
  return `${shown(count)} ${count === 1 ? noun : plural}`;
}

// A Map from each key to the things that have it, in their order.
function grouped(things, keyOf) {
  const groups = new Map();
  for (const thing of things) {
    const key = keyOf(thing);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(thing);
  }
  return groups;
}

// Maps, charts and tables have sizes in pixels, which do not follow the paper by themselves. So the page takes the
// paper's layout just before it is printed, and each listener is told whether it is on paper now.
const paperListeners = [];
const isOnPaper = () => document.documentElement.classList.contains("on-paper");

function setOnPaper(onPaper) {
  document.documentElement.classList.toggle("on-paper", onPaper);
  for (const listener of paperListeners) listener(onPaper);
}
addEventListener("beforeprint", () => setOnPaper(true));
addEventListener("afterprint", () => setOnPaper(false));
