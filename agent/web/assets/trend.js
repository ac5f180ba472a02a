"use strict";
// The trend with its healthy level, stage limits and zones, for the status page and the report alike.

const HUM = "/hum";
const LEVELS = new Map([
  ["velocity", "Velocity"],
  ["rms", "RMS"],
  ["envelope", "Envelope"],
  ["kurtosis", "Kurtosis"],
  ["peak", "Peak"],
  ["1x", "1×"],
  ["2x", "2×"],
  ["3x", "3×"],
  ["harmonics", "Harmonics"],
  ["2x_mains", "2× mains"],
  [HUM, "Hum"],
]);
const FIRST_LEVELS = ["velocity", "rms", "envelope", "kurtosis", "1x", HUM]; // the others are offered on request
const LIMITS = {
  healthy: ["healthy", "good"],
  stage1: ["stage 1", "warn"],
  stage2: ["stage 2", "bad"],
  stage3: ["stage 3", "bad"],
};
const ZONE_TONES = { A: "good", B: "good", C: "warn", D: "bad" };
const LABEL_MARGIN = 62;
const LABEL_HEIGHT = 12;
const OWN_LIMIT_WITHIN = 10; // times the level: a limit further off would flatten the trend
const MOST_DOTS = 40;
const RAW_DIFFERS = 0.02;
const PAUSE = 6; // times the steps around it: the agent or the sensor was off, and the line is broken

const stageTone = (stage) => (stage > 1 ? "bad" : "warn");

const bandOf = (level) => level.match(/^band_([\d.e+]+)_([\d.e+]+)$/)?.slice(1);
const levelName = (level) => LEVELS.get(level) ?? (bandOf(level) ? `${bandOf(level).join("–")} Hz` : level);

function levelUnit(level, unit) {
  if (level === "kurtosis") return "";
  return ["rms", "envelope", "peak", HUM].includes(level) || bandOf(level) ? unit : "mm/s";
}

/** That of the alarm. Else the one that went furthest over its limit, or the velocity, if it has zones. */
function openingLevel({ stage, zone_limits_mm_s }, levels, alarm) {
  const excess = ([, { mean, stage1 }]) => highest(mean.map((value, index) => value / (stage1[index] ?? Infinity)));
  const limited = [...levels].filter(([, { mean, stage1 }]) => mean && stage1);
  const worst = stage.at(-1) > 0 && limited.sort((a, b) => excess(b) - excess(a))[0]?.[0];
  return [alarm?.indicator, worst, zone_limits_mm_s && "velocity", ...levels.keys()].find((each) => levels.has(each));
}

/** [time, label, tone] of each change of the stage, and of the journal's entries. */
function trendMarks({ time_s: times, stage }, events, level) {
  const entries = events.flatMap(({ kind, time_s, indicator }) => {
    if (kind === "limit") return indicator === level ? [[time_s, "over the limit", "bad"]] : [];
    return COMMANDS.includes(kind) && kind !== "waveform" ? [[time_s, kind, "journal"]] : [];
  });
  const explained = (index) =>
    entries.some(([at, kind]) => ["clear", "reset"].includes(kind) && at >= times[index - 2] && at <= times[index]);
  const stages = stage.flatMap((now, index) => {
    if (!index || now === stage[index - 1] || (now < stage[index - 1] && explained(index))) return [];
    return [[times[index], `stage ${now}`, now ? stageTone(now) : ""]];
  });
  return [...entries.sort(([a], [b]) => a - b), ...stages];
}

/** The indices of `times`, in runs with no pause in them. */
function unbrokenRuns(times) {
  const step = (index) => times[index] - times[index - 1] || 0;
  const runs = [];
  times.forEach((_, index) => {
    const around = Math.max(step(index - 1), step(index + 1));
    if (!index || (around && step(index) > PAUSE * around)) runs.push([]);
    runs.at(-1).push(index);
  });
  return runs;
}

