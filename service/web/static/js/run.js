// The frame around a run's pages, and its overview.

import { address, report, useAnswer } from "./api.js";
import { Dashboard } from "./dashboard.js";
import { alertTitle, count, date, minutes, plural, sampleType } from "./format.js";
import { Badge, Card, Facts, Pending } from "./parts.js";
import { html, useEffect, useState } from "./preact.js";
import { useReference } from "./reference.js";
import { link } from "./route.js";
import { Acquired, RunState } from "./runs.js";
import { Acknowledge, needsAttention, Reasons, Synthetic, Verdict } from "./verdicts.js";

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
  const about = [run.instrument, sampleType(run.sample_type), run.sample].filter(Boolean);
  return html`<main>
    <header class="heading">
      <h1>${run.name}</h1>
      <p><${RunState} run=${run} />${run.synthetic && html`<${Synthetic} />`}
        ${about.map((fact) => `${fact} · `)}<${Acquired} run=${run} /></p>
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
    <${Page} run=${run} args=${args} refresh=${refresh} onSaved=${() => setRefresh(refresh + 1)} />
  </main>`;
}

export function Overview({ run, refresh, onSaved }) {
  const { answer: figures, error, stale } = useAnswer("figures", { run: run.name, closed: run.closed_at }, refresh);
  const [reference, menu] = useReference(run, figures);
  if (!figures || stale) return html`<${Pending} error=${error} />`;
  const written = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const settings = Object.entries(run.settings).map(([key, value]) => [key, [value].flat().join(", ") || "none"]);
  const about = [
    ["Database", `${run.fasta_files.join(", ")} (${plural(run.fasta_proteins, "protein")})`],
    ["Profile", run.profile],
    ["Method", run.quality?.method],
    ["Scans", `${count(figures.totals.ms1)} MS1, ${count(figures.totals.ms2)} MS2`],
    ...Object.entries(figures.totals.skipped).map(([reason, n]) => ["Skipped", `${count(n)}: ${reason}`]),
    ["Searched", date(run.opened_at)],
    ["Closed", run.closed_at && date(run.closed_at)],
    ["pepstream", run.pepstream],
    ...Object.entries(run.metadata).map(([key, value]) => [key, written(value)]),
  ];
  return html`
    ${run.quality?.reasons.length > 0 && html`<${Judged} quality=${run.quality} onSaved=${onSaved} />`}
    ${run.notes.map((note) => html`<p class="notice plain">${note}</p>`)}
    <${Dashboard} figures=${figures} reference=${reference} final=${run.final}>
      <${Card} title="Run" kind="span-5" aside=${menu}><${Facts} facts=${about} /><//>
      <${Alerts} alerts=${run.alerts} />
      <${Card} title="Search settings" kind="settings last span-12"><${Facts} facts=${settings} /><//>
    <//>`;
}

function Judged({ quality, onSaved }) {
  const { instrument, method, sample_type: type, id } = quality;
  return html`<section class="card judged" aria-label="Verdict">
    <${Verdict} verdict=${quality.verdict} /><${Reasons} reasons=${quality.reasons} />
    ${!report && html`<a href=${link("trends", { instrument, method, type, id })}>Trends</a>`}
    ${needsAttention(quality) && html`<${Acknowledge} failure=${quality} onSaved=${onSaved} />`}
  </section>`;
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
