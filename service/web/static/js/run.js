// The frame around a run's pages, and its overview.

import { address, report, useAnswer } from "./api.js";
import { Dashboard, useReference } from "./dashboard.js";
import { alertTitle, count, date, minutes, plural } from "./format.js";
import { Badge, Card, Facts, Pending } from "./parts.js";
import { html, useEffect, useState } from "./preact.js";
import { link } from "./route.js";
import { RunState } from "./runs.js";

const TABS = {
  run: "Overview",
  proteins: "Proteins",
  peptides: "Peptides",
  matches: "Matches",
  decisions: "Decisions",
  findings: "Second look",
};
const TAB_OF = { protein: "proteins", scan: "matches" };

/** `Page` gets the run, and `refresh` to pass on to its questions. An open run's rows move only when asked to. */
export function RunFrame({ page, args, Page }) {
  const [refresh, setRefresh] = useState(0);
  const { answer: run, error } = useAnswer("run", { run: args.run }, refresh);
  useEffect(() => {
    if (run) document.title = `${run.name} · pepstream`;
  }, [run]);
  if (!run) return html`<main><${Pending} error=${error} /></main>`;
  const tabs = Object.entries(TABS).filter(
    ([key]) => !(key === "decisions" && report) && !(key === "findings" && !run.findings && page !== key),
  );
  return html`<main>
    <header class="heading">
      <h1>${run.name}</h1>
      <p><${RunState} run=${run} /> ${[run.instrument, run.sample, date(run.opened_at)].filter(Boolean).join(" · ")}</p>
      ${
        !report &&
        html`<div class="end">
        ${!run.closed_at && html`<button onClick=${() => setRefresh(refresh + 1)}>Refresh</button>`}
        <a class="button" href=${address("report.html", { run: run.name })} download=${`${run.name}.html`}>
          Save report</a>
      </div>`
      }
    </header>
    <nav class="tabs">
      ${tabs.map(([key, label]) =>
        html`<a href=${link(key, { run: run.name })} aria-current=${key === (TAB_OF[page] ?? page)}>${label}</a>`)}
    </nav>
    <${Page} run=${run} args=${args} refresh=${refresh} />
  </main>`;
}

export function Overview({ run, refresh }) {
  const { answer: figures, error } = useAnswer("figures", { run: run.name }, refresh);
  const [reference, menu] = useReference(run, useAnswer(report ? null : "runs").answer?.runs ?? []);
  if (!figures) return html`<${Pending} error=${error} />`;
  const written = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const settings = Object.entries(run.settings).map(([key, value]) => [key, [value].flat().join(", ") || "none"]);
  const about = [
    ["Database", `${run.fasta_files.join(", ")} (${plural(run.fasta_proteins, "protein")})`],
    ["Profile", run.profile],
    ["Scans", `${count(figures.totals.ms1)} MS1, ${count(figures.totals.ms2)} MS2`],
    ...Object.entries(figures.totals.skipped).map(([reason, n]) => ["Skipped", `${count(n)}: ${reason}`]),
    ["Closed", run.closed_at && date(run.closed_at)],
    ["pepstream", run.pepstream],
    ...Object.entries(run.metadata).map(([key, value]) => [key, written(value)]),
  ];
  return html`
    ${run.notes.map((note) => html`<p class="notice plain">${note}</p>`)}
    <${Dashboard} figures=${figures} reference=${reference} final=${run.final}>
      <${Card} title="Run" kind="span-5" aside=${menu}><${Facts} facts=${about} /><//>
      <${Alerts} alerts=${run.alerts} />
      <${Card} title="Search settings" kind="settings last span-12"><${Facts} facts=${settings} /><//>
    <//>`;
}

function Alerts({ alerts }) {
  const entry = ({ kind, active, message, rt_s }) => html`<li>
    <${Badge} tone=${active ? "no" : "yes"}>${active ? "raised" : "recovered"}<//>
    <b>${alertTitle(kind)}</b>${rt_s != null && html`<small>${minutes(rt_s, 1)} min</small>`}
    ${active && html`<p>${message}</p>`}
  </li>`;
  return html`<${Card} title="Alerts" kind="span-4">
    ${alerts.length ? html`<ul class="alerts">${alerts.map(entry)}</ul>` : html`<p class="blank">None was raised</p>`}
  <//>`;
}
