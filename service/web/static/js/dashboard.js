// A run's figures: the large numbers and the charts, for the live page and for a stored run alike.

import { Chart } from "./chart.js";
import { Chromatography } from "./chromatography.js";
import { compact, count, milliseconds, percent, plural, power, ratio, signed } from "./format.js";
import { Card, Share } from "./parts.js";
import { html, useMemo } from "./preact.js";
import { axisUnit, countsAtSameTime, curves } from "./timeline.js";

const FEWEST_COMPARED = 10; // a percentage of fewer is noise

/** `final` holds the counts of a closed run, which replace those that were accepted live. */
export function Dashboard({ figures, reference, queue, final, children }) {
  const { totals } = figures;
  const now = useMemo(() => curves(figures), [figures]);
  const before = useMemo(() => reference && curves(reference.figures), [reference?.figures]);
  const xs = [now, before].flatMap((run) => (run ? [...run.queue[0], ...run.tic[0], ...run.psms[0]] : []));
  const xRange = xs.length > 1 && Math.min(...xs) < Math.max(...xs) ? [Math.min(...xs), Math.max(...xs)] : null;
  const shared = { unit: axisUnit(figures), xRange };
  const earlier = (key, more) =>
    before ? [{ label: "Ref.", curve: before[key], colour: "muted", dashed: true, ...more }] : [];
  const tic = [
    { label: totals.ms1 ? "MS1" : "MS2", curve: now.tic, colour: "psms", fill: true },
    { label: "Identified", curve: now.identified, colour: "peptides", dots: now.identifiedCounts },
    ...earlier("tic"),
  ];
  const growth = Object.entries({ psms: "PSMs", peptides: "Peptides", proteins: "Proteins" }).flatMap(
    ([key, label]) => [
      { label, curve: now[key], colour: key, format: count },
      ...earlier(key, { colour: key, faint: true, unlisted: true }),
    ],
  );
  const rate = [{ label: "Identified", curve: now.idRate, colour: "peptides", fill: true }, ...earlier("idRate")];
  const error = [
    { curve: now.ppmHigh, colour: "violet", bandTo: 1 },
    { curve: now.ppmLow, colour: "violet" },
    { label: "Mean ± SD", curve: now.ppm, colour: "violet", format: signed },
    ...earlier("ppm", { format: signed }),
  ];
  const injection = [
    { label: "MS1", curve: now.ms1Injection, colour: "psms" },
    { label: "MS2", curve: now.ms2Injection, colour: "proteins" },
    ...earlier("ms2Injection"),
  ];
  const search = [
    { label: "Search", curve: now.search, colour: "cyan", fill: true },
    { label: "Queue", curve: now.queue, colour: "pink", right: true, format: count },
  ];
  return html`
    <${Numbers} figures=${figures} reference=${reference} queue=${queue} final=${final} />
    ${totals.ms1_features && html`<${Chromatography} ...${totals.ms1_features} />`}
    <div class="board">
      <${Chart} title="Total ion current" kind="tall span-7" ...${shared} lines=${tic} format=${power} />
      <${Chart} title="Identifications" kind="tall span-5" ...${shared} lines=${growth} format=${compact} />
      <${Chart} title="ID rate" kind="low span-3" ...${shared} lines=${rate} format=${percent}
        range=${(low, high) => [0, Math.max(0.2, 1.08 * high)]} />
      <${Chart} title="Mass error, ppm" kind="low span-3" ...${shared} lines=${error} format=${(ppm) => signed(ppm, 0)}
        range=${aroundZero} />
      <${Chart} title="Injection time, ms" kind="low span-3" ...${shared} lines=${injection}
        empty=${totals.ms2 ? "The scans do not say" : undefined} />
      <${Chart} title="Search time, ms" kind="low span-3" ...${shared} lines=${search} />
      ${children}
      <${Sample} totals=${totals} />
    </div>`;
}

export function aroundZero(low, high) {
  const reach = 1.1 * Math.max(5, -low, high);
  return [-reach, reach];
}

function Numbers({ figures, reference, queue, final }) {
  const { totals } = figures;
  const against = final ? "Against the reference's final count" : "Against the reference at the same time";
  const counted = (key, label, note) => {
    const both = () => (final ? [final[key], reference.final[key]] : countsAtSameTime(figures, reference.figures, key));
    const [own, other] = reference ? both() : [];
    const change = own != null && other >= FEWEST_COMPARED && own / other - 1;
    return html`<${Figure} id=${key} label=${label} value=${count(final?.[key] ?? totals[key])}
      note=${final && key !== "psms" ? `final; ${count(totals[key])} live` : note}>
      ${
        change !== false &&
        html`<em class=${change < -0.2 ? "behind" : ""} title=${against}>
          ${signed(100 * change, 0)}% vs ref.</em>`
      }
    <//>`;
  };
  const overall = ratio(final?.psms ?? totals.psms, totals.ms2);
  const scans = plural(totals.ms2, "MS2 scan");
  const rule = totals.rule === "evalue" ? "accepted on E-values" : "distinct sequences";
  const drift = totals.drift_ppm == null ? "median" : `drift ${signed(totals.drift_ppm)} ppm`;
  const waiting = queue == null ? "" : `, queue ${count(queue)}`;
  return html`<div class="numbers">
    ${counted("psms", "PSMs", final ? `final; ${count(totals.psms)} live` : `of ${scans}`)}
    ${counted("peptides", "Peptides", rule)}
    ${counted("proteins", "Proteins", `${count(totals.proteins_with_two_peptides)} with 2+ peptides`)}
    <${Figure} id="id-rate" label="ID rate" value=${percent(overall)}
      note=${queue == null ? `of ${scans}` : `lately ${percent(totals.recent_id_rate)}`} />
    <${Figure} id="ppm" label="Mass error" value=${signed(totals.recent_ppm)} unit="ppm" note=${drift} />
    <${Figure} id="search" label="Search time" value=${milliseconds(totals.recent_search_ms)} unit="ms"
      note=${`p99 ${milliseconds(totals.recent_search_p99_ms)} ms${waiting}`} />
  </div>`;
}

function Figure({ id, label, value, unit, note, children }) {
  return html`<div class="card figure ${id}">
    <h2>${label}${children}</h2>
    <p><output data-figure=${id} aria-live="off">${value}</output>${unit && html`<small>${unit}</small>`}</p>
    <span>${note}</span>
  </div>`;
}

function Sample({ totals }) {
  const among = (counts, test) => Object.entries(counts).reduce((sum, [key, n]) => sum + (test(+key) ? n : 0), 0);
  const share = (label, part) => html`<${Share} label=${label} part=${part} whole=${totals.psms} />`;
  const { charges, missed_cleavages: missed } = totals;
  return html`<${Card} title="Sample" aside="share of PSMs" kind="sample span-3">
    <div>
      <h3>Charge</h3>
      ${[1, 2, 3].map((z) => share(`${z}+`, charges[z] ?? 0))}${share(
        "≥4+",
        among(charges, (z) => z > 3),
      )}
    </div>
    <div>
      <h3>Missed cleavages</h3>
      ${share("1", missed[1] ?? 0)}${share(
        "≥2",
        among(missed, (n) => n > 1),
      )}
      <h3>Contaminants</h3>
      ${share("", totals.contaminant_psms)}
    </div>
  <//>`;
}
