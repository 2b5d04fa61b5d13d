// A control chart: one figure of many runs over time, with the limits that each run was held to.

import { axisStyle, useSize } from "./chart.js";
import { compact, count, power, signed } from "./format.js";
import { Card } from "./parts.js";
import { html, useLayoutEffect, useRef, useState } from "./preact.js";
import { colour, theme } from "./theme.js";

const POINT_COLOURS = { pass: "psms", warn: "proteins", fail: "red" };
const LIMITS = ["centre", "warn_low", "warn_high", "fail_low", "fail_high"];
const MOST_JOINED = 500; // more points are drawn as small squares, without a line, which is much quicker
const NO_LIMITS = {};
const TIME_FORMATS = [
  [28 * 86400, { month: "short", year: "numeric" }],
  [86400, { month: "short", day: "numeric" }],
  [0, { weekday: "short", hour: "numeric", minute: "2-digit" }],
].map(([least_s, parts]) => [least_s, new Intl.DateTimeFormat(undefined, parts)]);

/**
 * `runs` has a list for each field, in order of time, and `limits` are those that `runs.limits` points to.
 * `span` is the first and last time shown, and `selected` a place in `runs`.
 */
export function ControlChart(props) {
  const { chart, runs, limits, notes, span, selected } = props;
  const [box, plot, latest] = [useRef(), useRef(), useRef()];
  const [pointed, setPointed] = useState(null);
  const size = useSize(box);
  latest.current = props;
  useLayoutEffect(() => {
    if (!size) return;
    plot.current = new uPlot({ ...size, ...plotOptions(latest, setPointed) }, [span, [null, null]], box.current);
    return () => (plot.current = plot.current.destroy());
  }, [theme(), size]);
  useLayoutEffect(() => plot.current?.setData([span, [null, null]]), [chart, limits, notes, selected, ...span]);

  const place = pointed ?? selected;
  const value = chart.values[place];
  const aside = html`${pointed != null && runs.name[pointed]} <b data-figure=${chart.key}>${written(chart, value)}</b>`;
  return html`<${Card} title=${chart.unit ? `${chart.label}, ${chart.unit}` : chart.label} kind="chart control"
    aside=${aside}><div class="plot"><div ref=${box} /></div><//>`;
}

function written({ signed: isSigned }, value) {
  if (isSigned) return signed(value);
  return value >= 1e6 ? power(value) : value >= 100 ? count(value) : compact(value);
}

function plotOptions(latest, setPointed) {
  const { rem, axis, grid, ySpace } = axisStyle();
  const tick = (y) => (y >= 1e6 ? power(y) : compact(y).replace("-", "−"));
  const pointedAt = (plot) => nearest(plot, latest.current, 1.5 * rem);
  const zoom = (plot) => {
    const { left, width } = plot.select;
    if (width > rem / 2) latest.current.onZoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    plot.setSelect({ width: 0, height: 0 }, false);
  };
  const listen = (plot) =>
    plot.over.addEventListener("click", () => {
      const place = pointedAt(plot);
      if (place != null) latest.current.onSelect(place);
    });
  return {
    legend: { show: false },
    padding: [Math.round(rem), 12, 0, 0],
    cursor: { y: false, points: { show: false }, drag: { x: true, setScale: false, dist: 4 } },
    scales: { x: { range: () => latest.current.span }, y: { range: () => yRange(latest.current) } },
    axes: [
      { ...axis, grid: { show: false }, size: 1.6 * rem, space: 6 * rem, values: timeLabels },
      { ...axis, grid, size: 3.4 * rem, space: ySpace, values: (plot, ticks) => ticks.map(tick) },
    ],
    series: [{}, {}],
    hooks: {
      init: [listen],
      setCursor: [(plot) => setPointed(pointedAt(plot))],
      setSelect: [zoom],
      draw: [(plot) => draw(plot, latest.current, rem)],
    },
  };
}

function timeLabels(plot, ticks, index, space, step_s) {
  const [, format] = TIME_FORMATS.find(([least_s]) => step_s >= least_s);
  return ticks.map((time) => format.format(1000 * time));
}

/** The places of the runs within the span that have this figure. */
function shownPlaces({ chart, runs: { acquired_at: times }, span: [from, to] }) {
  const places = [];
  times.forEach((time, i) => time >= from && time <= to && chart.values[i] != null && places.push(i));
  return places;
}

function yRange(props) {
  const { chart, runs, limits } = props;
  let [low, high, last] = [Infinity, -Infinity, null];
  const take = (y) => {
    if (y < low && y != null) low = y;
    if (y > high && y != null) high = y;
  };
  for (const i of shownPlaces(props)) {
    const own = limits[runs.limits[i]][chart.key];
    if (own && own !== last) LIMITS.forEach((key) => take(own[key]));
    take(chart.values[i]);
    last = own;
  }
  if (low > high) return [0, 1];
  const margin = 0.12 * (high - low) || 0.1 * Math.abs(high) || 1;
  return [chart.signed ? low - margin : Math.max(low - margin, -margin / 2), high + margin];
}

