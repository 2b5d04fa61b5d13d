// The frame around a run's pages, and its overview.

import { get, isLive, report, useAnswer } from "./api.js";
import { Dashboard } from "./dashboard.js";
import { alertTitle, count, date, minutes, plural, sampleType } from "./format.js";
import { listArgs } from "./matches.js";
import { tell } from "./notices.js";
import { Badge, Card, Download, Facts, Inference, Pending } from "./parts.js";
import { html, useEffect, useState } from "./preact.js";
import { useReference } from "./reference.js";
import { amend, link } from "./route.js";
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

const AGAIN_MS = 5000;

/** `Page` gets the run, and `refresh` to pass on to its questions. All that it shows is of the moment `args.at`. */
export function RunFrame({ page, args, Page }) {
  const [refresh, setRefresh] = useState(0);
  const known = report || args.at;
  // An address without a moment gets the present one. After that, `latest` only says that there is more to see.
  const [failure, setFailure] = useState(null);
  useEffect(() => {
    let wanted = !known;
    if (wanted) get("latest", { run: args.run }).then(({ at }) => wanted && amend({ at }), setFailure);
    return () => (wanted = false);
  }, [args]);
  const { answer: run, error, stale } = useAnswer(known ? "run" : null, { run: args.run }, refresh);
  const polled = useAnswer(report ? null : "latest", { run: args.run, at: null }, `${args.at} ${refresh}`, AGAIN_MS);
  useEffect(() => {
    if (run) document.title = `${run.name} · pepstream`;
  }, [run]);
  const renew = async () => {
    try {
      const { at } = await get("latest", { run: args.run, at: null });
      amend({ at, marked: null });
      setRefresh(refresh + 1);
    } catch (failure) {
      tell(`Not refreshed: ${failure.message}`);
    }
  };
  const again = !report && html`<button onClick=${renew}>Refresh</button>`;
  if (!run || stale) return html`<main><${Pending} error=${known ? !stale && error : failure}>${again}<//></main>`;
  const latest = polled.answer;
  const news = latest && latest.at !== args.at && newsOf(run, latest);
  const tabs = Object.entries(TABS).filter(
    ([key]) => page === key || (key === "findings" ? (latest ?? run).findings : !(key === "decisions" && report)),
  );
  // The first findings may come after the moment in view, and their tab must not lead to an empty table.
  const ofTab = (key) => ({
    ...(key === page ? args : key === "matches" && listArgs(args.list)),
    run: run.name,
    ...(key === "findings" && !run.findings && { at: null }),
  });
  const about = [run.instrument, sampleType(run.sample_type), run.sample].filter(Boolean);
  return html`<main>
    <header class="heading">
      <h1>${run.name}</h1>
      <p><${RunState} run=${run} />${run.synthetic && html`<${Synthetic} />`}
        ${about.map((fact) => `${fact} · `)}<${Acquired} run=${run} /></p>
      ${
        !report &&
        html`<div class="end">
        ${news && html`<small class="news" role="status">${news}</small>`}${again}
        <${Download} name="report.html" values=${{ run: run.name }} file=${`${run.name}.html`} kind="">Save report<//>
      </div>`
      }
    </header>
    ${run.superseded_by && html`<p class="notice plain">This is an earlier result of ${run.later_stored && !report
      ? html`<a href=${link("run", { run: run.superseded_by })}>${run.superseded_by}</a>`
      : run.superseded_by}, which has been searched again since.</p>`}
    <nav class="tabs">
      ${tabs.map(([key, label]) =>
        html`<a href=${link(key, ofTab(key))} aria-current=${key === (TAB_OF[page] ?? page)}>${label}</a>`)}
    </nav>
    <${Page} run=${run} args=${args} refresh=${refresh} onSaved=${() => setRefresh(refresh + 1)} />
  </main>`;
}

function newsOf(run, latest) {
  if (latest.closed && !run.closed_at) return "The run has been closed since";
  if (latest.scans > run.scans) return `${plural(latest.scans - run.scans, "more scan")} since`;
  if (latest.findings > run.findings) return `${plural(latest.findings - run.findings, "more finding")} since`;
  return "The run has changed since";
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
    ["Inference", run.inference?.lines[0]],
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
    ${!run.closed_at && isLive && html`<p class="notice plain">The run is open. These figures are the latest, and may be
      ${" "}ahead of its tables, which end at the ${count(run.scans)} scans that were stored when you came.</p>`}
    <${Inference} record=${run.inference} open=${!run.closed_at} />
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
