// The annotated spectrum, the cleavages that it shows, and its ion table. N-terminal ions are red, C-terminal blue.

import { useSize } from "./chart.js";
import { fixed, power, shiftLabel, signed } from "./format.js";
import { html, useRef, useState } from "./preact.js";
import { amend } from "./route.js";

const MARGIN = { left: 44, right: 10, top: 46, bottom: 22 };
const ERRORS_HEIGHT = 64;
const PLAIN_REM_PX = 14;
const NARROWEST_MZ = 0.1;
const LOSSES = { H2O: "H₂O", NH3: "NH₃", H3PO4: "H₃PO₄" };

const COLOURS = ["peptides", "proteins", "violet", "cyan", "pink"];

/** That of the scan's first match, or its precursor, and of each further match that is accepted. Else none. */
export function colourOf({ peptides }, place) {
  if (place !== 0 && !peptides[place]?.accepted) return null;
  const before = peptides.slice(0, place).filter((each, i) => !i || each.accepted);
  return COLOURS[before.length % COLOURS.length];
}

const sideOf = (series) => (/^[abc]$/.test(series) ? "n-term" : /^[yz]$/.test(series) ? "c-term" : "other");
const plusses = (charge) => (charge > 1 ? `${"²³⁴⁵⁶⁷⁸"[charge - 2] ?? ""}⁺` : "");
const nameOf = (ion) =>
  `${ion.series}${ion.number ?? ""}${plusses(ion.charge)}${ion.loss ? `−${LOSSES[ion.loss] ?? ion.loss}` : ""}`;

/** The shown peptide's ions, and on the peaks that it leaves, those of the scan's other peptides in their colours. */
function ionsOf(scan) {
  const own = scan.shown?.labels ?? [];
  const backbone = new Set(own.filter((ion) => !ion.minor).map((ion) => ion.peak));
  const others = scan.peptides.flatMap(({ proforma, labels }, place) => {
    const colour = proforma !== scan.shown?.proforma && colourOf(scan, place);
    const left = colour ? labels.filter((ion) => !backbone.has(ion.peak)) : [];
    return left.map((ion) => ({ ...ion, proforma, style: { color: `var(--${colour})` } }));
  });
  return [...own.filter((ion) => !others.some(({ peak }) => peak === ion.peak)), ...others];
}

/** The size of a box in the units of a drawing, which grow with the page's type, and the pixels in one of them. */
export function useDrawing(box) {
  const size = useSize(box);
  const unit = Math.max(1, parseFloat(getComputedStyle(document.documentElement).fontSize) / PLAIN_REM_PX);
  const [width, height] = size ? [size.width / unit, size.height / unit] : [0, 0];
  return { width, height, unit, frame: size && { ...size, viewBox: `0 0 ${width} ${height}` } };
}

