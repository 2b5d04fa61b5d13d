// The live page: one state for each run that can be read from across the room, and the figures of one of them.

import { useAnswer } from "./api.js";
import { Dashboard, useReference } from "./dashboard.js";
import { reasonOf, until } from "./decisions.js";
import { useFeed } from "./feed.js";
import { alertTitle, charge, count, date, duration, fixed, minutes, plural, signed } from "./format.js";
import { Badge, Card, Empty, Icon, Peptide, ProteinLink, ScanLink } from "./parts.js";
import { html, useEffect, useRef } from "./preact.js";
import { link } from "./route.js";

const QUIET_S = 30;
const MOST_FINISHED = 5;

export function LivePage({ args }) {
  const feed = useFeed();
  const known = useRef();
  const { answer, error } = useAnswer(feed.connected ? "runs" : null, {}, feed.closed);
  const stored = (known.current = answer?.runs ?? known.current) ?? [];
  const closing = feed.left.filter((run) => stored.every(({ name, closed_at }) => name !== run.name || !closed_at));
  const current = [...feed.runs, ...closing.map((run) => ({ ...run, closing: true }))];
  const runs = [...current, ...lastFinished(stored, current)].map((run) => ({ ...run, state: stateOf(run, feed) }));
  const shown = runs.find((run) => run.name === args.run) ?? runs.find((run) => run.alerts?.length) ?? runs[0];
  useEffect(() => {
    document.title = shown ? `${shown.state.title} · ${shown.name} · pepstream` : "pepstream";
  });
  return html`<main class="live ${feed.connected === false ? "lost" : ""}">
    ${feed.alerts.map(({ kind, message }) =>
      html`<p class="notice" role="alert"><b>${alertTitle(kind)}</b> ${message}</p>`)}
    ${runs.length > 1 && html`<nav class="tiles" aria-label="Runs">${runs.map((run) =>
      html`<${Tile} run=${run} shown=${run === shown} />`)}</nav>`}
    ${shown && html`<${Run} key=${shown.name} run=${shown} stored=${stored} />`}
    ${!shown && (answer || error || feed.connected === false) && html`<${NoRun} feed=${feed} />`}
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
  if (run.closed_at) return finished(run);
  if (run.closing) return { tone: "done", title: "Finishing", advice: "The final q-values are being worked out." };
  if (!run.figures) return { tone: "done", title: "Interrupted", advice: "It goes on if its client comes back." };
  if (run.alerts.length) {
    const title = run.alerts.map(({ kind }) => alertTitle(kind)).join(" · ");
    return { tone: "bad", title, advice: run.alerts.map(({ message }) => message).join("\n") };
  }
  if (run.idle_s > QUIET_S) return { tone: "waiting", title: "No scans", advice: `None for ${duration(run.idle_s)}.` };
  const { psms, recent_id_rate: rate } = run.figures.totals;
  if (!psms) return { tone: "waiting", title: "Starting", advice: "No peptide has been identified yet." };
  if (!rate)
    return { tone: "waiting", title: "Nothing eluting", advice: "Scans arrive, but none was identified lately." };
  return { tone: "good", title: "Running well", advice: "Peptides are being identified, and no alert is raised." };
}

function finished({ closed_at, raised }) {
  const titles = (active) => Object.keys(raised).filter((kind) => raised[kind] === active).map(alertTitle).join(" · ");
  const advice = `Closed ${date(closed_at)}.${titles(false) && ` It recovered from: ${titles(false)}.`}`;
  if (!titles(true)) return { tone: "done", title: "Finished", advice };
  return { tone: "bad", title: `Finished: ${titles(true)}`, advice };
}

function disconnected({ lostAt }) {
  const since = new Date(lostAt).toLocaleTimeString();
  return { tone: "lost", title: "No connection", advice: `The service has not answered since ${since}. Trying again…` };
}

function NoRun({ feed }) {
  if (feed.connected === false) return html`<${Status} state=${disconnected(feed)} />`;
  return html`<${Empty} title="Waiting for a run">
    <p>The service is listening. A run shows here with its first scan. To try it with a file:</p>
    <code>pepstream replay FILE.mzML</code>
  <//>`;
}

