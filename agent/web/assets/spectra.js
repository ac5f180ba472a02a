"use strict";
// A summary's velocity and envelope spectra, for the status page and the report alike.

const DEFECT_RATES = { outer_race: "BPFO", inner_race: "BPFI", ball: "2×BSF", cage: "FTF" };
const OPENING_ORDERS = 12.5;
const OPENING_HARMONICS = 3.4; // of the fastest defect
const MARK_PIXELS = 9; // marks that would lie closer are thinned
const FEWEST_BINS = 10; // a frequency of fewer bins is known only roughly
const BINS_FOR_ORDERS = 4;
const HEIGHT_STEPS = 255;

/** Each bin as [hz, rms]. A line's top bin has the line's own frequency and level, as the summary gives them. */
function spectrumPoints({ bin_hz, top, heights: packed, lines }) {
  const heights = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const points = Array.from(heights, (height, bin) => [bin * bin_hz, top * (height / HEIGHT_STEPS) ** 2]);
  for (const [hz, rms] of lines) {
    const near = [Math.floor(hz / bin_hz), Math.ceil(hz / bin_hz)].filter((bin) => bin < heights.length);
    points[heights[near[0]] >= heights[near.at(-1)] ? near[0] : near.at(-1)] = [hz, rms];
  }
  return points;
}

function highestNear(points, wanted, reach) {
  const near = points.filter(([hz]) => Math.abs(hz - wanted) <= reach);
  return near.reduce((a, b) => (b[1] > a[1] ? b : a), near[0] ?? points.at(-1));
}

/** With no more digits than the resolution can give. */
function frequencyText(hz, bin_hz, shaft_hz) {
  if (hz >= FEWEST_BINS * bin_hz) return [`${number(hz, 4)}\u00a0Hz`, shaft_hz > 0 && `${(hz / shaft_hz).toFixed(2)}×`];
  const order = (edge) => number(Math.max(edge, 0) / shaft_hz, 2);
  const orders = shaft_hz > 0 && `${order(hz - bin_hz / 2)}× to ${order(hz + bin_hz / 2)}×`;
  return [`${number(hz, 2)} ± ${number(bin_hz / 2, 2)}\u00a0Hz`, orders];
}

/** Up to `wantedHz`, or the last line that has the share `notable` of the strongest. */
function openingHz({ bin_hz, lines }, topHz, wantedHz, notable) {
  const notableHz = lines.filter(([, rms]) => rms >= notable * lines[0][1]).map(([hz]) => 1.1 * hz);
  return clamp(highest([wantedHz || topHz, ...notableHz]), FEWEST_BINS * bin_hz, topHz);
}

/** `marks(min, max, pixelsPerHz)` gives [hz, label, classes], the most important first. */
function spectrumZoom(spectrum, healthy, { unit, shaft_hz, wantedHz, notable, marks }) {
  const { bin_hz, lines } = spectrum;
  const [points, healthyPoints] = [spectrumPoints(spectrum), healthy ? spectrumPoints(healthy) : []];
  const topHz = (points.length - 1) * bin_hz;
  const read = (wanted, reach) => {
    const [hz, rms] = highestNear(points, wanted, Math.max(reach, 0.75 * bin_hz));
    const usual = healthy && `healthy\u00a0${number(highestNear(healthyPoints, hz, 1.5 * healthy.bin_hz)[1], 2)}`;
    return [hz, present([frequencyText(hz, bin_hz, shaft_hz), quantity(rms, unit), usual]).join(" · ")];
  };
  const plotAt = (min, max) => {
    const inView = ([hz]) => hz >= min - 2 * bin_hz && hz <= max + 2 * bin_hz;
    const [shown, under] = [points.filter(inView), healthyPoints.filter(inView)];
    const marksIn = (box) => marks(min, max, box.width / (max - min)).filter(([hz]) => hz >= min && hz <= max);
    return {
      xAxis: linearAxis(min, max, "Hz"),
      yAxis: linearAxis(0, 1.08 * highest([...shown, ...under].map(([, rms]) => rms)) || spectrum.top),
      top: 2 * LABEL_ROW + 2,
      draw: (x, y, box) => [
        marksIn(box).map(([hz, , classes]) => markAt(x(hz), box, classes)),
        under.length > 0 && line([[under[0][0], 0], ...under, [under.at(-1)[0], 0]], x, y, "usual"),
        line(shown, x, y, "clean"),
      ],
      drawAbove: (x, box) =>
        labelsAbove(
          marksIn(box).flatMap(([hz, label, classes]) => (label ? [[x(hz), label, classes]] : [])),
          box,
          2,
        ),
      read,
    };
  };
  return {
    plotAt,
    whole: [0, topHz],
    opening: [0, openingHz(spectrum, topHz, wantedHz, notable)],
    narrowest: Math.min(FEWEST_BINS * bin_hz, topHz),
    stops: lines.map(([hz]) => hz).sort((a, b) => a - b),
    harmonics: true,
  };
}

