// The list of stored runs.

import { useAnswer } from "./api.js";
import { alertTitle, count, date, isoDate, percent, ratio, sampleType, text } from "./format.js";
import { Badge, Empty, Pending } from "./parts.js";
import { html, useMemo } from "./preact.js";
import { amend, link } from "./route.js";
import { LocalTable } from "./table.js";
import { RunLink, Synthetic, Verdict } from "./verdicts.js";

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

const reasons = (run) => run.quality?.reasons ?? [];
const stateOf = (run) => run.quality?.verdict ?? (run.superseded_by ? "earlier result" : run.closed_at ? "closed" : "open");
const began = (run) => run.acquired_at ?? run.opened_at;

function Reasons({ run }) {
  const alert = ([kind, active]) => html`<${Badge} tone=${active ? "no" : "maybe"}
    title=${active ? "Not recovered" : "Recovered"}>${alertTitle(kind)}<//> `;
  return html`<p title=${reasons(run).join("\n")}>
    ${Object.entries(run.raised).map(alert)}${reasons(run).join(" ")}</p>`;
}

/** When the run was acquired. Where nobody said, it is plain that this is only when it was searched. */
export const Acquired = ({ run }) =>
  run.acquired_at == null
    ? html`<span class="muted" title="The time of acquisition is not known">searched ${date(run.opened_at)}</span>`
    : date(run.acquired_at);

export function RunsPage({ args }) {
  const { answer, error } = useAnswer("runs");
  const ticked = args.runs;
  const setTicked = (runs) => amend({ runs });
  const rows = useMemo(
    () => answer && [...answer.runs, ...answer.failed_files].sort((a, b) => began(b) - began(a)),
    [answer],
  );
  if (!answer) return html`<main><${Pending} error=${error} /></main>`;
  if (!rows.length) {
    return html`<main><${Empty} title="No runs yet">
      <p>Every run that the service is sent is kept, and listed here.</p><//></main>`;
  }
  const tick = (name, run) => {
    const on = ticked.includes(name);
    return html`<label class="pick" title=${run.quality?.failed_file ?? name}>
      <input type="checkbox" aria-label=${`Add ${name} to a project`} checked=${on}
        disabled=${!run.stored}
        onChange=${() => setTicked(on ? ticked.filter((each) => each !== name) : [...ticked, name])} />
      <${RunLink} ...${run} />${run.synthetic && html`<${Synthetic} />`}
    </label>`;
  };
  const sample = { key: "sample", label: "Sample", kind: "name", cell: (name) => text(name) };
  const columns = [
    { key: "name", label: "Run", kind: "run", cell: tick },
    {
      key: "verdict",
      label: "Verdict",
      value: stateOf,
      cell: (_, run) => html`<${RunState} run=${run} />`,
    },
    { key: "instrument", label: "Instrument", cell: (name) => text(name) },
    { key: "sample_type", label: "Type", cell: (type) => sampleType(type) },
    ...(rows.some((run) => run.sample) ? [sample] : []),
    {
      key: "acquired_at",
      label: "Acquired",
      sortBy: began,
      saved: (run) => isoDate(run.acquired_at) ?? `searched ${isoDate(run.opened_at)}`,
      cell: (_, run) => html`<${Acquired} run=${run} />`,
    },
    {
      key: "reasons",
      label: "Alerts and reasons",
      kind: "said",
      value: (run) => [...Object.keys(run.raised), ...reasons(run)],
      cell: (_, run) => html`<${Reasons} run=${run} />`,
    },
    ...RUN_COUNTS,
  ];
  return html`<main>
    <header class="heading"><h1>Runs</h1></header>
    <${LocalTable} columns=${columns} rows=${rows} args=${args} file="runs.tsv" hint="Run, instrument, type or verdict"
      searched=${(run) => [run.name, run.instrument, run.sample, run.sample_type, stateOf(run)].join(" ")}>
      <button disabled=${!ticked.length} onClick=${() => (location.hash = link("project", { runs: ticked }))}>
        Project of the ticked</button>
    <//>
  </main>`;
}

export function RunState({ run }) {
  if (run.quality) return html`<${Verdict} verdict=${run.quality.verdict} />`;
  if (run.superseded_by) return html`<${Badge} title=${`Of ${run.superseded_by}`}>earlier result<//>`;
  return run.closed_at
    ? html`<${Badge} title="It has no verdict yet">closed<//>`
    : html`<${Badge} tone="exclude" title="Its matches are those accepted live">open<//>`;
}
