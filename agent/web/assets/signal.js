"use strict";
// The plots of what the sensor sent and what was cut, for the status page and the report alike.

const SCORERS = { wmlof: "WMLOF", iforest: "isolation forest", autoencoder: "autoencoder" };
const HIGHEST_SCORE = 30; // higher ones are drawn here

const ALARM_TONES = { degradation: "bad", limit: "bad", conformity: "warn" };
const COMMANDS = ["acknowledge", "clear", "shelve", "reset", "waveform"];
const PLAIN_KINDS = ["change", "hum", "verdict", ...COMMANDS];

const eventTone = ({ kind }) => ALARM_TONES[kind] ?? (PLAIN_KINDS.includes(kind) ? "plain" : "cut");
const timeAt = (signal, sample) => signal.from_s + ((signal.to_s - signal.from_s) * sample) / signal.length;
const sampleAt = (signal, time) => (signal.length * (time - signal.from_s)) / (signal.to_s - signal.from_s);
const binTime = (signal, bin) => timeAt(signal, (bin + 0.5) * signal.bin);

function spanPixels(signal, span, x) {
  const [from, to] = [x(timeAt(signal, span.start)), x(timeAt(signal, span.end))];
  const width = Math.max(to - from, 3);
  return { x: (from + to - width) / 2, width };
}

function shading(signal, x, box) {
  const tone = (span) => (span.kind === "hum" ? "hum" : eventTone(span));
  const shade = (span) => svg("rect", { ...box, ...spanPixels(signal, span, x), class: tone(span) });
  return svg("g", { class: "shading" }, signal.spans.map(shade));
}

/** Alarms and changes first, then the longest. Where two rows have no room for a name, the readout gives it. */
function spanNames(signal, x, box) {
  const weight = (span) => span.end - span.start || signal.length;
  const label = (span) => {
    const shade = spanPixels(signal, span, x);
    return [shade.x + shade.width / 2, span.kind, `span-name ${eventTone(span)}`];
  };
  return labelsAbove([...signal.spans].sort((a, b) => weight(b) - weight(a)).map(label), box, 2);
}

/** Room for what was cut. Unless it is to be `whole`, not so much that one wild sample flattens the rest. */
function waveformAxis({ kept, cut }, whole) {
  const range = (runs) => [lowest(runs.flatMap((run) => run.low)), highest(runs.flatMap((run) => run.high))];
  const [[keptLow, keptHigh], [cutLow, cutHigh]] = [range(kept), range(cut)];
  const reach = keptHigh > keptLow && !whole ? 1.5 * (keptHigh - keptLow) : null;
  const low = Math.min(keptLow, reach ? Math.max(cutLow, keptLow - reach) : cutLow);
  const high = Math.max(keptHigh, reach ? Math.min(cutHigh, keptHigh + reach) : cutHigh);
  return low <= high ? linearAxis(low - (high - low) / 20, high + (high - low) / 20) : linearAxis(-1, 1);
}

/** A dot on each cut that is too short for a line, and an arrow where a cut leaves the plot. */
function cutMarks(signal, { min, max }, x, y) {
  return signal.cut.flatMap(({ at, low, high }) => {
    const [bottom, top] = [lowest(low), highest(high)];
    const across = (values, value) => x(binTime(signal, at + values.indexOf(value)));
    const arrow = (pixel, edge, down) => svg("path", { class: "off-plot", d: `M${pixel},${y(edge)}l-5,${down}h10Z` });
    const dots = () =>
      [...low, ...high].flatMap((value, bin) => [[binTime(signal, at + (bin % low.length)), value], []]);
    return [
      top > max && arrow(across(high, top), max, 9),
      bottom < min && arrow(across(low, bottom), min, -9),
      low.length <= 3 && line(dots(), x, y, "raw dots"),
    ];
  });
}