function spectrumLegend({ bin_hz }, healthy, ...remarks) {
  const text = present([remarks, `Resolution ${number(bin_hz, 2)}\u00a0Hz`]).join(" · ");
  return [...(healthy ? [["usual", "healthy"]] : []), html("span", {}, text)];
}

/** [order, hz] of the first multiple of `rateHz`, and of as many others as have room. */
function harmonicsOf(rateHz, min, max, pixelsPerHz) {
  const wanted = MARK_PIXELS / (rateHz * pixelsPerHz);
  const every = [1, 2, 5].find((step) => step >= wanted) ?? 10 * Math.ceil(wanted / 10);
  const orders = new Set([1, ...multiples(Math.max(min / rateHz, 1), max / rateHz, every)]);
  return [...orders].map((order) => [order, order * rateHz]);
}

function velocityFigure({ velocity, acceleration, unit, shaft_hz }, healthy, view, { orders }) {
  const [spectrum, shownUnit] = velocity ? [velocity, "mm/s"] : [acceleration, unit];
  const under = velocity ? healthy?.velocity : healthy?.acceleration;
  const title = inUnit(velocity ? "Velocity spectrum" : "Acceleration spectrum", `${shownUnit ?? ""} RMS`);
  if (!spectrum) return figure("velocity", "Velocity spectrum", [], "There is no vibration to analyse.");
  const marks = (...range) => [
    ...orders.map(([name, order]) => [order * shaft_hz, name, "own"]),
    ...harmonicsOf(shaft_hz, ...range).map(([order, hz]) => [hz, `${order}×`, order > 1 ? "faint" : ""]),
  ];
  const options = {
    unit: shownUnit,
    shaft_hz,
    wantedHz: highest([OPENING_ORDERS, ...orders.map(([, order]) => 1.1 * order)]) * shaft_hz,
    notable: 0.05,
    marks: shaft_hz ? marks : () => [],
  };
  const legend = spectrumLegend(spectrum, under, !unit && "Velocity needs unit", shaft_hz == null && "Orders need rpm");
  const coarse = shaft_hz > 0 && shaft_hz < BINS_FOR_ORDERS * spectrum.bin_hz;
  return [
    zoomFigure("velocity", title, legend, spectrumZoom(spectrum, under, options), view),
    coarse && note(`At ${quantity(60 * shaft_hz, "rpm")}, this resolution is too coarse to tell the orders apart.`),
  ];
}

/** Every defect's rate, the chosen one's harmonics and sidebands, and the shaft's speed. */
function defectMarks({ defect_rates_hz: rates, shaft_hz }, chosen, ...range) {
  const label = (order) =>
    chosen === "ball" ? `${2 * order}×BSF` : `${order > 1 ? `${order}×` : ""}${DEFECT_RATES[chosen]}`;
  const family = chosen ? harmonicsOf(rates[chosen], ...range) : [];
  // A defect that travels through the load zone has sidebands at the rate at which it does.
  const spacing = { inner_race: shaft_hz, ball: rates.cage }[chosen];
  const sidebands = spacing ? family.flatMap(([, hz]) => [hz - spacing, hz + spacing]) : [];
  return [
    ...family.map(([order, hz]) => [hz, label(order), chosen]),
    ...Object.keys(rates).flatMap((defect) =>
      defect === chosen ? [] : [[rates[defect], DEFECT_RATES[defect], defect]],
    ),
    ...(shaft_hz ? [[shaft_hz, "1×", ""]] : []),
    ...sidebands.map((hz) => [hz, null, `${chosen} faint`]),
  ];
}

