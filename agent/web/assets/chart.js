"use strict";
// The frame of every plot: grid, labels, cursor and zoom.

const MARGIN = { left: 48, right: 8, bottom: 22 };
const LETTER_WIDTH = 6.6;
const BOLD_LETTER_WIDTH = 7.8;
const LABEL_ROW = 14;
const SNAP_PIXELS = 8; // the cursor takes the highest line this near, and a shorter drag is a click
const ZOOM_STEP = 2.5;
const PAPER_WIDTH = 680;

const inUnit = (title, unit) => [title, unit && html("span", { class: "unit" }, ` ${unit}`)];
const blank = (text) => html("p", { class: "blank" }, text);

/** A line through [x, y] points, broken where y is null. A point on its own is a dot. */
function line(points, x, y, classes) {
  const steps = points.map(([at, value], index) => {
    if (value == null) return "";
    return points[index - 1]?.[1] == null ? `M${x(at)},${y(value)}h0` : `L${x(at)},${y(value)}`;
  });
  return svg("path", { class: `line ${classes}`, d: steps.join("") });
}

const markAt = (pixel, box, classes) =>
  svg("path", { class: `mark ${classes}`, d: `M${pixel},${box.y}v${box.height}` });

/** `labels` are [pixel, text, classes], the most important first. Those that find no room are left out. */
function labelsAbove(labels, box, rowCount) {
  const rows = Array.from({ length: rowCount }, () => []);
  return labels.map(([pixel, text, classes]) => {
    const half = (text.length * BOLD_LETTER_WIDTH) / 2 + 2;
    const middle = clamp(pixel, half, box.x + box.width + MARGIN.right - half);
    const row = rows.findIndex((taken) => taken.every(([at, room]) => Math.abs(at - middle) > half + room));
    if (row < 0) return null;
    rows[row].push([middle, half]);
    return svg("text", { class: `label middle ${classes}`, x: middle, y: box.y - 4 - row * LABEL_ROW }, text);
  });
}

/**
 * Draws its `plot` at its own size, so that text is the same size on every screen. A plot is
 * { xAxis, yAxis, draw(x, y, box), drawAbove?(x, box, y), read(xValue, reach, yValue) -> [xValue, text],
 * top?, right? }.
 */
class PlotArea extends HTMLElement {
  #resizes = new ResizeObserver(() => this.draw());
  readout = html("span", { class: "readout", hidden: "" });

  constructor() {
    super();
    for (const type of ["pointermove", "pointerdown"]) this.addEventListener(type, () => this.follow());
    this.addEventListener("pointerleave", (event) => {
      if (event.pointerType === "mouse") pointer = null; // a finger's readout stays when it lifts
      this.follow();
    });
  }

  connectedCallback() {
    if (this.closest("#paper"))
      this.draw(); // it has no size until it is printed, and then it is too late
    else this.#resizes.observe(this);
  }

  disconnectedCallback() {
    this.#resizes.disconnect();
  }

