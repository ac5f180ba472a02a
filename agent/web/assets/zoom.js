"use strict";
// A plot with a zoom and a cursor.

const ZOOM_STEP = 2.5;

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

function zoomFigure(name, title, legend, zoom, view) {
  const area = Object.assign(html("zoom-area"), { name });
  return framed(name, title, legend, area, area.setUp(zoom, view));
}