function envelopeFigure(spectra, healthy, view, defect, redraw) {
  const { envelope, envelope_band_hz: band, defect_rates_hz: rates, unit, shaft_hz } = spectra;
  if (!envelope)
    return figure("envelope", "Envelope spectrum", [], "An envelope needs vibration, sampled at 1 kHz or more.");
  const defects = Object.keys(rates);
  const chosen = defects.find((each) => each === (view.defect ?? defect ?? spectra.defect));
  const choose = (choice) => {
    view.defect = choice === chosen ? "none" : choice;
    redraw();
  };
  const label = (each) => html("span", { class: `key ${each}` }, `${sentence(defectName(each))} ${hertz(rates[each])}`);
  const legend = spectrumLegend(envelope, healthy?.envelope, `Band ${band.map(hertz).join(" to ")}`);
  const marks = (...range) => defectMarks(spectra, chosen, ...range);
  const options = { unit, shaft_hz, wantedHz: OPENING_HARMONICS * rates.inner_race, notable: 0.7, marks };
  const title = inUnit("Envelope spectrum", `${unit ?? ""} RMS`);
  return [
    zoomFigure("envelope", title, legend, spectrumZoom(envelope, healthy?.envelope, options), view),
    defects.length > 0 && choices(defects, chosen, choose, label),
  ];
}

const isHealthy = ({ role }) => role === "healthy" || role === "presumed";

/** That of the same operating state, unless it is from before a reset. A learned one goes before a presumed one. */
function healthyFor({ operating_state, unit, learning, time_s }, past) {
  const fitting = past.filter((each) => isHealthy(each) && each.unit === unit && !(learning && each.time_s < time_s));
  const own = fitting.filter((each) => each.operating_state === operating_state);
  return own.findLast(({ role }) => role === "healthy") ?? own[0];
}

/** With a tacho, the healthy orders are moved to where they lie at this speed. */
function atSpeed(healthy, shaft_hz) {
  if (!healthy?.stretched_to_hz || !shaft_hz) return healthy;
  const factor = shaft_hz / healthy.stretched_to_hz;
  const moved = (part) =>
    part && { ...part, bin_hz: factor * part.bin_hz, lines: part.lines.map(([hz, rms]) => [factor * hz, rms]) };
  return { ...healthy, ...Object.fromEntries(Object.keys(WATERFALLS).map((part) => [part, moved(healthy[part])])) };
}

function spectraHeading(spectra, healthy, { why, timeText }, back) {
  const state = spectra.operating_state ? `, at ${spectra.operating_state}` : "";
  const origin = healthy?.role === "healthy" ? "learned as healthy" : "taken as healthy, as no alarm stood,";
  const subject = spectra.role === "alarm" ? "the alarm" : !back && why;
  return html(
    "div",
    { class: "spectra-heading" },
    html(
      "div",
      { class: "heading" },
      html("h3", {}, subject ? `Spectra of ${subject}, ` : "Spectra of ", timeText(spectra.time_s), state),
      back && html("button", { class: "link", click: back }, why ? `Back to ${why}` : "Back to the latest"),
    ),
    healthy && note(`Under them lies what was ${origin} up to ${timeText(healthy.time_s)}.`),
    spectra.speed_warning && finding("warn", spectra.speed_warning),
  );
}

/**
 * The spectra nearest to the trend's cursor, or else `opening`, and the waterfall. `about` is { timeText, setup,
 * defect, why?, fromS? }: `defect` is marked until another is chosen, and `why` says what `opening` shows.
 */
function machineSpectra(opening, past, views, about) {
  const others = past.filter((each) => !isHealthy(each) && each.time_s !== opening?.time_s);
  const overTime = [...new Map([...others, ...known([opening])].map((each) => [each.time_s, each])).values()];
  const times = overTime.sort((a, b) => a.time_s - b.time_s).map(({ time_s }) => time_s);
  const choose = (time) => views.trend.setCursor?.(time);
  return redrawable((redraw) => {
    views.trend.onCursor = redraw;
    const { cursor } = views.trend;
    const spectra = cursor == null ? (opening ?? overTime.at(-1)) : overTime[nearest(times, cursor)];
    if (!spectra) return blank("There is not enough good data for a spectrum.");
    const healthy = atSpeed(healthyFor(spectra, past), spectra.shaft_hz);
    const rows = overTime.filter(({ time_s, unit }) => time_s >= (about.fromS ?? -Infinity) && unit === spectra.unit);
    return html(
      "div",
      { class: "figures" },
      spectraHeading(spectra, healthy, about, cursor != null && (() => choose(null))),
      velocityFigure(spectra, healthy, views.velocity, about.setup),
      redrawable((redraw) => envelopeFigure(spectra, healthy, views.envelope, about.defect, redraw)),
      waterfall(rows, spectra, views, { ...about, choose }),
    );
  });
}