function Tile({ run, shown }) {
  const proteins = run.figures?.totals.proteins ?? run.final?.proteins;
  return html`<a class="tile ${run.state.tone}" href=${link("live", { run: run.name })} aria-current=${shown}>
    <${Icon} name=${run.state.tone} />
    <div><b>${run.instrument ?? run.name}</b><span>
      ${run.state.title}${proteins != null && ` · ${plural(proteins, "protein")}`}</span></div>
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
  const last = useRef();
  const [reference, menu] = useReference(run, stored);
  const figures = (last.current = run.figures ?? answer ?? last.current);
  const crowded = run.findings?.length > 0;
  const rt_s = figures?.totals.rt_s;
  return html`
    <${Status} state=${run.state}>
      <div class="which">
        <a href=${link("run", { run: name })} title="Review this run">${name}</a>
        <div>${run.instrument && html`<span>${run.instrument}</span>`}${menu}</div>
      </div>
      ${rt_s != null && html`<p class="clock">${minutes(rt_s, 1)}<small>min</small></p>`}
    <//>
    ${
      figures &&
      html`<${Dashboard} figures=${figures} reference=${reference} queue=${run.queue} final=${run.final}>
      <${LatestMatches} run=${name} matches=${figures.matches} kind=${crowded ? "span-3 brief" : "span-5"} />
      <${LatestDecisions} run=${name} figures=${figures} kind=${crowded ? "span-3 brief" : "span-4"} />
      ${crowded && html`<${LatestFindings} run=${name} findings=${run.findings} />`}
    <//>`
    }`;
}

function LatestMatches({ run, matches, kind }) {
  const row = (match) => html`<tr>
    <td class="number muted optional">${match.rt_s == null ? match.seq : minutes(match.rt_s)}</td>
    <td class="clipped"><${ScanLink} run=${run} seq=${match.seq}>
      <${Peptide} proforma=${match.proforma} /><//> <small>${charge(match.charge)}</small></td>
    <td class="clipped narrow"><${ProteinLink} run=${run} proteins=${match.proteins} /></td>
    <td class="number optional" title="XCorr">${fixed(match.xcorr)}</td>
    <td class="number muted optional">${signed(match.ppm)} ppm</td>
  </tr>`;
  const all = html`<a href=${link("matches", { run })}>All matches</a>`;
  return html`<${Card} title="Latest matches" kind="latest ${kind}" aside=${all}>
    ${matches.length ? html`<table>${matches.map(row)}</table>` : html`<p class="blank">Nothing yet</p>`}
  <//>`;
}

function LatestDecisions({ run, figures: { totals, decisions }, kind }) {
  const lists = `${count(totals.lists.exclude)} excluded, ${count(totals.lists.include)} included`;
  const row = (decision) => html`<tr>
    <td><${Badge} tone=${decision.action}>${decision.action}<//></td>
    <td class="number">${fixed(decision.mz, 4)} <small>${charge(decision.charge)}</small></td>
    <td class="clipped muted">${reasonOf(decision)}</td>
    <td class="number muted optional">until ${until(decision.rt_end_s, 1)}</td>
  </tr>`;
  const current = html`<a href=${link("decisions", { run, show: "exclude" })}>${lists}</a>`;
  return html`<${Card} title="Decisions" kind="latest ${kind}" aside=${current}>
    ${decisions.length ? html`<table>${decisions.map(row)}</table>` : html`<p class="blank">Nothing yet</p>`}
  <//>`;
}

function LatestFindings({ run, findings }) {
  const row = (finding) => html`<tr>
    <td class="clipped"><${ScanLink} run=${run} seq=${finding.seq} proforma=${finding.proforma}>
      <${Peptide} proforma=${finding.proforma} /><//></td>
    <td class="clipped narrow" title=${`${finding.kind} in ${finding.proteins[0]}`}>${finding.change}</td>
  </tr>`;
  const all = html`<a href=${link("findings", { run })}>Leads, outside the FDR</a>`;
  return html`<${Card} title="Second look" kind="latest span-3" aside=${all}>
    <table>${findings.slice(-6).reverse().map(row)}</table>
  <//>`;
}
