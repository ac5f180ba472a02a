"use strict";
// Axes and scales. An axis is { min, max, ticks(count) -> [[value, label]] }, and where it is
// not linear, `warp`: a function and its inverse.

function linearAxis(min, max, unit = "", size = 1) {
  if (!(max > min)) [min, max] = [min - (Math.abs(min) / 10 || 1), min + (Math.abs(min) / 10 || 1)];
  const ticks = (count) => {
    const rough = (max - min) / size / count;
    const decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.75);
    return multiples(min / size, max / size, step).map((value) => [value * size, `${number(value, 8)} ${unit}`.trim()]);
  };
  return { min, max, ticks };
}

function multiples(min, max, step) {
  const first = Math.ceil(min / step - 1e-9);
  return Array.from({ length: Math.floor(max / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

const secondsAxis = (min, max) => linearAxis(min, max, ...timeUnit(max - min));

function logAxis(min, max, label) {
  const ticks = (count) => {
    const [low, high] = [Math.log10(min), Math.log10(max)];
    const exponents = multiples(low, high, Math.ceil((high - low) / (count + 1)));
    return exponents.map((exponent) => [10 ** exponent, label(10 ** exponent)]);
  };
  return { min, max, warp: [Math.log, Math.exp], ticks };
}

function clockAxis(min, max) {
  const ticks = (count) => {
    const rough = (max - min) / count;
    if (rough > 20 * 86400) return monthTicks(min, max, rough);
    const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200];
    const step = steps.find((seconds) => seconds >= rough) ?? 86400 * Math.ceil(rough / 86400);
    const zone = new Date(max * 1000).getTimezoneOffset() * 60;
    return multiples(min - zone, max - zone, step).map((local) => {
      const date = new Date((local + zone) * 1000);
      return [local + zone, local % 86400 ? date.toLocaleTimeString("en-GB").slice(0, step < 60 ? 8 : 5) : day(date)];
    });
  };
  return { min, max, ticks };
}

function monthTicks(min, max, roughSeconds) {
  const step =
    [1, 2, 3, 6].find((months) => months * 31 * 86400 >= roughSeconds) ?? 12 * Math.ceil(roughSeconds / 3.2e7);
  const [first, last] = [min, max].map((seconds) => new Date(seconds * 1000));
  const months = (date) => 12 * date.getFullYear() + date.getMonth();
  return multiples(months(first) + 1, months(last), step).map((month) => {
    const date = new Date(Math.floor(month / 12), month % 12);
    return [date / 1000, date.toLocaleDateString("en-GB", { month: "short", year: "numeric" })];
  });
}

/** From values to pixels, and with `.invert` back. Far outliers are held just outside the picture. */
function scale({ min, max, warp: [warp, unwarp] = [Number, Number] }, from, to) {
  const [low, span] = [warp(min), warp(max) - warp(min)];
  const place = (value) => Math.round(10 * (from + (to - from) * clamp((warp(value) - low) / span, -1, 2))) / 10;
  place.invert = (pixel) => unwarp(low + (span * (pixel - from)) / (to - from));
  return place;
}

const clamp = (value, min, max) => Math.min(Math.max(value, min), max);
const lowest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const highest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const known = (values) => values.filter((value) => value != null);

function nearest(positions, wanted) {
  const distances = positions.map((at) => Math.abs(at - wanted));
  return distances.indexOf(lowest(distances));
}
