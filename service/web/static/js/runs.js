// The list of stored runs.

import { useAnswer } from "./api.js";
import { alertTitle, count, date, percent, ratio, text } from "./format.js";
import { Badge, Empty, Pending } from "./parts.js";
import { html, useState } from "./preact.js";
import { link } from "./route.js";
import { LocalTable } from "./table.js";

export const MOST_COMPARED = 6;

const psms = (run) => run.final?.psms ?? run.identified;
const counted = (key, label, value) => ({ key, label, kind: "number", value, cell: (_, run) => count(value(run)) });
const rate = (run) => ratio(psms(run), run.ms2);

export const RUN_COUNTS = [
  counted("ms2", "MS2", (run) => run.ms2),
  counted("psms", "PSMs", psms),
  counted("peptides", "Peptides", (run) => run.final?.peptides),
  counted("proteins", "Proteins", (run) => run.final?.proteins),
  { key: "id_rate", label: "ID rate", kind: "number", value: rate, cell: (_, run) => percent(rate(run)) },
];

const raised = (_, run) =>
  Object.entries(run.raised).map(([kind, active]) => {
    const title = active ? "Not recovered" : "Recovered";
    return html`<${Badge} tone=${active ? "no" : "maybe"} title=${title}>${alertTitle(kind)}<//> `;
  });

export function RunsPage({ args }) {
  const { answer, error } = useAnswer("runs");
  const [ticked, setTicked] = useState([]);
  if (!answer) return html`<main><${Pending} error=${error} /></main>`;
  if (!answer.runs.length) {
    return html`<main><${Empty} title="No runs yet">
      <p>Every run that the service is sent is kept, and listed here.</p><//></main>`;
  }
  const tick = (name) => {
    const on = ticked.includes(name);
    return html`<label class="pick">
      <input type="checkbox" aria-label=${`Compare ${name}`} checked=${on}
        disabled=${!on && ticked.length >= MOST_COMPARED}
        onChange=${() => setTicked(on ? ticked.filter((each) => each !== name) : [...ticked, name])} />
      <a href=${link("run", { run: name })}>${name}</a>
    </label>`;
  };
  const columns = [
    { key: "name", label: "Run", kind: "wide", cell: tick },
    { key: "instrument", label: "Instrument", cell: (name) => text(name) },
    { key: "sample", label: "Sample", cell: (name) => text(name) },
    { key: "opened_at", label: "Started", cell: (time) => date(time) },
    { key: "closed_at", label: "State", cell: (_, run) => html`<${RunState} run=${run} />` },
    { key: "alerts", label: "Alerts", value: (run) => Object.keys(run.raised), cell: raised },
    ...RUN_COUNTS,
  ];
  return html`<main>
    <header class="heading"><h1>Runs</h1></header>
    <${LocalTable} columns=${columns} rows=${answer.runs} args=${args} file="runs.tsv" hint="Run, instrument or sample"
      searched=${(run) => [run.name, run.instrument, run.sample].join(" ")}>
      <button disabled=${ticked.length < 2} onClick=${() => (location.hash = link("compare", { runs: ticked }))}>
        Compare ticked</button>
    <//>
  </main>`;
}

export function RunState({ run }) {
  return run.closed_at
    ? html`<${Badge}>closed<//>`
    : html`<${Badge} tone="include" title="Its verdicts are the live ones">open<//>`;
}
