// The control charts of one instrument's runs of one method and type, with its baseline and its notes.

import { useAnswer } from "./api.js";
import { ControlChart } from "./control.js";
import { count, date, instrumentName, plural, sampleType } from "./format.js";
import { Badge, Card, Choice, Empty, Pending, useSaving } from "./parts.js";
import { html, useMemo, useState } from "./preact.js";
import { amend } from "./route.js";
import { Acknowledge, needsAttention, Reasons, RunLink, Synthetic, Verdict } from "./verdicts.js";

const AGAIN_MS = 60_000;
const DAY_S = 86400;
const PERIODS = { 7: "Week", 30: "Month", 91: "3 months", 365: "Year", all: "All" };
const LONGEST_NOTE = 500;

export function TrendsPage({ args }) {
  const [saves, setSaves] = useState(0);
  const { instrument, method, type } = args;
  const { answer, error, stale } = useAnswer("trends", { instrument, method, type }, saves, AGAIN_MS);
  const charts = useMemo(() => answer?.figures && chartsOf(answer), [answer]);
  if (!answer || stale) return html`<main><${Pending} error=${error} /></main>`;
  if (!answer.series.length) {
    return html`<main><${Empty} title="No trends yet">
      <p>Each run is judged when it closes, and charted here. Runs of a QC standard get limits.</p><//></main>`;
  }
  const { shown, runs, limits, notes } = answer;
  const named = { instrument: shown.instrument, method: shown.method, type: shown.sample_type };
  const change = (changes) => amend({ ...named, ...changes });
  const select = (place) => change({ id: runs.id[place] });
  const found = runs.id.indexOf(+args.id);
  const selected = found < 0 ? runs.id.length - 1 : found;
  const shared = { runs, limits, notes, selected, span: spanOf(answer, args), onSelect: select };
  const zoom = (from, to) => change({ from: Math.floor(from), to: Math.ceil(to), days: null });
  const saved = { saves, onSaved: () => setSaves((n) => n + 1) };
  return html`<main>
    <header class="heading"><h1>Trends</h1>
      <p>${runs.synthetic.some(Boolean) && html`<${Synthetic} />`}${tally(runs.verdict)}</p></header>
    <div class="toolbar bare">
      <${SeriesMenus} series=${answer.series} shown=${shown}
        onChange=${(changes) => change({ ...changes, id: null, from: null, to: null })} />
      <div class="end"><${Choice} label="Period" options=${PERIODS} value=${args.from ? null : (args.days ?? "all")}
        onChange=${(days) => change({ days, from: null, to: null })} /></div>
    </div>
    <div class="trends">
      <div class="controls">
        ${charts.length ? html`<${Legend} />` : html`<p class="blank">Nothing could be measured in these runs.</p>`}
        ${charts.map((chart) => html`<${ControlChart} key=${chart.key} chart=${chart} ...${shared} onZoom=${zoom} />`)}
      </div>
      <div class="stack">
        <${Selected} runs=${runs} place=${selected} select=${select} ...${saved} />
        ${shown.sample_type === "qc" && html`<${Baseline} runs=${runs} notes=${notes} select=${select} />`}
        <${Notes} instrument=${shown.instrument} notes=${notes} ...${saved} />
      </div>
    </div>
  </main>`;
}

/** The figures that at least one run has, each with every run's value. */
function chartsOf({ figures, measures }) {
  return figures
    .map((figure) => ({ ...figure, values: measures.map((run) => run[figure.key]) }))
    .filter(({ values }) => values.some((value) => value != null));
}

/** A period ends with the last run or note, so an instrument that stands still keeps its charts. */
function spanOf({ runs: { acquired_at: times }, notes }, { days, from, to }) {
  if (+from < +to) return [+from, +to];
  const last = Math.max(times.at(-1), notes.at(-1)?.at ?? 0);
  const first = +days > 0 ? last - days * DAY_S : times[0];
  const margin = 0.02 * (last - first) || 3600;
  return [first - margin, last + margin];
}

function tally(verdicts) {
  const among = (verdict) => count(verdicts.filter((each) => each === verdict).length);
  return `${plural(verdicts.length, "run")}: ${among("pass")} pass, ${among("warn")} warn, ${among("fail")} fail`;
}

function SeriesMenus({ series, shown, onChange }) {
  const distinct = (some, key) => [...new Set(some.map((each) => each[key]))];
  const own = series.filter(({ instrument }) => instrument === shown.instrument);
  const alike = own.filter(({ sample_type }) => sample_type === shown.sample_type);
  const menu = (label, key, some, name) => {
    const values = distinct(some, key);
    return html`<select aria-label=${label} value=${values.indexOf(shown[key])}
      onChange=${({ target }) => onChange({ [key]: values[target.value] })}>
      ${values.map((value, i) => html`<option value=${i}>${name(value)}</option>`)}</select>`;
  };
  const types = Object.fromEntries(distinct(own, "sample_type").map((type) => [type, sampleType(type)]));
  return html`${menu("Instrument", "instrument", series, instrumentName)}
    ${menu("Method", "method", alike, (method) => method ?? "No method named")}
    <${Choice} label="Type" options=${types} value=${shown.sample_type} onChange=${(type) => onChange({ type })} />`;
}

