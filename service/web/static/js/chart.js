// A card with a line chart on uPlot. The legend doubles as the read-out under the cursor.

import { compact } from "./format.js";
import { Card } from "./parts.js";
import { html, useEffect, useLayoutEffect, useRef, useState } from "./preact.js";
import { colour, theme } from "./theme.js";

/**
 * A line is { label, curve: [x, y], colour } and may have: fill, dashed, faint, right (its own axis, of counts),
 * bandTo (the index of a line to shade down to), dots (a weight for each point; no line is drawn),
 * format, unlisted (not in the legend).
 * `range` turns the lowest and highest y into the axis's ends.
 */
export function Chart({
  title,
  kind,
  children,
  lines,
  unit,
  format = compact,
  range = fromZero,
  xRange,
  empty = "Nothing yet",
}) {
  const box = useRef();
  const plot = useRef();
  const latest = useRef();
  const [cursor, setCursor] = useState(null);
  latest.current = { lines, xRange };
  const shape = [theme(), unit, ...lines.map((line) => line.label)].join();
  const blank = lines.every(({ curve }) => !curve[0].length);
  const size = useSize(box);

  useLayoutEffect(() => {
    if (!size || blank) return;
    const options = { ...size, ...plotOptions(latest, { unit, format, range, setCursor }) };
    plot.current = new uPlot(options, [[], ...lines.map(() => [])], box.current);
    return () => (plot.current = plot.current.destroy());
  }, [shape, size, blank]);
  useLayoutEffect(() => {
    plot.current?.setData(uPlot.join(lines.map((line) => line.curve)));
  }, [shape, size, blank, ...lines.map((line) => line.curve)]);

  const x = cursor == null ? null : plot.current?.data[0][cursor];
  const listed = lines.filter((line) => line.label && !line.unlisted && line.curve[0].length);
  const legend = html`<div class="legend">${listed.map((line) =>
    html`<${Key} line=${line} x=${x} format=${format} />`)}</div>`;
  return html`<${Card} title=${title} aside=${legend} kind="chart ${kind}">
    <div class="plot"><div ref=${box} />${blank && html`<p class="blank">${empty}</p>`}</div>
    ${children}
  <//>`;
}

export const fromZero = (low, high) => [0, 1.08 * high || 1];

export function useSize(box) {
  const [size, setSize] = useState(null);
  useEffect(() => {
    const observer = new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width) setSize({ width: Math.floor(contentRect.width), height: Math.floor(contentRect.height) });
    });
    observer.observe(box.current);
    return () => observer.disconnect();
  }, []);
  return size;
}

function Key({ line, x, format }) {
  const [xs, ys] = line.curve;
  const value = x != null && xs.length > 0 && (line.format ?? format)(ys[nearest(xs, x)]);
  return html`<span>
    <i class=${line.dots ? "dot" : line.dashed ? "dashed" : ""} style=${{ color: `var(--${line.colour})` }} />
    ${value && !line.dots ? html`<b>${value}</b>` : line.label}
  </span>`;
}

function nearest(xs, x) {
  return xs.reduce((best, each, i) => (Math.abs(each - x) < Math.abs(xs[best] - x) ? i : best), 0);
}

/** What the axes of all charts share. */
export function axisStyle() {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const font = `${Math.round(0.78 * rem)}px Inter, sans-serif`; // uPlot scales only whole pixels to the screen's ratio
  return {
    rem,
    axis: { stroke: colour("muted"), font, ticks: { show: false }, gap: 6 },
    grid: { stroke: colour("line"), width: 1 },
    ySpace: (plot, index, low, high, height) => Math.max(1.1 * rem, height / 6),
  };
}

function plotOptions(latest, { unit, format, range, setCursor }) {
  const { lines } = latest.current;
  const { rem, axis, grid, ySpace } = axisStyle();
  const counts = [1, 2, 5].flatMap((first) => [0, 1, 2, 3, 4, 5].map((n) => first * 10 ** n)).sort((a, b) => a - b);
  const right = {
    ...axis,
    side: 1,
    scale: "right",
    grid: { show: false },
    size: 2.2 * rem,
    space: ySpace,
    incrs: counts,
  };
  const xRange = (plot, low, high) => latest.current.xRange ?? (low < high ? [low, high] : [low - 1, low + 1]);
  const xLabel = (x, i) => (i ? `${x}` : unit === "min" ? `${x} min` : `${unit} ${x}`).replace("-", "−");
  return {
    legend: { show: false },
    padding: [8, 12, 0, 0],
    cursor: { y: false, points: { show: false }, drag: { x: false, setScale: false } },
    scales: {
      x: { time: false, range: xRange },
      y: { range: (plot, low, high) => range(low ?? 0, high ?? 0) },
      right: { range: (plot, low, high) => [0, Math.max(4, 1.08 * high)] },
    },
    axes: [
      { ...axis, grid: { show: false }, size: 1.5 * rem, space: 4 * rem, values: (plot, ticks) => ticks.map(xLabel) },
      { ...axis, grid, size: 3.1 * rem, space: ySpace, values: (plot, ticks) => ticks.map((y) => format(y)) },
      ...(lines.some((line) => line.right) ? [right] : []),
    ],
    series: [{}, ...lines.map((line, i) => seriesOptions(line, () => latest.current.lines[i].curve[0].length))],
    bands: lines.flatMap(({ bandTo, colour: name }, i) =>
      bandTo == null ? [] : [{ series: [i + 1, bandTo + 1], fill: colour(name, "2e") }],
    ),
    hooks: {
      setCursor: [(plot) => setCursor(plot.cursor.idx)],
      draw: [(plot) => latest.current.lines.filter((line) => line.dots).forEach((line) => drawDots(plot, line))],
    },
  };
}

function seriesOptions(line, points) {
  const unseen = line.dots || !line.label;
  return {
    stroke: colour(line.colour, unseen ? "00" : line.faint ? "99" : ""),
    fill: line.fill ? colour(line.colour, "24") : undefined,
    width: line.dashed || line.faint ? 1.25 : 2,
    dash: line.dashed ? [5, 4] : undefined,
    scale: line.right ? "right" : "y",
    points: { show: () => !unseen && points() === 1 },
    spanGaps: true,
  };
}

function drawDots(plot, { curve: [xs, ys], dots, colour: name }) {
  const { ctx } = plot;
  const most = Math.max(...dots);
  const largest = Math.min(4.5 * uPlot.pxRatio, Math.max(2.2 * uPlot.pxRatio, (0.5 * plot.bbox.width) / xs.length));
  ctx.fillStyle = colour(name, "e0");
  dots.forEach((weight, i) => {
    if (!weight) return;
    const radius = largest * (0.35 + 0.65 * Math.sqrt(weight / most));
    ctx.beginPath();
    ctx.arc(plot.valToPos(xs[i], "x", true), plot.valToPos(ys[i], "y", true), radius, 0, 2 * Math.PI);
    ctx.fill();
  });
}