function waveformPlot(signal, title = "Waveform", whole = false) {
  const yAxis = waveformAxis(signal, whole);
  const outline = (runs, x, y, classes) => {
    const edge = (run, values) => values.map((value, index) => `${x(binTime(signal, run.at + index))},${y(value)}`);
    const shapes = runs.map((run) => `M${[...edge(run, run.high), ...edge(run, run.low).reverse()].join("L")}Z`);
    return svg("path", { class: `outline ${classes}`, d: shapes.join("") });
  };
  const read = (time) => {
    const [sample, slack] = [sampleAt(signal, time), signal.length / 200];
    const spans = signal.spans.filter((span) => span.start - slack <= sample && sample <= span.end + slack);
    const [unit, size] = timeUnit(signal.to_s - signal.from_s);
    return [time, [quantity(time / size, unit), ...new Set(spans.map((span) => span.kind))].join(" · ")];
  };
  return figure(
    "waveform",
    inUnit(title, signal.unit),
    [
      ["clean", "kept"],
      ["raw", "cut"],
    ],
    {
      xAxis: secondsAxis(signal.from_s, signal.to_s),
      yAxis,
      top: 2 * LABEL_ROW + 2,
      draw: (x, y, box) => [
        shading(signal, x, box),
        outline(signal.kept, x, y, "clean"),
        outline(signal.cut, x, y, "raw"),
        cutMarks(signal, yAxis, x, y),
      ],
      drawAbove: (x, box) => spanNames(signal, x, box),
      read,
    },
  );
}

function scorePlot(signal) {
  const title = inUnit("Scores", "× threshold");
  const scorers = Object.entries(signal.scores).filter(([, scores]) => known(scores).length);
  if (!scorers.length) return figure("scores", title, [], "Nothing was scored in this stretch.");
  const named = (scorer) => SCORERS[scorer] ?? scorer;
  const legend = [...scorers.map(([scorer]) => [scorer, named(scorer)]), ["threshold", "threshold"]];
  const max = clamp(highest(scorers.flatMap(([, scores]) => known(scores))), 2, HIGHEST_SCORE);
  const ticks = () =>
    [0, 1, ...(max < 5 ? [2] : [3, 10, 30])].filter((mark) => mark <= max).map((mark) => [mark, String(mark)]);
  const warp = [(score) => Math.asinh(2 * score), (height) => Math.sinh(height) / 2]; // most room near the threshold
  const points = (scores) =>
    scores.map((score, bin) => [binTime(signal, bin), score == null ? null : clamp(score, 0, max)]);
  return figure("scores", title, legend, {
    xAxis: secondsAxis(signal.from_s, signal.to_s),
    yAxis: { min: 0, max: 1.1 * max, warp, ticks },
    draw: (x, y, box) => [
      shading(signal, x, box),
      scorers.map(([scorer, scores]) => line(points(scores), x, y, scorer)),
      line(
        [
          [signal.from_s, 1],
          [signal.to_s, 1],
        ],
        x,
        y,
        "threshold",
      ),
    ],
    read: (time) => {
      const bin = Math.floor(sampleAt(signal, time) / signal.bin);
      return [time, scorers.map(([scorer, scores]) => `${named(scorer)} ${number(scores[bin])}`).join(" · ")];
    },
  });
}

function spectrumPlot({ clean, raw }, unit) {
  const title = inUnit("Spectrum", `${unit ?? ""} RMS`);
  const [hz, rms] = clean[0].length ? clean : raw;
  const top = Math.min(highest([...clean[1], ...raw[1]]), 30 * (highest(rms) || Infinity));
  if (!(top > 0)) return figure("spectrum", title, [], "There is no signal to analyse.");
  const points = ([frequencies, levels]) => frequencies.map((frequency, index) => [frequency, levels[index]]);
  return figure("spectrum", title, [["clean", "kept"], ...(raw[0].length ? [["raw", "as it came"]] : [])], {
    xAxis: logAxis(hz[0], hz.at(-1), hertz),
    yAxis: logAxis(clamp(lowest(rms), top / 1e4, top / 100), 1.5 * top, (value) => number(value)),
    draw: (x, y) => [line(points(raw), x, y, "raw"), line(points(clean), x, y, "clean")],
    read: (wanted) => {
      const close = nearest(hz, wanted);
      const around = rms.slice(Math.max(close - 4, 0), close + 5);
      const peak = Math.max(close - 4, 0) + around.indexOf(highest(around)); // a finger cannot hit one line
      return [hz[peak], `${hertz(hz[peak])} · ${quantity(rms[peak], unit)}`];
    },
  });
}

function foldedScores(signal) {
  const hint = note("Above the threshold is unusual. It is cut unless the machine caused it.");
  const fold = folded("scores", "The scorers", [scorePlot(signal), Object.keys(signal.scores).length > 0 && hint]);
  return html("div", { class: "on-screen" }, fold);
}

const signalPlots = ({ signal, spectra }) => [
  waveformPlot(signal),
  spectrumPlot(spectra, signal.unit),
  foldedScores(signal),
];

const closeUp = (signal) => [waveformPlot(signal, "Waveform", true), foldedScores(signal)];