function nearest(plot, props, reach) {
  const { left, top } = plot.cursor;
  if (!(left >= 0)) return null;
  let [best, least] = [null, Infinity];
  for (const i of shownPlaces(props)) {
    const across = plot.valToPos(props.runs.acquired_at[i], "x") - left;
    const distance = Math.abs(across) < reach && Math.hypot(across, plot.valToPos(props.chart.values[i], "y") - top);
    if (distance !== false && distance < least) [best, least] = [i, distance];
  }
  return best;
}

function draw(plot, props, rem) {
  const { ctx, bbox } = plot;
  const { chart, runs, limits } = props;
  const y = (value) => plot.valToPos(value, "y", true);
  const points = shownPlaces(props).map((place) => ({
    place,
    x: plot.valToPos(runs.acquired_at[place], "x", true),
    y: y(chart.values[place]),
    limits: limits[runs.limits[place]][chart.key] ?? NO_LIMITS,
  }));
  const pen = { ctx, bbox, y, px: (uPlot.pxRatio * rem) / 14 };
  ctx.save();
  drawLimits(pen, points);
  drawNotes(pen, props.notes.map((note) => ({ ...note, x: plot.valToPos(note.at, "x", true) })));
  drawPoints(pen, points, props);
  ctx.restore();
}

/** Each run's limits hold from halfway to the run before it to halfway to the next. */
function drawLimits({ ctx, bbox, y, px }, points) {
  const stretches = [];
  points.forEach(({ x, limits }, i) => {
    const last = stretches.at(-1);
    if (last && limits === points[i - 1].limits) return;
    const from = last ? Math.round((points[i - 1].x + x) / 2) : bbox.left;
    if (last) last.to = from;
    stretches.push({ limits, from, to: bbox.left + bbox.width });
  });
  const visible = stretches.filter(({ from, to }) => to > from).map((each) => ({ ...each, ...each.limits }));
  ctx.fillStyle = colour("peptides", "17");
  for (const { from, to, warn_low: low, warn_high: high } of visible) {
    const [top, bottom] = [high == null ? bbox.top : y(high), low == null ? bbox.top + bbox.height : y(low)];
    if (low != null || high != null) ctx.fillRect(from, top, to - from, bottom - top);
  }
  for (const key of LIMITS) {
    ctx.beginPath();
    visible.forEach(({ from, to, [key]: limit }, i) => {
      if (limit == null) return;
      ctx[visible[i - 1]?.[key] == null ? "moveTo" : "lineTo"](from, y(limit));
      ctx.lineTo(to, y(limit));
    });
    const name = POINT_COLOURS[key.split("_")[0]];
    stroke(ctx, colour(name ?? "muted", "b0"), px, name ? [4 * px, 3 * px] : []);
  }
}

function drawNotes({ ctx, bbox, px }, notes) {
  Object.assign(ctx, { font: `${Math.round(11 * px)}px Inter, sans-serif`, textBaseline: "top", textAlign: "right" });
  ctx.fillStyle = colour("violet");
  let free = 0; // a note's text stands to the left of its line, if there is room
  for (const { x, text, new_baseline } of notes.filter(({ x }) => x >= bbox.left && x <= bbox.left + bbox.width)) {
    ctx.beginPath();
    ctx.moveTo(x, 0);
    ctx.lineTo(x, bbox.top + bbox.height);
    stroke(ctx, colour("violet", "c0"), px, new_baseline ? [] : [2 * px, 3 * px]);
    if (x - ctx.measureText(text).width - 8 * px > free) ctx.fillText(text, x - 4 * px, px);
    free = x;
  }
}

function drawPoints({ ctx, bbox, px }, points, { runs, selected }) {
  const radius = Math.max(1.2 * px, Math.min(3.2 * px, (0.7 * bbox.width) / points.length));
  const circle = ({ x, y }, size) => (ctx.moveTo(x + size, y), ctx.arc(x, y, size, 0, 2 * Math.PI));
  const crowded = points.length > MOST_JOINED;
  ctx.beginPath();
  if (!crowded) points.forEach(({ x, y }) => ctx.lineTo(x, y));
  stroke(ctx, colour("psms", "66"), px);
  for (const [verdict, name] of Object.entries(POINT_COLOURS)) {
    const size = verdict === "pass" ? radius : radius + px;
    const [side, covered] = [Math.round(2 * size), new Set()];
    ctx.fillStyle = colour(name);
    for (const point of points.filter(({ limits }) => (limits.verdict ?? "pass") === verdict)) {
      const cell = Math.round(point.x / radius) * 1e4 + Math.round(point.y / radius);
      if (covered.has(cell)) continue; // among thousands, most lie under another
      covered.add(cell);
      if (crowded) {
        ctx.fillRect(Math.round(point.x - size), Math.round(point.y - size), side, side);
      } else {
        ctx.beginPath();
        circle(point, size);
        ctx.fill();
      }
    }
  }
  ctx.beginPath();
  points.filter(({ place }) => runs.pinned[place]).forEach((point) => circle(point, radius + 1.8 * px));
  stroke(ctx, colour("peptides"), 1.3 * px);
  ctx.beginPath();
  points.filter(({ place }) => place === selected).forEach((point) => circle(point, radius + 4 * px));
  stroke(ctx, colour("text"), 1.5 * px);
}

function stroke(ctx, strokeStyle, lineWidth, dash = []) {
  Object.assign(ctx, { strokeStyle, lineWidth }).setLineDash(dash);
  ctx.stroke();
}
