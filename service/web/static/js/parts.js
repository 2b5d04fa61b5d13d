// Small pieces that several pages use.

import { download, put, report } from "./api.js";
import { count, findsProtein, percent, proteinLabel, ratio, shiftLabel } from "./format.js";
import { tell } from "./notices.js";
import { html, useEffect, useRef, useState } from "./preact.js";
import { current, link } from "./route.js";

const ICONS = {
  good: "M5 12.5l4.5 4.5L19 7.5",
  bad: "M12 5v9m0 4.9v.1",
  warning: "M12 4L3 19.5h18zm0 6.5v3.5m0 2.7v.1",
  pin: "M9 4h6l-.5 6 3 4h-11l3-4zm3 10v6",
  waiting: "M5 12h.1m6.9 0h.1m6.9 0h.1",
  done: "M6 20V5h12l-2.5 4.5L18 14H6",
  lost: "M7 7l10 10M17 7L7 17",
  spectrum: "M5 19v-5m4.7 5V5m4.6 14v-8m4.7 8V8",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
};

export const Icon = ({ name }) =>
  html`<svg class="icon" viewBox="0 0 24 24" aria-hidden="true"><path d=${ICONS[name]} /></svg>`;

export const Badge = ({ tone = "", title, children }) =>
  html`<span class="badge ${tone}" title=${title}>${children}</span>`;

export function Card({ title, aside, kind = "", children }) {
  return html`<section class="card ${kind}">
    ${title && html`<header><h2>${title}</h2>${aside && html`<div class="aside">${aside}</div>`}</header>`}${children}
  </section>`;
}

export function Empty({ title, icon = "spectrum", children }) {
  return html`<div class="empty"><${Icon} name=${icon} /><h2>${title}</h2>${children}</div>`;
}

/** What stands in for an answer that is not there: its error, or room for it. */
export function Pending({ error, children }) {
  if (!error) return html`<div class="pending" aria-busy="true">Loading…</div>`;
  return html`<${Empty} title="This cannot be shown" icon="lost"><p role="alert">${error.message}</p>
    ${children}<//>`;
}

export function Facts({ facts }) {
  const shown = facts.filter((fact) => fact && fact[1] != null);
  return html`<dl class="facts">${shown.map(([name, value]) =>
    html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>`;
}

export function Choice({ label, options, value, onChange }) {
  return html`<div class="choice" role="group" aria-label=${label}>
    ${Object.entries(options).map(
      ([key, name]) => html`<button aria-pressed=${key === value} onClick=${() => onChange(key)}>${name}</button>`,
    )}
  </div>`;
}

/** Gives `save(name, values)`, which tells whether the change is on disk, and what to show if it is not. */
export function useSaving(onSaved) {
  const [{ busy, error }, setState] = useState({});
  const shown = useRef(true);
  useEffect(() => () => (shown.current = false), []);
  const save = async (name, values) => {
    setState({ busy: true });
    const error = await put(name, values).then(() => null, (failure) => failure);
    setState({ error });
    if (!error) onSaved();
    else if (!shown.current) tell(`Not saved: ${error.message}`);
    return !error;
  };
  return { save, busy, problem: error && html`<small class="error" role="alert">Not saved: ${error.message}</small>` };
}

/** A button for a file that the service makes, which may take a while. */
export function Download({ name, values, file, kind = "end", disabled, children = "Download" }) {
  const [busy, setBusy] = useState(false);
  const start = async () => {
    setBusy(true);
    await download(name, values, file).catch((error) => tell(`${file} was not saved: ${error.message}`));
    setBusy(false);
  };
  return html`<button class="${kind} ${busy ? "working" : ""}" disabled=${busy || disabled} onClick=${start}>
    ${busy ? "Preparing…" : children}</button>`;
}

/** How the run came by its settings. Nothing is shown while those of its profile fit, or are yet to be judged. */
export function Inference({ record, open }) {
  if (!record?.lines.length || !(record.doubtful || record.moved || record.outcome === "better")) return null;
  const title = record.outcome === "nothing_fits" ? "No settings fit" : record.doubtful ? "Check the settings" : "Settings inferred";
  return html`<details class="notice plain inference" open=${record.doubtful}>
    <summary><b>${title}</b> ${record.lines[0]}</summary>
    ${record.lines.slice(1).map((line) => html`<p>${line}</p>`)}
    ${open && record.moved && html`<p>Until the run is closed, the figures below count from the move.</p>`}
  </details>`;
}

export const Meter = ({ share }) =>
  html`<span class="meter"><i style=${{ width: `${100 * Math.min(1, share ?? 0)}%` }} /></span>`;

export function Share({ label, part, whole }) {
  return html`<div class="share" title=${`${count(part)} of ${count(whole)}`}>
    <span>${label}</span><${Meter} share=${ratio(part, whole)} /><b>${percent(ratio(part, whole))}</b>
  </div>`;
}

/** ProForma, with each mass shift as a small number above its residue. `changed` has the places of substituted ones. */
export function Peptide({ proforma, changed = [] }) {
  let place = -1;
  const piece = (text) => {
    const [, letter, labels] = text.match(/^([A-Z]?)(.*)$/);
    if (letter) place += 1;
    const kind = letter && changed.includes(place) ? "changed" : "";
    if (!labels.startsWith("[")) return kind ? html`<span class=${kind}>${text}</span>` : text;
    const shift = [...labels.matchAll(/[+-][\d.]+/g)].reduce((sum, [mass]) => sum + +mass, 0);
    return html`<span class="modified ${kind}">${letter}<sup>${shiftLabel(shift)}</sup></span>`;
  };
  const pieces = proforma.match(/[A-Z]?(?:\[[^\]]*\])+|[^]/g) ?? [];
  const plain = !changed.length && !proforma.includes("[");
  return html`<span class="peptide" title=${proforma}>${plain ? proforma : pieces.map(piece)}</span>`;
}

/** The first protein and a count of the others, and which of those `search` finds. Without `run` it is not a link. */
export function ProteinLink({ run, proteins, peptide, search }) {
  const [name, ...others] = proteins;
  if (name == null) return null;
  const label = proteinLabel(name);
  const found = search && proteins.find((each) => findsProtein(search.toLowerCase(), each));
  const hasPage = run && !name.startsWith("DECOY_") && (!report || report.has("protein", { name }));
  const first = hasPage ? html`<a href=${link("protein", { run, name, peptide })}>${label}</a>` : label;
  return html`<span title=${proteins.join("\n")}>${first}${others.length > 0 &&
    html` <small>+${others.length}${found && found !== name && `: ${proteinLabel(found)}`}</small>`}</span>`;
}

/** The column of a row's `proteins`. `runOf` gives the run in which the first has a page, if there is one. */
export const proteinColumn = (runOf, more) => ({
  key: "proteins",
  label: "Protein",
  kind: "name",
  sortBy: (row) => proteinLabel(row.proteins[0] ?? "").toUpperCase(),
  cell: (proteins, row) => html`<${ProteinLink} run=${runOf(row)} proteins=${proteins} peptide=${row.peptide}
    search=${current().args.search} />`,
  ...more,
});

/** `list` is the table that Previous and Next step through, as a query, and `place` that of a further match in it. */
export function ScanLink({ run, seq, proforma, list, place, children }) {
  return seq == null || (report && !report.has("scan", { seq, proforma }))
    ? children
    : html`<a href=${link("scan", { run, seq, proforma, place: place || null, list })}>${children}</a>`;
}
