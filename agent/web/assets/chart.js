"use strict";
// The frame of every plot: grid, labels and readout.

const MARGIN = { left: 48, right: 8, bottom: 22 };
const LETTER_WIDTH = 6.6;
const BOLD_LETTER_WIDTH = 7.8;
const LABEL_ROW = 14;
const SNAP_PIXELS = 8; // the cursor takes the highest line this near, and a shorter drag is a click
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
