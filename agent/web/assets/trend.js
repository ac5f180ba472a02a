"use strict";
// The trend with its healthy level, stage limits and zones, for the status page and the report alike.

const VELOCITY = "velocity_rms_mm_s";
const LEVELS = { [VELOCITY]: "Velocity", rms: "RMS", envelope: "Envelope", kurtosis: "Kurtosis", peak: "Peak" };
const LIMITS = {
  healthy: ["healthy", "good"],
  stage1: ["stage 1", "warn"],
  stage2: ["stage 2", "bad"],
  stage3: ["stage 3", "bad"],
};
const ZONE_TONES = { A: "good", B: "good", C: "warn", D: "bad" };
const LABEL_MARGIN = 56;
const MOST_DOTS = 40;
const RAW_DIFFERS = 0.02;
const PAUSE = 6; // times the steps around it: the agent or the sensor was off, and the line is broken

const stageTone = (stage) => (stage > 1 ? "bad" : "warn");

/** After an alarm, the level that went furthest over its limit. Else the velocity, if it has zones. */
function openingLevel({ levels, stage, zone_limits_mm_s }) {
  const excess = ({ mean, stage1 }) => highest(mean.map((value, index) => (stage1[index] ? value / stage1[index] : 0)));
  const limited = Object.keys(levels).filter((level) => levels[level].mean && levels[level].stage1);
  const worst = limited.sort((a, b) => excess(levels[b]) - excess(levels[a]))[0];
  return (stage.at(-1) > 0 && worst) || (zone_limits_mm_s && VELOCITY) || Object.keys(levels)[0];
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
function trendTop(series, zoneLimits, shown) {
  const inView = (values) => known(shown.map((index) => values?.[index]));
  const level = highest([0, ...inView(series.mean), ...inView(series.highest)]);
  const limits = [
    ...Object.keys(LIMITS)
      .slice(1)
      .flatMap((limit) => inView(series[limit]).slice(-1)),
    ...zoneLimits,
  ];
  const next = limits.find((limit) => limit > level) ?? level;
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

/** `labels` are [pixel, text, classes]. One that would cover an earlier one is left out. */
function labelsBeside(labels, box) {
  const taken = [];
  return labels.map(([pixel, text, classes]) => {
    if (pixel < box.y || taken.some((at) => Math.abs(at - pixel) < 11)) return null;
    taken.push(pixel);
    return svg("text", { class: `label ${classes}`, x: box.x + box.width + 5, y: pixel + 4 }, text);
  });
}

function trendZoom({ time_s: times, stage }, series, zoneLimits, unit, time) {
  const runs = unbrokenRuns(times);
  const limits = Object.entries(LIMITS).filter(([limit]) => series[limit]);
  const stageMarks = stage.flatMap((now, index) =>
    index && now !== stage[index - 1]
      ? [[times[index], now ? `stage ${now}` : "reset", now ? stageTone(now) : ""]]
      : [],
  );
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
    const marks = stageMarks.filter(([at]) => at >= min && at <= max);
    const dots = () => shown.flatMap((index) => [[times[index], series.mean[index]], []]);
    const lastShown = (values) => known(shown.map((index) => values[index])).slice(-1);
    return {
      xAxis: time.axis(min, max),
      yAxis: linearAxis(0, trendTop(series, zoneLimits, shown)),
      top: stageMarks.length ? LABEL_ROW + 2 : 6,
      right: limits.length || zoneLimits.length ? LABEL_MARGIN : MARGIN.right,
      draw: (x, y, box) => [
        zoneBands(zoneLimits, y, box).map(({ zone, top, height }, index) =>
          svg("rect", { ...box, y: top, height, class: `zone ${ZONE_TONES[zone]} ${index ? "" : "first"}` }),
        ),
        marks.map(([at, , tone]) => markAt(x(at), box, tone)),
        limits.map(([limit, [, tone]]) => line(points(series[limit]), x, y, `limit ${limit} ${tone}`)),
        series.raw && line(points(rawWhereCut(series)), x, y, "raw"),
        series.highest && band(x, y),
        line(points(series.mean), x, y, "clean"),
        shown.length <= MOST_DOTS && line(dots(), x, y, "clean dots"),
      ],
      drawAbove: (x, box, y) => [
        labelsAbove(marks.map(([at, ...label]) => [x(at), ...label]).reverse(), box, 1),
        labelsBeside(
          [
            ...limits.flatMap(([limit, label]) => lastShown(series[limit]).map((value) => [y(value), ...label])),
            ...zoneBands(zoneLimits, y, box)
              .filter(({ height }) => height > 6)
              .map(({ zone, top, height }) => [top + height / 2, `zone ${zone}`, ZONE_TONES[zone]]),
          ],
          box,
        ),
      ],
      read,
    };
  };
  const length = times.at(-1) - times[0];
  const slack = length / 80 || 5;
  const whole = [times[0] - slack, times.at(-1) + slack];
  return {
    plotAt,
    whole,
    opening: whole,
    narrowest: Math.min((8 * length) / times.length, length) || 2 * slack,
    stops: times,
  };
}

/** `time` is { axis(min, max), text(seconds) }: the page tells the time of day, the report the time from the start. */
function trendPlot(trend, views, time) {
  const offered = Object.keys(LEVELS).filter((level) => trend.levels[level]);
  if (!offered.length) return figure("trend", "Trend", [], "No summary has levels yet.");
  return redrawable((redraw) => {
    const level = offered.includes(views.level) ? views.level : openingLevel(trend);
    const series = { mean: trend.time_s.map(() => null), ...trend.levels[level] };
    const unit = { kurtosis: "", [VELOCITY]: "mm/s" }[level] ?? trend.unit;
    const zoneLimits = (level === VELOCITY && trend.zone_limits_mm_s) || [];
    const choose = (choice) => {
      views.level = choice;
      redraw();
    };
    const keys = [
      ["clean", series.highest ? "mean" : "kept"],
      series.highest && ["highest", "highest"],
      series.raw && ["raw", "raw"],
    ];
    const legend = [...keys.filter(Boolean), choices(offered, level, choose, (each) => LEVELS[each])];
    return zoomFigure(
      "trend",
      inUnit("Trend", unit),
      legend,
      trendZoom(trend, series, zoneLimits, unit, time),
      views.trend,
    );
  });
}