/** Up to the next limit, to show how far off it is. Cut data may run off the plot. */
function trendTop(series, fixedLimits, shown) {
  const inView = (values) => known(shown.map((index) => values?.[index]));
  const level = highest([0, ...inView(series.mean), ...inView(series.highest)]);
  const limits = [
    ...Object.keys(LIMITS)
      .slice(1)
      .flatMap((limit) => inView(series[limit]).slice(-1)),
    ...fixedLimits,
  ];
  const over = limits.filter((limit) => limit > level);
  const next = over.length ? lowest(over) : level;
  return 1.12 * clamp(highest(inView(series.raw)), next, 2 * next || Infinity) || 1;
}

/** The raw level only where it differs from the clean one, and next to that, so that it hides nothing. */
function rawWhereCut({ mean, highest: clean = mean, raw }) {
  const differs = (index) => Math.abs(raw[index] - clean[index]) > RAW_DIFFERS * clean[index];
  return raw.map((value, index) => ([index - 1, index, index + 1].some(differs) ? value : null));
}

function zoneBands(limits, y, box) {
  const edges = [0, ...limits, Infinity].map((limit) => clamp(y(limit), box.y, box.y + box.height));
  const zones = limits.length ? Object.keys(ZONE_TONES) : [];
  return zones.map((zone, index) => ({ zone, top: edges[index + 1], height: edges[index] - edges[index + 1] }));
}

/** `labels` are [pixel, text, classes]. Those that crowd are moved apart, and a stroke leads each to its line. */
function labelsBeside(labels, box) {
  const [right, shown] = [box.x + box.width, labels.filter(([pixel]) => pixel >= box.y).sort(([a], [b]) => b - a)];
  let free = box.y + box.height;
  return shown.map(([pixel, text, classes], index) => {
    const at = Math.max(Math.min(pixel, free), LABEL_HEIGHT * (shown.length - index - 0.5));
    free = at - LABEL_HEIGHT;
    return [
      svg("path", { class: `leader ${classes}`, d: `M${right},${pixel}L${right + 9},${at}` }),
      svg("text", { class: `label ${classes}`, x: right + 11, y: at + 4 }, text),
    ];
  });
}

/** `hum` holds the spans of time in which hum was subtracted, and `own` is the user's limit. */
function trendZoom(times, series, { zoneLimits, own, allMarks, hum, unit, time }) {
  const runs = unbrokenRuns(times);
  const limits = Object.entries(LIMITS).filter(([limit]) => series[limit]);
  const points = (values) => runs.flatMap((run) => [...run.map((index) => [times[index], values[index]]), []]);
  const band = (x, y) => {
    const edge = (run, values) => run.map((index) => `${x(times[index])},${y(values[index] ?? 0)}`);
    const shapes = runs
      .map((run) => run.filter((index) => series.mean[index] != null))
      .map((run) =>
        run.length ? `M${[...edge(run, series.highest), ...edge(run, series.mean).reverse()].join("L")}Z` : "",
      );
    return svg("path", { class: "band", d: shapes.join("") });
  };
  const read = (wanted) => {
    const index = nearest(times, wanted);
    const others = ["highest", "raw", "healthy"].filter((name) => series[name]?.[index] != null);
    const values = others.map((name) => `${name}\u00a0${number(series[name][index])}`);
    return [times[index], [time.text(times[index]), quantity(series.mean[index], unit), ...values].join(" · ")];
  };
  const plotAt = (min, max) => {
    const shown = times.flatMap((_, index) => (times[index + 1] < min || times[index - 1] > max ? [] : [index]));
    const marks = allMarks.filter(([at]) => at >= min && at <= max);
    const ownTop = own < OWN_LIMIT_WITHIN * highest(known(series.mean)) ? 1.12 * own : 0;
    const dots = () => shown.flatMap((index) => [[times[index], series.mean[index]], []]);
    const lastShown = (values) => known(shown.map((index) => values[index])).slice(-1);
    return {
      xAxis: time.axis(min, max),
      yAxis: linearAxis(0, Math.max(trendTop(series, [...zoneLimits, ...known([own])], shown), ownTop)),
      top: allMarks.length ? 2 * LABEL_ROW + 2 : 6,
      right: limits.length || zoneLimits.length || own ? LABEL_MARGIN : MARGIN.right,
      draw: (x, y, box) => [
        zoneBands(zoneLimits, y, box).map(({ zone, top, height }, index) =>
          svg("rect", { ...box, y: top, height, class: `zone ${ZONE_TONES[zone]} ${index ? "" : "first"}` }),
        ),
        hum.map(([from, to]) =>
          svg("rect", { x: x(from), y: box.y, width: x(to) - x(from), height: 6, class: "hum-span" }),
        ),
        own && svg("path", { class: "line own-limit", d: `M${box.x},${y(own)}h${box.width}` }),
        marks.map(([at, , tone]) => markAt(x(at), box, tone)),
        limits.map(([limit, [, tone]]) => line(points(series[limit]), x, y, `limit ${limit} ${tone}`)),
        series.raw && line(points(rawWhereCut(series)), x, y, "raw"),
        series.highest && band(x, y),
        line(points(series.mean), x, y, "clean"),
        shown.length <= MOST_DOTS && line(dots(), x, y, "clean dots"),
      ],
      drawAbove: (x, box, y) => [
        labelsAbove(marks.map(([at, ...label]) => [x(at), ...label]).reverse(), box, 2),
        labelsBeside(
          [
            ...limits.flatMap(([limit, label]) => lastShown(series[limit]).map((value) => [y(value), ...label])),
            ...known([own]).map((value) => [y(value), "limit", "own-limit"]),
            ...zoneBands(zoneLimits, y, box)
              .filter(({ height }) => height > 6)
              .map(({ zone, top, height }) => [top + height / 2, `zone ${zone}`, `${ZONE_TONES[zone]} of-zone`]),
          ],
          box,
        ),
      ],
      read,
    };
  };
  const length = times.at(-1) - times[0];
  const slack = length / 80 || 5;
  const lastMark = Math.min(highest(allMarks.map(([at]) => at)), times.at(-1) + length / 4); // one just made lies ahead
  const whole = [times[0] - slack, Math.max(times.at(-1), lastMark) + slack];
  return {
    plotAt,
    whole,
    opening: whole,
    narrowest: Math.min((8 * length) / times.length, length) || 2 * slack,
    stops: times,
    click: "see that time's spectra",
  };
}

