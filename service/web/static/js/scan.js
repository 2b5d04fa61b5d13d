// One scan: its matches, spectrum, ions in MS1, reporters, ranked candidates, ion table and correlogram.

import { Reporters } from "./amounts.js";
import { report, useAnswer } from "./api.js";
import { Chart } from "./chart.js";
import { findingColumns } from "./findings.js";
import { charge, count, fixed, minutes, percent, power, proteinLabel, signed, small } from "./format.js";
import { Marks, useMarkKeys } from "./marks.js";
import { WORKED_OUT, numeric, useSteps } from "./matches.js";
import { tell } from "./notices.js";
import { Badge, Card, Facts, Meter, Pending, Peptide, ProteinLink } from "./parts.js";
import { html, useState } from "./preact.js";
import { InMs1 } from "./precursor.js";
import { amend } from "./route.js";
import { IonTable, Ladder, Spectrum, colourOf } from "./spectrum.js";
import { Table } from "./table.js";

const LOADING = "the scan was still loading.";
const ROLES = { further: "a co-isolated peptide", finding: "a finding of the second look", candidate: "a lower candidate" };

/** The last scan stays, dimmed, until the next is there, so that Previous and Next keep their place and the focus. */
export function Scan({ run: { name: run }, args, refresh }) {
  const { answer: scan, error, stale } = useAnswer("scan", { run, seq: args.seq, proforma: args.proforma }, refresh);
  const unstored = scan && !scan.amounts && scan.level === 2 && !report;
  const measured = useAnswer(unstored ? "scan" : null, { run, seq: scan?.seq, view: "amounts" }, refresh);
  const [pointed, setPointed] = useState(null);
  useMarkKeys(!scan && (() => tell(`No mark was set: ${LOADING}`)));
  if (!scan) return html`<${Pending} error=${error} />`;
  const { match, shown, peptides, findings } = scan;
  const amounts = scan.amounts ?? (measured.stale ? null : measured.answer?.amounts);
  const rowKind = (row) => (row.proforma === shown?.proforma ? "chosen" : "");
  const about = [
    scan.offset_ppm && `m/z corrected by ${signed(-scan.offset_ppm)} ppm`,
    shown && `ions within ±${+shown.tolerance_mz.toFixed(3)} m/z`,
  ];
  return html`
    <${Subject} run=${run} scan=${scan} amounts=${amounts} stale=${stale}>
      <${Steps} run=${run} args=${args} refresh=${refresh} /><//>
    ${!stale && html`<${Remarks} scan=${scan} asked=${args.proforma} />`}
    <div class="board ${stale ? "stale" : ""}">
      <div class="stack ${shown ? "span-8" : "span-12"}">
        <${Card} title="Spectrum" aside=${about.filter(Boolean).join(" · ")}>
          ${shown && html`<${Ladder} shown=${shown} />`}
          <${Spectrum} key=${scan.seq} scan=${scan} pointed=${pointed} range=${args.mz} />
        <//>
        ${peptides.length > 1 && html`<${Coisolated} run=${run} scan=${scan} amounts=${amounts} rowKind=${rowKind} />`}
        ${!report && html`<${InMs1} run=${run} scan=${scan} purity=${amounts?.purity} refresh=${refresh} />`}
        ${match && html`<${Candidates} run=${run} scan=${scan} rowKind=${rowKind} />`}
        ${
          findings.length > 0 &&
          html`<${Card} title="Second look" aside="leads, outside the FDR" kind="listing">
          <${Table} columns=${findingColumns(run)} rows=${findings} rowKind=${rowKind} />
        <//>`
        }
      </div>
      ${
        shown &&
        html`<div class="stack span-4">
        ${amounts?.label && html`<${Reporters} amounts=${amounts} />`}
        ${match?.sites.length > 0 && html`<${Sites} match=${match} />`}
        <${Card} title="Fragment ions" kind="listing"><${IonTable} scan=${scan} onPoint=${setPointed} /><//>
        <${Correlogram} shown=${shown} scoring=${scan.scoring}
          placed=${peptides.some((each) => each.proforma === shown.proforma && each.sites.length > 0)} />
      </div>`
      }
    </div>`;
}

function Steps({ run, args, refresh }) {
  const { answer: steps, stale } = useSteps(run, args, refresh);
  if (!(steps?.total > 1)) return null;
  // Not `disabled`, which would drop the focus.
  const step = (to, label) => {
    const go = () => amend({ seq: to.seq, place: to.place || null, proforma: to.place ? to.proforma : null, mz: null });
    return html`<button aria-disabled=${!to || !!stale} onClick=${() => to && !stale && go()}>${label}</button>`;
  };
  return html`<div class="choice">${step(steps.previous, "‹ Previous")}${step(steps.next, "Next ›")}</div>
    <small data-figure="step">${count(steps.row + 1)} of ${count(steps.total)}</small>`;
}

function Remarks({ scan: { shown, match, earlier_marks: earlier }, asked }) {
  const back = match && html` <button class="link" onClick=${() => amend({ proforma: null })}>Show the best match</button>`;
  return html`
    ${asked && asked !== shown?.proforma &&
      html`<p class="notice plain" role="alert"><${Peptide} proforma=${asked} /> was not proposed for this scan.</p>`}
    ${shown && shown.role !== "best" && html`<p class="notice plain">The spectrum is showing another peptide than the
      ${" "}best match: <${Peptide} ...${shown} /> ${charge(shown.charge)}, ${ROLES[shown.role]}.${back}</p>`}
    ${earlier.map(({ proforma, mark }) => html`<p class="notice plain">Before the run was searched again, this scan was
      ${" "}marked ${mark} as <${Peptide} proforma=${proforma} />.</p>`)}`;
}

function Standing({ match }) {
  if (match.decoy) return html`<${Badge} tone="no">decoy<//>`;
  const title = match.rule === "evalue" ? "The q-value rests on E-values" : "The q-value rests on decoys";
  return html`<${Badge} tone=${match.accepted ? "yes" : ""} title=${title}>
    ${match.accepted ? "accepted" : "not accepted"}<//>`;
}