  draw() {
    const { xAxis, yAxis, top = 6, right: margin = MARGIN.right, draw, drawAbove } = this.plot;
    const width = this.closest("#paper") ? PAPER_WIDTH : this.clientWidth;
    const height = parseFloat(getComputedStyle(this).height);
    if (!width) return;
    const [right, bottom] = [width - margin, height - MARGIN.bottom];
    const yTicks = yAxis.ticks(Math.max((bottom - top) / 36, 2.5));
    const left = Math.max(MARGIN.left, ...yTicks.map(([, text]) => text.length * LETTER_WIDTH + 8));
    const [x, y] = [scale(xAxis, left, right), scale(yAxis, bottom, top)];
    const box = { x: left, y: top, width: right - left, height: bottom - top };
    const xLabel = ([value, text]) => {
      const half = (text.length * LETTER_WIDTH) / 2;
      return svg("text", { x: Math.min(x(value), width - half), y: height - 5, class: "middle" }, text);
    };
    const xTicks = xAxis.ticks(Math.max(box.width / 85, 3));
    Object.assign(this, { x, y, box, cursor: svg("path", { class: "cursor" }) });
    const picture = svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": this.name },
      svg("path", { class: "grid", d: yTicks.map(([value]) => `M${left},${y(value)}H${right}`).join("") }),
      svg("path", {
        class: "axis",
        d: `M${left},${bottom}H${right}${xTicks.map(([value]) => `M${x(value)},${bottom}v4`).join("")}`,
      }),
      yTicks.map(([value, text]) => svg("text", { x: left - 6, y: y(value) + 4, class: "end" }, text)),
      xTicks.map(xLabel),
      svg("svg", { ...box, viewBox: Object.values(box).join(" ") }, draw(x, y, box)), // clips what it holds
      drawAbove?.(x, box, y),
      this.cursor,
    );
    this.replaceChildren(picture, this.readout);
    this.follow();
  }

  across(event) {
    return event?.clientX - this.getBoundingClientRect().left;
  }

  levelAt(event) {
    return this.y.invert(event.clientY - this.getBoundingClientRect().top);
  }

  /** The [xValue, text] under the pointer, if it is over the plot. */
  pointedAt() {
    const { x, box } = this;
    const [across, down] = [this.across(pointer), pointer?.clientY - this.getBoundingClientRect().top];
    const inside = box && across >= box.x && across <= box.x + box.width && down >= 0 && down <= this.clientHeight;
    const reach = inside && x.invert(across + SNAP_PIXELS) - x.invert(across);
    return inside ? this.plot.read(x.invert(across), reach, this.levelAt(pointer)) : null;
  }

  follow() {
    const [at, text] = this.pointedAt() ?? [];
    this.readout.hidden = at == null;
    this.readout.textContent = text;
    this.cursor?.setAttribute("d", at == null ? "" : `M${this.x(at)},${this.box.y}v${this.box.height}`);
  }
}
customElements.define("plot-area", PlotArea);

/**
 * A plot that can be zoomed, and whose cursor can be set. Its `zoom` is { plotAt(min, max), whole, opening, narrowest,
 * stops, harmonics?, click? }. Its `view`, { range?, cursor?, onCursor? }, belongs to the caller, so that it outlasts a
 * refresh. The view is given a `setCursor`.
 */
