// An MS2 scan's ions in MS1: its isolation window, and their chromatograms.

import { useAnswer } from "./api.js";
import { Chart } from "./chart.js";
import { charge, fixed, percent, power } from "./format.js";
import { Card } from "./parts.js";
import { html, useMemo, useRef } from "./preact.js";
import { colourOf, ticks, useDrawing } from "./spectrum.js";

const MARGIN = { side: 8, top: 16, bottom: 22 };

export function InMs1({ run, scan, purity, refresh }) {
  const { answer, error, stale } = useAnswer("scan", { run, seq: scan.seq, view: "ms1" }, refresh);
  if (error) return html`<p class="error" role="alert">The MS1 scans cannot be shown. ${error.message}</p>`;
  if (stale || !answer.chromatograms) return null;
  return html`<div class="in-ms1">
    ${answer.window && html`<${Window} ...${answer.window} scan=${scan} purity=${purity} />`}
    <${Chromatograms} chromatograms=${answer.chromatograms} scan=${scan} />
  </div>`;
}

function Window({ number, mz, intensity, owners, ends: [low, high], isolation, scan, purity }) {
  const box = useRef();
  const { width, height, frame } = useDrawing(box);
  const floor = height - MARGIN.bottom;
  // A tall neighbour outside the window must not flatten what is inside. It is cut off instead.
  const matters = (peak) => colourOf(scan, owners[peak]) || (mz[peak] >= isolation[0] && mz[peak] <= isolation[1]);
  const tallest = Math.max(0, ...intensity.filter((_, peak) => matters(peak))) || Math.max(1, ...intensity);
  const x = (value) => MARGIN.side + ((value - low) / (high - low)) * (width - 2 * MARGIN.side);
  const stick = (value, peak) => {
    const colour = colourOf(scan, owners[peak]);
    const top = Math.max(MARGIN.top - 8, floor - (intensity[peak] / tallest) * (floor - MARGIN.top));
    return html`<path class=${colour ? "ion" : "peaks"} style=${colour && { color: `var(--${colour})` }}
      d="M${x(value)} ${floor}V${top}"><title>m/z ${fixed(value, 4)} · ${power(intensity[peak])}</title></path>`;
  };
  const aside = html`${number != null && `MS1 scan ${number}`}${number != null && purity != null && " · "}
    ${purity != null && html`purity <b data-figure="purity">${percent(purity)}</b>`}`;
  return html`<${Card} title="Isolation window" aside=${aside}>
    <div class="isolation" ref=${box}>${
      frame &&
      html`<svg ...${frame} role="img" aria-label="The isolation window in the MS1 scan">
        <rect class="isolated" x=${x(isolation[0])} width=${x(isolation[1]) - x(isolation[0])} height=${floor} />
        <path class="rule" d="M${x(low)} ${floor}H${x(high)}" />
        <path class="selected" d="M${x(scan.precursor.mz) - 4} 1h8l-4 7z"><title>The selected m/z</title></path>
        ${ticks(low + 0.1, high - 0.1, width / 60).map(
          (value) => html`<text class="tick" x=${x(value)} y=${floor + 17}>${+value.toFixed(2)}</text>`,
        )}
        ${mz.map(stick)}
      </svg>`
    }</div>
  <//>`;
}

function Chromatograms({ chromatograms, scan }) {
  const lines = useMemo(() => {
    const times = chromatograms.rt_s.map((seconds) => seconds / 60);
    // Each has its own scale, or a strong neighbour would flatten the others.
    const line = ({ mz, charge: z, heights }, place) => {
      const tallest = Math.max(...heights) || 1;
      return {
        label: `${fixed(mz, 2)}${z ? ` ${charge(z)}` : ""}`,
        curve: [times, heights.map((height) => height / tallest)],
        colour: colourOf(scan, place),
        fill: !place,
        format: (share) => power(share * tallest),
      };
    };
    const now = scan.rt_s / 60;
    const marker = { label: "This scan", curve: [[now + 1e-7, now + 2e-7], [0, 1]], colour: "muted", dashed: true };
    return [...chromatograms.ions.map(line).filter(({ colour }) => colour), { ...marker, unlisted: true }];
  }, [chromatograms, scan]);
  return html`<${Chart} key=${scan.seq} title="Chromatogram" kind="chromatogram" lines=${lines} unit="min"
    format=${percent} />`;
}