function Subject({ run, scan, amounts, stale, children }) {
  const { match, precursor } = scan;
  const another = scan.shown?.role !== "best" && "only a scan's best match takes a mark, and it is not the one shown.";
  const peak = amounts?.peaks[0];
  const where = [
    `Scan ${scan.number ?? scan.seq}`,
    scan.rt_s != null && `${minutes(scan.rt_s)} min`,
    precursor && `m/z ${fixed(precursor.mz, 4)}`,
    scan.activation?.toUpperCase(),
    scan.injection_ms != null && `${fixed(scan.injection_ms, 1)} ms injection`,
    scan.id,
  ];
  const title = match
    ? html`<${Peptide} proforma=${match.proforma} /> <small>${charge(match.charge)}</small>
        <${Standing} match=${match} />
        ${match.accepted !== scan.accepted_live &&
          html` <${Badge}>${scan.accepted_live ? "was" : "was not"} accepted live<//>`}`
    : scan.level !== 2
      ? `MS${scan.level} scan`
      : scan.skipped
        ? `Not searched: ${scan.skipped}`
        : "No candidate";
  const proteins = match?.proteins.map(
    (name) => html`<${ProteinLink} run=${run} proteins=${[name]} peptide=${match.peptide} /> `,
  );
  const facts = match && [
    ["XCorr", fixed(match.xcorr, 3)],
    ["ΔCn", fixed(match.delta_cn)],
    ["E-value", small(match.evalue)],
    ["q-value", small(match.q_value)],
    ["Error", `${signed(match.ppm)} ppm`],
    match.isotope !== 0 && ["Isotope", signed(match.isotope, 0)],
    amounts?.purity != null && ["Purity", percent(amounts.purity)],
    peak?.area != null && ["Area", power(peak.area)],
    peak?.fwhm_s != null && ["FWHM", `${fixed(peak.fwhm_s, 1)} s`],
    [
      proteins.length > 1 ? "Proteins" : "Protein",
      proteins.length > 3
        ? html`<details><summary>${proteinLabel(match.proteins[0])} +${proteins.length - 1}</summary>${proteins}</details>`
        : proteins,
    ],
  ];
  return html`<${Card} kind="subject ${stale ? "stale" : ""}">
    <header>
      <div><h2>${title}</h2><p>${where.filter(Boolean).join(" · ")}</p></div>
      <div class="verdict">
        ${match && html`<${Marks} key=${scan.seq} run=${run} seq=${scan.seq} number=${scan.number} row=${scan} large
          proforma=${match.proforma} refusal=${stale ? LOADING : another} />`}${children}
      </div>
    </header>
    ${facts && html`<${Facts} facts=${facts} />`}
  <//>`;
}

