// The live page: one state for each run that can be read from across the room, and the figures of one of them.

import { useAnswer } from "./api.js";
import { Dashboard, useReference } from "./dashboard.js";
import { until } from "./decisions.js";
import { useFeed } from "./feed.js";
import { charge, count, date, duration, fixed, minutes, plural, sentence, signed } from "./format.js";
import { Change } from "./findings.js";
import { Badge, Card, Empty, Icon, Peptide, ProteinLink, ScanLink } from "./parts.js";
import { html, useEffect } from "./preact.js";
import { link } from "./route.js";

const QUIET_S = 30;
const MOST_FINISHED = 5;

export function LivePage({ args }) {
  const feed = useFeed();
  const open = feed.runs.map((run) => run.name);
  const stored = useAnswer(feed.connected === null ? null : "runs", {}, JSON.stringify(open)).answer?.runs ?? [];
  const runs = [...feed.runs, ...lastFinished(stored, feed.runs)].map((run) => ({ ...run, state: stateOf(run, feed) }));
  const shown = runs.find((run) => run.name === args.run) ?? runs.find((run) => run.state.tone === "bad") ?? runs[0];
  useEffect(() => {
    document.title = shown ? `${shown.state.title} · ${shown.name} · pepstream` : "pepstream";
  });
  return html`<main class="live ${feed.connected === false ? "lost" : ""}">
    ${feed.alerts.map(({ kind, message }) => html`<p class="notice" role="alert"><b>${sentence(kind)}</b> ${message}</p>`)}
    ${runs.length > 1 && html`<nav class="tiles" aria-label="Runs">${runs.map((run) => html`<${Tile} run=${run} shown=${run === shown} />`)}</nav>`}
    ${shown ? html`<${Run} key=${shown.name} run=${shown} stored=${stored} />` : html`<${NoRun} feed=${feed} />`}
  </main>`;
}

/** An instrument between runs keeps its last one on the page. */
function lastFinished(stored, open) {
  const seen = new Set(open.map((run) => run.instrument));
  const isLast = (run) => !seen.has(run.instrument) && seen.add(run.instrument) && (run.instrument || !open.length);
  return stored.filter((run) => !open.some(({ name }) => name === run.name) && isLast(run)).slice(0, MOST_FINISHED);
}

function stateOf(run, feed) {
  if (feed.connected === false) return disconnected(feed);
  if (run.closed_at) return { tone: "done", title: "Finished", advice: `Closed ${date(run.closed_at)}` };
  if (!run.figures) return { tone: "done", title: "Not closed", advice: "Its client went away before the end." };
  if (run.alerts.length) {
    const title = run.alerts.map(({ kind }) => sentence(kind)).join(" · ");
    return { tone: "bad", title, advice: run.alerts.map(({ message }) => message).join("\n") };
  }
  if (run.idle_s > QUIET_S) return { tone: "waiting", title: "No scans", advice: `None for ${duration(run.idle_s)}.` };
  const { psms, recent_id_rate: rate } = run.figures.totals;
  if (!psms) return { tone: "waiting", title: "Starting", advice: "No peptide has been identified yet." };
  if (!rate) return { tone: "waiting", title: "Nothing eluting", advice: "Scans arrive, but none was identified lately." };
  return { tone: "good", title: "Running well", advice: "Peptides are being identified, and no alert is raised." };
}

function disconnected({ lostAt }) {
  const since = new Date(lostAt).toLocaleTimeString();
  return { tone: "lost", title: "No connection", advice: `The service has not answered since ${since}. Trying again…` };
}

function NoRun({ feed }) {
  if (feed.connected === null) return null;
  if (!feed.connected) return html`<${Status} state=${disconnected(feed)} />`;
  return html`<${Empty} title="Waiting for a run">
    <p>The service is listening. A run shows here with its first scan. To try it with a file:</p>
    <code>pepstream replay FILE.mzML</code>
  <//>`;
}

