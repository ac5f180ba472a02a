"use strict";
// The spectra over time, one behind the other, for the status page and the report alike.

const MOST_ROWS = 32;
const FEWEST_ROWS = 3;
const PEAK_SHARE = 0.3; // of the plot's height, that the highest line of all takes
const WATERFALLS = { velocity: "Velocity", acceleration: "Acceleration", envelope: "Envelope" };

/** As evenly in time as they were kept, which is the more seldom the longer ago. */
function evenlyInTime(rows) {
  if (rows.length <= MOST_ROWS) return rows;
  const times = rows.map(({ time_s }) => time_s);
  const step = (times.at(-1) - times[0]) / (MOST_ROWS - 1);
  const chosen = new Set(multiples(0, MOST_ROWS - 1, 1).map((index) => nearest(times, times[0] + index * step)));
  return chosen.size < FEWEST_ROWS ? rows.slice(-MOST_ROWS) : [...chosen].map((index) => rows[index]);
}

/** The oldest lies in front, so that a line which grows is not hidden. Rows are evenly spaced, whatever their times. */
function waterfallPlot(rows, part, shown, { timeText, briefTime = timeText }) {
  const [last, unit] = [rows.at(-1), part === "velocity" ? "mm/s" : shown.unit];
  const traces = rows.map((row) => spectrumPoints(row[part]));
  const wantedHz =
    part === "envelope" ? OPENING_HARMONICS * last.defect_rates_hz.inner_race : OPENING_ORDERS * last.shaft_hz;
  const maxHz = openingHz(last[part], traces.at(-1).at(-1)[0], wantedHz, part === "envelope" ? 0.7 : 0.05);
  const inView = traces.map((points) => points.filter(([hz]) => hz <= 1.02 * maxHz));
  const top = highest(inView.map((points) => highest(points.map(([, rms]) => rms))));
  const height = rows.length / (1 - PEAK_SHARE);
  const ticks = (count) =>
    multiples(0, rows.length - 1, Math.ceil(rows.length / count / (1 - PEAK_SHARE))).map((index) => [
      index,
      briefTime(rows[index].time_s),
    ]);
  const ridge = (points, index, x, y) => {
    const raised = points.map(([hz, rms]) => [hz, index + (PEAK_SHARE * height * rms) / top]);
    const classes = `ridge ${rows[index] === shown ? "chosen" : ""}`;
    return line([[0, index], ...raised, [points.at(-1)[0], index]], x, y, classes);
  };
  const rowAt = (level) => clamp(Math.floor(level + 0.25), 0, rows.length - 1);
  const plot = {
    xAxis: linearAxis(0, maxHz, "Hz"),
    yAxis: { min: -0.2, max: height, ticks },
    draw: (x, y) => inView.map((points, index) => ridge(points, index, x, y)).reverse(),
    read: (wanted, reach, level) => {
      const row = rows[rowAt(level)];
      const [hz, rms] = highestNear(inView[rowAt(level)], wanted, Math.max(reach, row[part].bin_hz));
      return [hz, [timeText(row.time_s), frequencyText(hz, row[part].bin_hz)[0], quantity(rms, unit)].join(" · ")];
    },
  };
  return { plot, rowAt, scale: `Highest line ${quantity(top, unit)}` };
}

/** A click on a row calls `about.choose` with its time. */
function waterfall(overTime, shown, views, about) {
  const offered = Object.keys(WATERFALLS).filter((part) => overTime.filter((row) => row[part]).length >= FEWEST_ROWS);
  if (!offered.length) return null;
  return redrawable((redraw) => {
    const part = [views.waterfall, about.defect && "envelope", ...offered].find((each) => offered.includes(each));
    const rows = evenlyInTime(overTime.filter((row) => row[part]));
    const { plot, rowAt, scale } = waterfallPlot(rows, part, shown, about);
    const choose = (choice) => {
      views.waterfall = choice;
      redraw();
    };
    const legend = [html("span", {}, scale), choices(offered, part, choose, (each) => WATERFALLS[each])];
    const frame = figure("waterfall", `Waterfall: ${WATERFALLS[part]}`, legend, plot);
    const area = frame.lastChild;
    area.onclick = (event) => about.choose(rows[rowAt(area.levelAt(event))].time_s);
    return frame;
  });
}
