"use strict";
// Elements and wording. A string only ever becomes a text node or an attribute's value, never markup.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) =>
  children.flat(Infinity).filter((child) => child instanceof Node || typeof child === "string");
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const note = (...children) => html("p", { class: "note" }, ...children);
const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

const keyed = (element) => new Map([...element.querySelectorAll("[data-key]")].map((each) => [each.dataset.key, each]));

/** Replace an element's content. The keyboard's focus and a list that is scrolled stay where they were. */
function show(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  const scroller = element.matches("nav") && !element.scrollTop ? document.scrollingElement : element;
  const stayPut = scroller.scrollTop > 0 && holdScroll(element, scroller);
  element.replaceChildren(...present(children));
  if (stayPut) stayPut();
  if (key) keyed(element).get(key)?.focus({ preventScroll: true });
}

/** Returns a function that scrolls the rows now in view back to their place. It follows most, as some may move. */
function holdScroll(list, scroller) {
  const [{ top, bottom }, { scrollTop }] = [list.getBoundingClientRect(), scroller];
  const topOf = (row) => row.checkVisibility?.() !== false && row.getBoundingClientRect().top;
  const isInView = ([, at]) => at > Math.max(top, 0) && at < Math.min(bottom, innerHeight);
  const inView = [...keyed(list)].map(([key, row]) => [key, topOf(row)]).filter(isInView);
  return () => {
    const rows = keyed(list);
    if (scroller === list) list.scrollTop = scrollTop;
    const shifts = inView.flatMap(([key, at]) => (rows.has(key) ? [topOf(rows.get(key)) - at] : []));
    const shift = shifts.sort((a, b) => a - b)[shifts.length >> 1];
    if (shift) scroller.scrollTop += shift; // setting it would stop a finger's fling
  };
}

const unfolded = new Map();

/** Content behind a line that opens it. All folds of one `key` open as the last was left. */
function folded(key, summary, content, openAtFirst = false) {
  const open = unfolded.get(key) ?? openAtFirst;
  const line = html("summary", { "data-key": `fold ${key}`, click: () => unfolded.set(key, !fold.open) }, summary);
  const fold = html("details", { open: open ? "" : null }, line, content);
  return fold;
}

const shownData = new WeakMap();

let pointer = null; // the last pointer event, so that a readout and a press outlast a refresh
for (const type of ["pointermove", "pointerdown", "pointerup"])
  addEventListener(type, (event) => (pointer = event), true);
for (const type of ["pointercancel", "scroll"]) addEventListener(type, () => (pointer = null), true);

/** Leave an element alone while its data is the same, so that text can be selected, and while it is pressed. */
function showIfChanged(element, data, render) {
  if (pointer?.buttons && element.contains(pointer.target)) return;
  const json = JSON.stringify(data);
  if (shownData.get(element) !== json) show(element, render());
  shownData.set(element, json);
}

function number(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e7)) return Number(value.toPrecision(digits)).toExponential();
  return String(Number(value.toPrecision(Math.max(digits, Math.ceil(Math.log10(size || 1)))))).replace("-", "−");
}

const quantity = (value, unit) => (unit && value != null ? `${number(value)}\u00a0${unit}` : number(value));
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const hertz = (hz) => (hz >= 1000 ? `${number(hz / 1000, 4)}\u00a0kHz` : `${number(hz, 4)}\u00a0Hz`);
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const defectName = (defect) => defect.replaceAll("_", " ");
const listed = (names, most = 3) =>
  names.length > most ? `${names[0]} and ${names.length - 1} more` : names.join(", ");
const epochOf = (rfc3339) => Date.parse(rfc3339) / 1000;

/** Never rounded to none or all. */
function percent(share) {
  if (share > 0 && share < 0.001) return "<\u00a00.1\u00a0%";
  if (share < 1 && share > 0.999) return ">\u00a099.9\u00a0%";
  return `${Number((100 * share).toFixed(1))}\u00a0%`;
}

/** The unit that suits a length of time, and the seconds in one of it. */
function timeUnit(seconds) {
  const units = [
    [172800, "d", 86400],
    [7200, "h", 3600],
    [180, "min", 60],
    [0.9995, "s", 1],
  ];
  return units.find(([least]) => seconds >= least)?.slice(1) ?? ["ms", 0.001];
}

function duration(seconds) {
  const [unit, size] = timeUnit(seconds);
  return quantity(seconds / size, unit);
}

/** A place in a recording, as a player shows it. Beyond two hours, that is of no use. */
function position(seconds) {
  if (seconds < 60) return `${seconds.toFixed(3)}\u00a0s`;
  if (seconds >= 7200) return duration(seconds);
  const ms = Math.round(seconds * 1000);
  return `${Math.floor(ms / 3.6e6)}:${new Date(ms).toISOString().slice(14, 23)}`;
}

const fullDate = (epochSeconds) =>
  new Date(epochSeconds * 1000).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "long" });

function clock(epochSeconds) {
  const date = new Date(epochSeconds * 1000);
  const time = date.toLocaleTimeString("en-GB");
  return date.toDateString() === new Date().toDateString() ? time : `${day(date)}, ${time}`;
}

function day(date) {
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  return date.toLocaleDateString("en-GB", { day: "numeric", month: "short", year });
}