function Tile({ run, shown }) {
  const proteins = run.figures?.totals.proteins ?? run.final?.proteins;
  return html`<a class="tile ${run.state.tone}" href=${link("live", { run: run.name })} aria-current=${shown}>
    <${Icon} name=${run.state.tone} />
    <div><b>${run.instrument ?? run.name}</b><span>${run.state.title}${proteins != null && ` · ${plural(proteins, "protein")}`}</span></div>
  </a>`;
}

function Status({ state, children }) {
  return html`<section class="status ${state.tone}">
    <${Icon} name=${state.tone} />
    <div role="status"><h1>${state.title}</h1><p>${state.advice}</p></div>
    ${children}
  </section>`;
}

function Run({ run, stored }) {
  const { name } = run;
  const { answer } = useAnswer(run.figures ? null : "figures", { run: name }, run.closed_at);
  const [reference, menu] = useReference(run, stored);
  const figures = run.figures ?? answer;
  const rt_s = figures?.totals.rt_s;
  return html`
    <${Status} state=${run.state}>
      <div class="which">
        <a href=${link("run", { run: name })} title="Review this run">${name}</a>
        <div>${run.instrument && html`<span>${run.instrument}</span>`}${menu}</div>
      </div>
      ${rt_s != null && html`<p class="clock">${minutes(rt_s, 1)}<small>min</small></p>`}
    <//>
    ${figures &&
    html`<${Dashboard} figures=${figures} reference=${reference} queue=${run.queue} final=${run.final}>
      <${LatestMatches} run=${name} matches=${figures.matches} />
      <${LatestDecisions} run=${name} figures=${figures} />
      ${run.findings?.length > 0 && html`<${LatestFindings} run=${name} findings=${run.findings} />`}
    <//>`}`;
}

function LatestMatches({ run, matches }) {
  const row = (match) => html`<tr>
    <td class="number muted optional">${match.rt_s == null ? match.seq : minutes(match.rt_s)}</td>
    <td class="clipped"><${ScanLink} run=${run} seq=${match.seq}><${Peptide} proforma=${match.proforma} /><//> <small>${charge(match.charge)}</small></td>
    <td class="clipped narrow"><${ProteinLink} run=${run} proteins=${match.proteins} /></td>
    <td class="number" title="XCorr">${fixed(match.xcorr)}</td>
    <td class="number muted optional">${signed(match.ppm)} ppm</td>
  </tr>`;
  return html`<${Card} title="Latest matches" kind="latest span-5" aside=${html`<a href=${link("matches", { run })}>All matches</a>`}>
    ${matches.length ? html`<table>${matches.map(row)}</table>` : html`<p class="blank">Nothing yet</p>`}
  <//>`;
}

function LatestDecisions({ run, figures: { totals, decisions } }) {
  const lists = `${count(totals.lists.exclude)} excluded, ${count(totals.lists.include)} included now`;
  const row = (decision) => html`<tr>
    <td><${Badge} tone=${decision.action}>${decision.action}<//></td>
    <td class="number">${fixed(decision.mz, 4)} <small>${charge(decision.charge)}</small></td>
    <td class="clipped muted">${decision.reason}</td>
    <td class="number muted optional">to ${until(decision.rt_end_s, 1)}</td>
  </tr>`;
  return html`<${Card} title="Decisions" kind="latest span-4" aside=${html`<a href=${link("decisions", { run, show: "exclude" })}>${lists}</a>`}>
    ${decisions.length ? html`<table>${decisions.map(row)}</table>` : html`<p class="blank">Nothing yet</p>`}
  <//>`;
}

function LatestFindings({ run, findings }) {
  const row = (finding) => html`<tr>
    <td><${ScanLink} run=${run} seq=${finding.seq} proforma=${finding.proforma}><${Peptide} proforma=${finding.proforma} /><//></td>
    <td class="clipped"><${Change} finding=${finding} /></td>
    <td class="optional"><${ProteinLink} proteins=${finding.proteins} /></td>
  </tr>`;
  const all = html`<a href=${link("findings", { run })}>All findings</a>`;
  return html`<${Card} title="Second look: leads, outside the FDR" kind="latest last span-12" aside=${all}>
    <table>${[...findings].reverse().map(row)}</table>
  <//>`;
}
