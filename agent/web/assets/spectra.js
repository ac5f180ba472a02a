"use strict";
// A summary's velocity and envelope spectra, for the status page and the report alike.

const DEFECT_RATES = { outer_race: "BPFO", inner_race: "BPFI", ball: "2×BSF", cage: "FTF" };
const OPENING_ORDERS = 12.5;
const OPENING_HARMONICS = 3.4; // of the fastest defect
const MARK_PIXELS = 9; // marks that would lie closer are thinned
const FEWEST_BINS = 10;

/** Each bin as [hz, rms]. A line's top bin has the line's own frequency and level, as the summary gives them. */
function spectrumPoints({ bin_hz, step, heights, lines }) {
  const points = heights.map((height, bin) => [bin * bin_hz, height * step]);
  for (const { hz, rms } of lines) {
    const near = [Math.floor(hz / bin_hz), Math.ceil(hz / bin_hz)].filter((bin) => bin < heights.length);
    points[heights[near[0]] >= heights[near.at(-1)] ? near[0] : near.at(-1)] = [hz, rms];
  }
  return points;
}

/**
 * It opens up to `openingHz`, or the last line that has the share `notable` of the strongest.
 * `marks(min, max, pixelsPerHz)` gives [hz, label, classes], the most important first.
 */
function spectrumZoom(spectrum, { unit, shaft_hz, openingHz, notable, marks, labelRows }) {
  const { bin_hz, lines } = spectrum;
  const points = spectrumPoints(spectrum);
  const topHz = (points.length - 1) * bin_hz;
  const notableHz = lines.filter(({ rms }) => rms >= notable * lines[0].rms).map(({ hz }) => 1.1 * hz);
  const read = (wanted, reach) => {
    const near = points.filter(([hz]) => Math.abs(hz - wanted) <= Math.max(reach, 0.75 * bin_hz));
    const [hz, rms] = near.reduce((a, b) => (b[1] > a[1] ? b : a), near[0] ?? points.at(-1));
    const order = shaft_hz ? `${(hz / shaft_hz).toFixed(2)}×` : null;
    return [hz, present([`${number(hz, 4)}\u00a0Hz`, order, quantity(rms, unit)]).join(" · ")];
  };
  const plotAt = (min, max) => {
    const shown = points.filter(([hz]) => hz >= min - 2 * bin_hz && hz <= max + 2 * bin_hz);
    const marksIn = (box) => marks(min, max, box.width / (max - min)).filter(([hz]) => hz >= min && hz <= max);
    return {
      xAxis: linearAxis(min, max, "Hz"),
      yAxis: linearAxis(0, 1.08 * highest(shown.map(([, rms]) => rms)) || spectrum.step),
      top: labelRows * LABEL_ROW + 2,
      draw: (x, y, box) => [
        marksIn(box).map(([hz, , classes]) => markAt(x(hz), box, classes)),
        line(shown, x, y, "clean"),
      ],
      drawAbove: (x, box) =>
        labelsAbove(
          marksIn(box).flatMap(([hz, label, classes]) => (label ? [[x(hz), label, classes]] : [])),
          box,
          labelRows,
        ),
      read,
    };
  };
  return {
    plotAt,
    whole: [0, topHz],
    opening: [0, clamp(highest([openingHz || topHz, ...notableHz]), FEWEST_BINS * bin_hz, topHz)],
    narrowest: Math.min(FEWEST_BINS * bin_hz, topHz),
    stops: lines.map(({ hz }) => hz).sort((a, b) => a - b),
    harmonics: true,
  };
}

/** [order, hz] of the first multiple of `rateHz`, and of as many others as have room. */
function harmonicsOf(rateHz, min, max, pixelsPerHz) {
  const wanted = MARK_PIXELS / (rateHz * pixelsPerHz);
  const every = [1, 2, 5].find((step) => step >= wanted) ?? 10 * Math.ceil(wanted / 10);
  const orders = new Set([1, ...multiples(Math.max(min / rateHz, 1), max / rateHz, every)]);
  return [...orders].map((order) => [order, order * rateHz]);
}

function velocityFigure({ velocity, acceleration, unit, shaft_hz }, view, about) {
  const [spectrum, shownUnit] = velocity ? [velocity, "mm/s"] : [acceleration, unit];
  const title = inUnit(velocity ? "Velocity spectrum" : "Acceleration spectrum", `${shownUnit ?? ""} RMS`);
  if (!spectrum) return figure("velocity", "Velocity spectrum", [], "There is no vibration to analyse.");
  const marks = (...range) =>
    shaft_hz ? harmonicsOf(shaft_hz, ...range).map(([order, hz]) => [hz, `${order}×`, order > 1 ? "faint" : ""]) : [];
  const missing = [!unit && "Velocity needs unit", shaft_hz == null && "Orders need rpm"];
  const options = {
    unit: shownUnit,
    shaft_hz,
    openingHz: OPENING_ORDERS * shaft_hz,
    notable: 0.05,
    marks,
    labelRows: 1,
  };
  const legend = [html("span", {}, present([...missing, about]).join(" · "))];
  return zoomFigure("velocity", title, legend, spectrumZoom(spectrum, options), view);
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

function envelopeFigure(spectra, view, defect, redraw) {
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
  const about = present([
    !defects.length && "Defect frequencies need rpm and bearing",
    `Band ${band.map(hertz).join(" to ")}`,
  ]);
  const marks = (...range) => defectMarks(spectra, chosen, ...range);
  const options = {
    unit,
    shaft_hz,
    openingHz: OPENING_HARMONICS * rates.inner_race,
    notable: 0.7,
    marks,
    labelRows: 2,
  };
  const title = inUnit("Envelope spectrum", `${unit ?? ""} RMS`);
  return [
    zoomFigure("envelope", title, [html("span", {}, about.join(" · "))], spectrumZoom(envelope, options), view),
    defects.length > 0 && choices(defects, chosen, choose, label),
  ];
}

/** `defect` is the one whose harmonics are marked until another is chosen. */
function machineSpectra(spectra, views, timeText, defect) {
  return html(
    "div",
    { class: "figures" },
    velocityFigure(spectra, views.velocity, `Summary of ${timeText(spectra.time_s)}`),
    redrawable((redraw) => envelopeFigure(spectra, views.envelope, defect, redraw)),
  );
}