function levelChoices(levels, chosen, views, redraw) {
  const all = [...new Set([...LEVELS.keys(), ...levels.keys()])].filter((level) => levels.has(level));
  const first = all.filter((level) => level === chosen || FIRST_LEVELS.includes(level));
  const change = (choice) => () => {
    Object.assign(views, choice);
    redraw();
  };
  const buttons = choices(views.all ? all : first, chosen, (level) => change({ level })(), levelName);
  const more = html("button", { class: "link", "data-key": "/more", click: change({ all: !views.all }) });
  more.textContent = views.all ? "Fewer" : "More…";
  return fill(buttons, {}, [first.length < all.length && more]);
}

/**
 * `about` is { time, setup, events, alarm }. `time` is { axis(min, max), text(seconds) }: the page tells the time of
 * day, and the report the time from the start.
 */
function trendPlot(trend, views, { time, setup, events, alarm }) {
  const levels = new Map(trend.levels);
  if (!levels.size) return figure("trend", "Trend", [], "No summary has levels yet.");
  const hum = events.filter(({ kind }) => kind === "hum").map((each) => [each.time_s, each.time_s + each.duration_s]);
  return redrawable((redraw) => {
    const level = levels.has(views.level) ? views.level : openingLevel(trend, levels, alarm);
    const series = { mean: trend.time_s.map(() => null), ...levels.get(level) };
    const [unit, own] = [levelUnit(level, trend.unit), new Map(setup.limits).get(level)];
    const zoneLimits = (level === "velocity" && trend.zone_limits_mm_s) || [];
    const keys = [
      ["clean", series.highest ? "mean" : "kept"],
      series.highest && ["highest", "highest"],
      series.raw && ["raw", "raw"],
      hum.length > 0 && ["hum-span", "hum subtracted"],
      own && ["own-limit", `limit ${quantity(own, unit)}`],
    ];
    const allMarks = trendMarks(trend, events, level);
    const zoom = trendZoom(trend.time_s, series, { zoneLimits, own, allMarks, hum, unit, time });
    const title = inUnit(`Trend: ${levelName(level)}`, unit);
    const plot = zoomFigure("trend", title, keys.filter(Boolean), zoom, views.trend);
    plot.firstChild.after(levelChoices(levels, level, views, redraw));
    return plot;
  });
}