/** `range` is the m/z in view, as the address has it. */
export function Spectrum({ scan, pointed, range }) {
  const { mz, intensity, shown } = scan;
  const box = useRef();
  const { width, height, unit, frame } = useDrawing(box);
  const whole = [Math.max(0, (mz[0] ?? 100) - 20), (mz.at(-1) ?? 100) + 20];
  const fitted = (from, to) => {
    const span = Math.min(Math.max(to - from, NARROWEST_MZ), whole[1] - whole[0]);
    const start = Math.min(Math.max((from + to - span) / 2, whole[0]), whole[1] - span);
    return [start, start + span];
  };
  const asked = range?.split("-").map(Number);
  const [panned, setPanned] = useState(null);
  const zoom = panned ?? (asked?.[1] > asked?.[0] ? fitted(...asked) : null);
  const [drag, setDrag] = useState(null);
  const [hover, setHover] = useState(null);
  const [low, high] = zoom ?? whole;
  const floor = height - MARGIN.bottom - (shown ? ERRORS_HEIGHT : 0);
  const inView = mz.map((_, peak) => peak).filter((peak) => mz[peak] >= low && mz[peak] <= high);
  const tallest = inView.reduce((most, peak) => Math.max(most, intensity[peak]), 0) || 1;
  const x = (value) => MARGIN.left + ((value - low) / (high - low)) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => floor - (value / tallest) * (floor - MARGIN.top);
  const leftOf = ({ clientX }) => (clientX - box.current.getBoundingClientRect().left) / unit;
  const mzPerPixel = (high - low) / (x(high) - x(low));
  const mzAt = (event) => Math.min(Math.max(low + (leftOf(event) - MARGIN.left) * mzPerPixel, low), high);
  const show = (from, to) =>
    amend({ mz: to - from < whole[1] - whole[0] ? fitted(from, to).map((end) => +end.toFixed(3)).join("-") : null });
  const scale = (factor) => show((low + high - factor * (high - low)) / 2, (low + high + factor * (high - low)) / 2);
  const pan = (share) => show(low + share * (high - low), high + share * (high - low));
  const grip = useRef(null);
  const release = () => {
    grip.current = null;
    setPanned(null);
    setDrag(null);
  };

  const pointer = {
    onPointerDown(event) {
      event.currentTarget.setPointerCapture(event.pointerId);
      const onAxis = event.clientY - box.current.getBoundingClientRect().top > floor * unit;
      if (zoom && (onAxis || event.shiftKey)) grip.current = { left: leftOf(event), zoom };
      else setDrag([mzAt(event), mzAt(event)]);
    },
    onPointerMove(event) {
      const at = mzAt(event);
      const near = inView.filter((peak) => Math.abs(x(mz[peak]) - x(at)) < 5);
      setHover(near.sort((a, b) => intensity[b] - intensity[a])[0] ?? null);
      if (drag) setDrag([drag[0], at]);
      const held = grip.current;
      if (held) setPanned(fitted(...held.zoom.map((end) => end + (held.left - leftOf(event)) * mzPerPixel)));
    },
    onPointerUp(event) {
      const ends = drag && [drag[0], mzAt(event)].sort((a, b) => a - b);
      if (panned) show(...panned);
      else if (ends && x(ends[1]) - x(ends[0]) > 8) show(...ends);
      release();
    },
    onPointerCancel: release,
    onPointerLeave: () => setHover(null),
    onDblClick: () => amend({ mz: null }),
  };
  const ions = ionsOf(scan).filter(({ peak }) => mz[peak] >= low && mz[peak] <= high);
  const marked = pointed ?? hover;
  const ion = ions.find(({ peak }) => peak === marked);
  const sticks = (peaks) =>
    peaks.map((peak) => `M${x(mz[peak]).toFixed(1)} ${floor}V${y(intensity[peak]).toFixed(1)}`).join("");
  const tip = (peak) => [x(mz[peak]), y(intensity[peak])];

  return html`
    <div class="spectrum" ref=${box}>
      ${
        frame &&
        html`<svg ...${frame} role="img" aria-label="Annotated spectrum" ...${pointer}>
        ${[0, 0.5, 1].map(
          (share) => html`<path class="rule" d="M${x(low)} ${y(share * tallest)}H${x(high)}" />
          <text class="tick left" x=${MARGIN.left - 8} y=${y(share * tallest) + 4}>${100 * share}%</text>`,
        )}
        ${ticks(low, high, width / 80).map((value) =>
          html`<text class="tick" x=${x(value)} y=${floor + 17}>${+value.toFixed(3)}</text>`)}
        ${inView.includes(marked) && html`<path class="pointed" d="M${x(mz[marked])} ${floor}V${MARGIN.top}" />`}
        <path class="peaks" d=${sticks(inView)} />
        ${ions.map((each) => html`<path class="ion ${sideOf(each.series)} ${each.minor ? "minor" : ""}"
          style=${each.style} d=${sticks([each.peak])} />`)}
        ${placed(ions, tip).map(({ ion, left, top }) => html`<text style=${ion.style}
          class="label ${sideOf(ion.series)} ${ion.minor ? "minor" : ""}" x=${left} y=${top}>${nameOf(ion)}</text>`)}
        ${shown && html`<${Errors} ions=${ions} mz=${mz} x=${x} ends=${[x(low), x(high)]}
          top=${height - ERRORS_HEIGHT + 12} tolerance=${shown.tolerance_mz} />`}
        ${drag && html`<rect class="dragged" x=${x(Math.min(...drag))} width=${Math.abs(x(drag[1]) - x(drag[0]))} y="0"
          height=${floor} />`}
      </svg>`
      }
    </div>
    <div class="toolbar under">
      <small>
        ${
          marked == null
            ? `Drag across the spectrum to zoom${zoom ? ", and along its axis to move" : ""}.`
            : readOut(mz[marked], intensity[marked], ion)
        }
      </small>
      <div class="choice tiny end">
        <button aria-label="Move left" disabled=${!zoom} onClick=${() => pan(-0.5)}>‹</button>
        <button aria-label="Move right" disabled=${!zoom} onClick=${() => pan(0.5)}>›</button>
        <button aria-label="Zoom in" onClick=${() => scale(0.5)}>+</button>
        <button aria-label="Zoom out" disabled=${!zoom} onClick=${() => scale(2)}>−</button>
        <button disabled=${!zoom} onClick=${() => amend({ mz: null })}>Reset</button>
      </div>
    </div>`;
}

function readOut(mz, intensity, ion) {
  const peak = `m/z ${fixed(mz, 4)} · intensity ${power(intensity)}`;
  const name = ion && `${nameOf(ion)}${ion.proforma ? ` of ${ion.proforma}` : ""}`;
  return ion ? `${peak} · ${name} · ${signed((1e6 * (mz - ion.mz)) / ion.mz)} ppm` : peak;
}