function proposalColumns(run, seq) {
  const choose = (proforma) => {
    const peptide = html`<${Peptide} proforma=${proforma} />`;
    return report && !report.has("scan", { seq, proforma })
      ? peptide
      : html`<button class="link" title="Annotate the spectrum with it" onClick=${() => amend({ proforma })}>
        ${peptide}</button>`;
  };
  return {
    peptide: { key: "proforma", label: "Peptide", kind: "sequence", cell: choose },
    protein: {
      key: "proteins",
      label: "Protein",
      kind: "name",
      cell: (proteins, row) => html`<${ProteinLink} run=${row.has_page === false ? null : run} proteins=${proteins} />`,
    },
  };
}

function Candidates({ run, scan, rowKind }) {
  const { peptide, protein } = proposalColumns(run, scan.seq);
  const { mh, sp, spRank, ions } = WORKED_OUT;
  const columns = [
    numeric("rank", "#", count),
    peptide,
    mh,
    numeric("xcorr", "XCorr", fixed),
    numeric("cn", "Cn", fixed),
    sp,
    spRank,
    ions,
    protein,
  ];
  return html`<${Card} title="Ranked candidates" aside=${`of ${count(scan.match.candidates)} scored`}
    kind="listing candidates">
    <${Table} columns=${columns} rows=${scan.candidates.map((row, i) => ({ ...row, rank: i + 1 }))}
      rowKind=${rowKind} />
  <//>`;
}

function Coisolated({ run, scan, amounts, rowKind }) {
  const { peptide, protein } = proposalColumns(run, scan.seq);
  const dot = (colour) => colour && html`<i class="peptide-colour" style=${{ background: `var(--${colour})` }} />`;
  const columns = [
    { key: "colour", label: "", cell: dot },
    peptide,
    numeric("charge", "z", charge),
    numeric("ppm", "ppm", signed, { title: "None if MS1 does not show the ion" }),
    numeric("xcorr", "XCorr", fixed),
    numeric("evalue", "E-value", small),
    numeric("q_value", "q", small),
    numeric("area", "Area", power),
    { key: "accepted", label: "Verdict", cell: (_, row) => html`<${Standing} match=${row} />` },
    protein,
  ];
  const rows = scan.peptides.map((row, place) => ({
    ...row,
    colour: colourOf(scan, place),
    ppm: row.measured ? row.ppm : null,
    area: amounts?.peaks[place]?.area,
  }));
  return html`<${Card} title="Peptides in the isolation window" aside="the further ones have an FDR of their own"
    kind="listing coisolated">
    <${Table} columns=${columns} rows=${rows} rowKind=${rowKind} />
  <//>`;
}

function Sites({ match }) {
  const site = ([position, modification, probability]) => html`<div class="share site">
    <span><b>${match.peptide[position - 1]}${position}</b> ${modification}</span>
    <${Meter} share=${probability} /><b>${percent(probability, 1)}</b>
  </div>`;
  return html`<${Card} title="Site probabilities">${match.sites.map(site)}<//>`;
}

function Correlogram({ shown: { correlogram: curve, role, xcorr }, placed, scoring }) {
  const [lags, values] = curve;
  const atZero = values[lags.indexOf(0)];
  const mean = (values.reduce((sum, value) => sum + value, 0) - atZero) / (values.length - 1);
  const lines = [
    { label: "Correlation", curve, colour: "violet", fill: true },
    {
      label: "Background",
      curve: [
        [lags[0], lags.at(-1)],
        [mean, mean],
      ],
      colour: "muted",
      dashed: true,
    },
  ];
  return html`<${Chart} title="Correlogram" kind="correlogram" lines=${lines} unit="lag">
    <small>At lag 0, less the background: <b data-figure="correlogram">
      ${fixed(atZero - mean)}</b>. By FFT, with ${scoring}${role === "further" &&
      ", on the peaks that the scan's other matches leave over"}.
      ${xcorr != null && Math.abs(xcorr - atZero + mean) > 0.011 && html` <span data-figure="other-xcorr">The
        ${" "}search's XCorr is ${fixed(xcorr)}${placed && ", that of the sites that score best"}.</span>`}</small>
  <//>`;
}
