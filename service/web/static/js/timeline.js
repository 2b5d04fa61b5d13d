// From a run's bins of sums to the curves that are drawn. A curve is a pair of arrays, x and y.

import { ratio } from "./format.js";

const MOST_POINTS = 70;
const FEWEST_SCANS = 25; // in a point, on average; rates from fewer are mostly noise

export const axisUnit = (figures) => (figures.timeline.axis === "rt_s" ? "min" : "scan");

export function curves({ timeline, totals }) {
  const fine = bins(timeline, 1);
  const points = Math.max(4, Math.min(MOST_POINTS, totals.ms2 / FEWEST_SCANS));
  const span = fine.length && fine.at(-1).group + 1;
  const coarse = bins(timeline, 2 ** Math.max(0, Math.ceil(Math.log2(span / points))));
  const curve = (from, value) => {
    const pairs = from.map((bin) => [bin.x, value(bin)]).filter(([, y]) => y != null);
    return [pairs.map(([x]) => x), pairs.map(([, y]) => y)];
  };
  // A running total is reached at its bin's end.
  const running = (column, total = 0) => [fine.map((bin) => bin.end), fine.map((bin) => (total += bin[column]))];
  const level = totals.ms1 ? "ms1" : "ms2";
  const tic = curve(fine, (bin) => ratio(bin[`${level}_tic`], bin[level]));
  const found = fine.filter((bin) => bin.psms);
  const ppm = (sigmas) => (bin) => {
    const mean = ratio(bin.ppm, bin.psms);
    return mean == null ? null : mean + sigmas * Math.sqrt(Math.max(0, bin.ppm_squared / bin.psms - mean ** 2));
  };
  return {
    tic,
    identified: curve(found, (bin) => valueAt(tic, bin.x) ?? 0),
    identifiedCounts: found.map((bin) => bin.psms),
    psms: running("psms"),
    peptides: running("peptides"),
    proteins: running("proteins"),
    idRate: curve(coarse, (bin) => ratio(bin.psms, bin.ms2)),
    ppm: curve(coarse, ppm(0)),
    ppmHigh: curve(coarse, ppm(1)),
    ppmLow: curve(coarse, ppm(-1)),
    ms1Injection: curve(coarse, (bin) => ratio(bin.ms1_injection_ms, bin.ms1_timed)),
    ms2Injection: curve(coarse, (bin) => ratio(bin.ms2_injection_ms, bin.ms2_timed)),
    search: curve(coarse, (bin) => ratio(bin.search_ms, bin.searched)),
    queue: curve(coarse, (bin) => bin.queue),
  };
}

/** What two runs had counted in a column by the last edge of a bin that both have, and that the first has passed. */
export function countsAtSameTime({ timeline, totals }, other, column) {
  const width = Math.max(timeline.width, other.timeline.width); // the one is a multiple of the other
  const now = totals.rt_s ?? timeline.width * Math.max(...timeline.rows.map(([number]) => number));
  const edge = width * Math.floor(now / width);
  const counted = ({ width, columns, rows }) =>
    rows.reduce((sum, row) => sum + (row[0] * width < edge ? row[1 + columns.indexOf(column)] : 0), 0);
  return [counted(timeline), counted(other.timeline)];
}

/** A curve's value at x: null before it starts, and its last value after it ends. */
function valueAt([xs, ys], x) {
  const next = xs.findIndex((each) => each > x);
  if (next <= 0) return next < 0 ? (ys.at(-1) ?? null) : null;
  return ys[next - 1] + ((ys[next] - ys[next - 1]) * (x - xs[next - 1])) / (xs[next] - xs[next - 1]);
}

/** The timeline's rows as objects in order, `factor` of them joined into one. */
function bins({ axis, width, columns, rows }, factor) {
  const unit = axis === "rt_s" ? width / 60 : width;
  const joined = [];
  const ordered = [...rows].sort((a, b) => a[0] - b[0]);
  const start = ordered[0]?.[0];
  // A last group that has hardly begun goes with the one before, or the live end of a rate would jump about.
  const lastGroup = Math.max(0, Math.round((ordered.at(-1)?.[0] + 1 - start) / factor) - 1);
  for (const [number, ...values] of ordered) {
    const group = Math.min(Math.floor((number - start) / factor), lastGroup);
    if (joined.at(-1)?.group !== group) joined.push({ group, first: number });
    const bin = joined.at(-1);
    bin.x = ((bin.first + number + 1) / 2) * unit;
    bin.end = (number + 1) * unit;
    columns.forEach((column, i) => {
      bin[column] = column === "queue" ? Math.max(bin[column] ?? 0, values[i]) : (bin[column] ?? 0) + values[i];
    });
  }
  return joined;
}