/** Each ion's observed less calculated m/z, between minus and plus the tolerance. */
function Errors({ ions, mz, x, ends, top, tolerance }) {
  const reach = (ERRORS_HEIGHT - 20) / 2;
  const y = (error) => top + reach - (error / tolerance) * reach;
  return html`
    <rect class="errors" x=${ends[0]} width=${ends[1] - ends[0]} y=${top} height=${2 * reach} rx="4" />
    <path class="rule" d="M${ends[0]} ${y(0)}H${ends[1]}" />
    ${[1, -1].map((sign) => html`<text class="tick left" x=${MARGIN.left - 5} y=${y(sign * tolerance)} dy="4">
      ${signed(sign * tolerance, tolerance < 0.1 && +tolerance.toFixed(2) !== tolerance ? 3 : 2)}</text>`)}
    ${ions.map((ion) => html`<circle class="${sideOf(ion.series)} ${ion.minor ? "minor" : ""}" cx=${x(mz[ion.peak])}
      style=${ion.style} cy=${y(mz[ion.peak] - ion.mz)} r=${ion.minor ? 2 : 3} />`)}`;
}

export function ticks(low, high, most) {
  const rough = (high - low) / Math.max(2, most);
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** Labels that do not overlap: backbone ions and tall peaks choose first, and one with no room is left to the zoom. */
function placed(ions, tip) {
  const taken = [];
  for (const ion of [...ions].sort((a, b) => !!a.minor - !!b.minor || tip(a.peak)[1] - tip(b.peak)[1])) {
    const [left, peakTop] = tip(ion.peak);
    const reach = 3.4 * nameOf(ion).length + 2;
    const isFree = (top) =>
      taken.every((other) => Math.abs(other.top - top) >= 13 || Math.abs(other.left - left) >= reach + other.reach);
    const crosses = (top) =>
      ions.some(({ peak }) => peak !== ion.peak && Math.abs(tip(peak)[0] - left) < reach && tip(peak)[1] < top);
    const tops = (ion.minor ? [5] : [5, 18, 31]).map((lift) => peakTop - lift);
    const top = tops.find((each) => isFree(each) && !(ion.minor && crosses(each)));
    if (top != null) taken.push({ ion, left, top, reach });
  }
  return taken;
}

/** The sequence, with a hook below each bond seen from the N-terminus and above each seen from the C-terminus. */
export function Ladder({ shown: { peptide, labels, ladders, changed } }) {
  const { sequence, shifts_da: shifts } = peptide;
  const seen = (side, number) =>
    ladders.some(({ series, peaks }) => sideOf(series) === side && peaks[number - 1] >= 0) ||
    labels.some((ion) => ion.loss === "H3PO4" && sideOf(ion.series) === side && ion.number === number);
  const residue = (
    letter,
    i,
  ) => html`<span class=${changed.includes(i) ? "changed" : shifts[i] ? "modified" : ""}
    title=${shifts[i] ? signed(shifts[i], 4) : null}>${letter}</span>
    ${
      i < sequence.length - 1 &&
      html`<span class="bond">
      <i class=${seen("c-term", sequence.length - 1 - i) ? "c-term" : ""} />
      <i class=${seen("n-term", i + 1) ? "n-term" : ""} />
    </span>`
    }`;
  const terminus = (shift, write) =>
    !!shift && html`<span class="modified terminus" title=${signed(shift, 4)}>${write(shiftLabel(shift))}</span>`;
  return html`<div class="ladder peptide">${terminus(peptide.nterm_da, (text) => `${text}–`)}
    ${[...sequence].map(residue)}${terminus(peptide.cterm_da, (text) => `–${text}`)}</div>`;
}

export function IonTable({
  scan: {
    shown: { ladders, peptide },
  },
  onPoint,
}) {
  const { sequence, shifts_da: shifts } = peptide;
  const [left, right] = ["n-term", "c-term"].map((side) => ladders.filter(({ series }) => sideOf(series) === side));
  const heading = ({ series, charge }) => html`<th class="number ${sideOf(series)}">${series}${plusses(charge)}</th>`;
  const cell =
    (i) =>
    ({ series, mz, peaks }) =>
      peaks[i] >= 0
        ? html`<td class="number found ${sideOf(series)}" onPointerEnter=${() => onPoint(peaks[i])}
          onPointerLeave=${() => onPoint(null)}>${fixed(mz[i], 3)}</td>`
        : html`<td class="number muted">${mz[i] && fixed(mz[i], 3)}</td>`;
  const row = (letter, i) => html`<tr>
    ${left.map(cell(i))}
    <td class="residue"><small>${i + 1}</small><b class=${shifts[i] ? "modified" : ""}>
      ${letter}</b><small>${sequence.length - i}</small></td>
    ${right.map(cell(sequence.length - 1 - i))}
  </tr>`;
  return html`<div class="scroller"><table class="data ions ${ladders.length > 4 ? "dense" : ""}">
    <thead><tr>${left.map(heading)}<th />${right.map(heading)}</tr></thead>
    <tbody>${[...sequence].map(row)}</tbody>
  </table></div>`;
}