function Legend() {
  const key = (label, name, kind = "") =>
    html`<span><i class=${kind} style=${{ color: `var(--${name})` }} />${label}</span>`;
  return html`<p class="legend muted">
    ${key("Baseline", "muted")}${key("Warning limit", "proteins", "dashed")}${key("Failure limit", "red", "dashed")}
    ${key("Pinned", "peptides", "ring")}${key("Note", "violet")}
    <span class="end">Click a point for its run. Drag to zoom.</span>
  </p>`;
}

function Selected({ runs, place, select, saves, onSaved }) {
  const { answer: run, error, stale } = useAnswer("verdict", { id: runs.id[place] }, saves);
  const { save, busy, problem } = useSaving(onSaved);
  const steps = html`<div class="choice tiny">
    <button disabled=${!place} onClick=${() => select(place - 1)}>Earlier</button>
    <button disabled=${place === runs.id.length - 1} onClick=${() => select(place + 1)}>Later</button>
  </div>`;
  const pin = () => save("pin", { id: run.id, pinned: run.pinned ? "no" : "yes" });
  const gone = run && !run.stored && (run.failed_file ? "no scan was stored" : "its scans are not kept");
  return html`<${Card} title="Run" kind="selected" aside=${steps}>
    ${error && html`<p class="error" role="alert">${error.message}</p>`}
    ${
      run &&
      html`<h3><${RunLink} ...${run} /> <${Verdict} verdict=${run.verdict} /></h3>
      <small>${date(run.acquired_at)}${gone && ` · ${gone}`}</small>
      <${Reasons} reasons=${run.reasons} />
      <div class="toolbar under">
        ${run.sample_type === "qc" && html`<button disabled=${busy || stale} onClick=${pin}>
          ${run.pinned ? "Unpin from the baseline" : "Pin to the baseline"}</button>`}
        ${needsAttention(run) && !stale && html`<${Acknowledge} failure=${run} onSaved=${onSaved} />`}${problem}
      </div>`
    }
  <//>`;
}

function Baseline({ runs, notes, select }) {
  const start = notes.findLast((note) => note.new_baseline);
  const pinned = [...runs.id.keys()].filter((i) => runs.pinned[i] && runs.acquired_at[i] >= (start?.at ?? 0));
  const since = start ? ` since “${start.text}”` : "";
  const chip = (place) => html`<button class="chip" onClick=${() => select(place)}>${runs.name[place]}</button>`;
  return html`<${Card} title="Baseline" kind="baseline">
    <p>${pinned.length ? `The ${plural(pinned.length, "pinned run")}` : "Learned from the first good runs"}${since}.</p>
    ${pinned.length > 0 && html`<div class="toolbar under">${pinned.map(chip)}</div>`}
    <small>A change applies to the runs judged after it.</small>
  <//>`;
}

function Notes({ instrument, notes, onSaved }) {
  const { save, busy, problem } = useSaving(onSaved);
  const add = async (event) => {
    event.preventDefault();
    const { text, at, anew } = event.target.elements;
    const time = at.value ? new Date(at.value) / 1000 : null;
    const note = { instrument, text: text.value, at: time, new_baseline: anew.checked ? "yes" : "no" };
    if (await save("note", note)) event.target.reset();
  };
  const remove = ({ id, text }) => confirm(`Remove the note “${text}”?`) && save("remove-note", { id });
  const entry = (note) => html`<li key=${note.id}>
    <div><p>${note.text} ${note.new_baseline && html`<${Badge} tone="ms3">new baseline<//>`}</p>
      <small>${date(note.at)}</small></div>
    <button class="link" aria-label=${`Remove ${note.text}`} disabled=${busy} onClick=${() => remove(note)}>
      Remove</button>
  </li>`;
  return html`<${Card} title="Notes" kind="notes" aside=${instrumentName(instrument)}>
    <form onSubmit=${add}>
      <input name="text" aria-label="Note" placeholder="New column, source cleaned…"
        maxlength=${LONGEST_NOTE} required />
      <label>If earlier <input name="at" type="datetime-local" /></label>
      <label><input name="anew" type="checkbox" /> Start a new baseline</label>
      <button class="end" disabled=${busy}>Add note</button>${problem}
    </form>
    <ul>${[...notes].reverse().map(entry)}</ul>
  <//>`;
}