class ZoomArea extends PlotArea {
  #pressedAt = null;
  #selection = svg("rect", { class: "selection" });
  #reading = note();
  #buttons = [
    ["+", "Zoom in", () => this.#zoomBy(1 / ZOOM_STEP)],
    ["−", "Zoom out", () => this.#zoomBy(ZOOM_STEP)],
    ["Reset", "Reset zoom and cursor", () => this.#reset()],
  ].map(([text, label, click]) => html("button", { "aria-label": label, click }, text));

  setUp(zoom, view) {
    Object.assign(this, { zoom, view, tabIndex: 0 });
    view.setCursor = (at) => this.#setCursor(at);
    [this, ...this.#buttons].forEach((element, index) => (element.dataset.key = `${this.name} ${index}`));
    this.onpointerdown = (event) => {
      this.#pressedAt = event.button ? null : this.across(event);
      this.setPointerCapture(event.pointerId);
    };
    this.onpointerup = (event) => this.#release(this.across(event));
    this.onpointercancel = () => this.#release(null);
    this.ondblclick = () => this.#reset();
    this.onkeydown = (event) => this.#press(event);
    return html("div", { class: "tools" }, this.#reading, html("span", { class: "choices" }, this.#buttons));
  }

  get #range() {
    return this.view.range ?? this.zoom.opening;
  }

  draw() {
    const [[min, max], { whole, narrowest }] = [this.#range, this.zoom];
    const [zoomIn, zoomOut, reset] = this.#buttons;
    zoomIn.disabled = max - min < 1.01 * narrowest;
    zoomOut.disabled = max - min > 0.99 * (whole[1] - whole[0]);
    reset.disabled = !this.view.range && this.view.cursor == null;
    this.plot = this.zoom.plotAt(min, max);
    super.draw();
  }

  follow() {
    if (!this.box) return;
    const { x, box, view } = this;
    const set = view.cursor == null ? null : this.plot.read(view.cursor, 0);
    const pointed = pointer?.pointerType === "mouse" ? this.pointedAt() : null;
    const [min, max] = this.#range;
    const stroke = (at, length) => (at >= min && at <= max ? `M${x(at)},${box.y}v${length}` : "");
    const spaced = set && this.zoom.harmonics && set[0] > (max - min) / 100;
    const harmonics = spaced
      ? multiples(Math.max(min, set[0]), max, set[0]).map((at) => stroke(at, box.height / 6))
      : [];
    this.cursor.setAttribute(
      "d",
      [...known([set, pointed]).map(([at]) => stroke(at, box.height)), ...harmonics].join(""),
    );
    this.#reading.textContent =
      (pointed ?? set)?.[1] ?? `Drag to zoom. Click to ${this.zoom.click ?? "set the cursor"}.`;
    this.#reading.classList.toggle("reading", Boolean(pointed ?? set));
    if (this.#pressedAt == null || !pointer) return;
    const [from, to] = [this.#pressedAt, this.across(pointer)];
    this.firstChild.append(fill(this.#selection, { ...box, x: Math.min(from, to), width: Math.abs(to - from) }, []));
  }

  #release(pixel) {
    const from = this.#pressedAt;
    this.#pressedAt = null;
    if (from == null) return;
    if (pixel != null && Math.abs(pixel - from) > SNAP_PIXELS) {
      const ends = [from, pixel].map((end) => clamp(this.x.invert(end), ...this.#range));
      this.#zoomTo((ends[0] + ends[1]) / 2, Math.abs(ends[1] - ends[0]));
    } else if (pixel != null) this.#setCursor(this.pointedAt()?.[0]);
    this.draw();
  }

  #setCursor(at) {
    this.view.cursor = at;
    this.draw();
    this.view.onCursor?.();
  }

  #press(event) {
    const [[min, max], { stops }, { cursor }] = [this.#range, this.zoom, this.view];
    const moveTo = (stop) => {
      if (stop == null) return;
      if (stop < min || stop > max) this.#zoomTo(stop, max - min);
      this.#setCursor(stop);
    };
    const action = {
      ArrowRight: () => moveTo(stops.find((stop) => stop > (cursor ?? min))),
      ArrowLeft: () => moveTo(stops.findLast((stop) => stop < (cursor ?? max))),
      "+": () => this.#zoomBy(1 / ZOOM_STEP),
      "-": () => this.#zoomBy(ZOOM_STEP),
      Escape: () => this.#reset(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  /** Around the cursor. Without one, a spectrum keeps its left end and a trend its right end. */
  #zoomBy(factor) {
    const [[min, max], { cursor }] = [this.#range, this.view];
    const width = (max - min) * factor;
    const byEnd = this.zoom.harmonics ? min + width / 2 : max - width / 2;
    this.#zoomTo(cursor != null && cursor >= min && cursor <= max ? cursor : byEnd, width);
    this.draw();
  }

  #zoomTo(middle, wantedWidth) {
    const [first, last] = this.zoom.whole;
    const width = clamp(wantedWidth, this.zoom.narrowest, last - first);
    const min = clamp(middle - width / 2, first, last - width);
    this.view.range = [min, min + width];
  }

  #reset() {
    this.view.range = null;
    this.#setCursor(null);
  }
}
customElements.define("zoom-area", ZoomArea);

const keptViews = new Map();
const newViews = () => ({ trend: {}, velocity: {}, envelope: {} });

/** How a channel's plots are zoomed, and what is chosen in them. */
function viewsOf(channel) {
  if (!keptViews.has(channel)) keptViews.set(channel, newViews());
  return keptViews.get(channel);
}

function framed(name, title, legend, ...content) {
  const keys = legend.map((key) => (key instanceof Node ? key : html("span", { class: `key ${key[0]}` }, key[1])));
  const caption = html("figcaption", {}, html("h3", {}, title), html("span", { class: "legend" }, keys));
  return html("figure", { class: name }, caption, content);
}

/** In place of `plot`, a sentence may say why there is none. `legend` holds [classes, name] pairs, or elements. */
function figure(name, title, legend, plot) {
  const area = typeof plot === "string" ? blank(plot) : Object.assign(html("plot-area"), { plot, name });
  return framed(name, title, legend, area);
}

function zoomFigure(name, title, legend, zoom, view) {
  const area = Object.assign(html("zoom-area"), { name });
  return framed(name, title, legend, area, area.setUp(zoom, view));
}

/** Buttons of which one is pressed. */
function choices(keys, chosen, choose, label = String) {
  const button = (key) =>
    html("button", { "data-key": key, "aria-pressed": key === chosen, click: () => choose(key) }, label(key));
  return html("span", { class: "choices" }, keys.map(button));
}

/** An element that `render(redraw)` fills, and fills again when it calls `redraw`. */
function redrawable(render) {
  const holder = html("div");
  const redraw = () => show(holder, render(redraw));
  redraw();
  return holder;
}
