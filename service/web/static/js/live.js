// The live page: one state for each instrument that can be read from across the room, and the figures of one of them.

import { useAnswer } from "./api.js";
import { Dashboard } from "./dashboard.js";
import { reasonOf, until } from "./decisions.js";
import { useFeed } from "./feed.js";
import { alertTitle, charge, count, fixed, instrumentName, minutes, sampleType, signed } from "./format.js";
import { Badge, Card, Empty, Icon, Inference, Peptide, ProteinLink, ScanLink } from "./parts.js";
import { html, useEffect, useRef, useState } from "./preact.js";
import { useReference } from "./reference.js";
import { link } from "./route.js";
import { disconnected, runsInView } from "./states.js";
import { Acknowledge, Failures, Synthetic } from "./verdicts.js";

const AGAIN_MS = 4000; // a gate, another page or a pruning can change the store without the service's knowing

export function LivePage({ args }) {
  const feed = useFeed();
  const [saves, setSaves] = useState(0);
  const { answer, error, stale } = useAnswer(feed.connected && "instruments", { after: feed.changes }, saves, AGAIN_MS);
  const known = useRef({ last: [], failures: [], changes: 0 });
  if (answer && !stale) known.current = { ...answer, changes: feed.changes };
  const { failures } = known.current;
  const runs = runsInView(feed, known.current);
  const chosen = (args.run || args.instrument) && chosenOf(runs, args);
  const shown = chosen || mostPressing(runs);
  useEffect(() => {
    document.title = shown ? `${shown.state.title} · ${shown.instrument ?? shown.name} · pepstream` : "pepstream";
  });
  const onSaved = () => setSaves((n) => n + 1);
  const own = failures.find(({ id }) => id === shown?.quality?.id);
  const tile = (run) => html`<${Tile} key=${run.name} run=${run} shown=${run === shown} chosen=${run === chosen}
    failures=${failures.filter(({ instrument }) => instrument === run.instrument)} />`;
  return html`<main class="live ${feed.connected === false ? "lost" : ""}">
    ${feed.alerts.filter((alert) => alert !== shown?.state.alert).map(({ kind, message }) =>
      html`<p class="notice" role="alert"><b>${alertTitle(kind)}</b> ${message}</p>`)}
    ${error && html`<p class="notice" role="alert"><b>Verdicts cannot be read</b> ${error.message}</p>`}
    ${runs.length > 1 && html`<nav class="tiles" aria-label="Instruments">${runs.map(tile)}</nav>`}
    <${Failures} failures=${failures.filter((failure) => failure !== own)} onSaved=${onSaved} />
    ${shown && html`<${Run} key=${shown.name} run=${shown} closed=${feed.closed}>
      ${own && html`<${Acknowledge} failure=${own} onSaved=${onSaved} />`}<//>`}
    ${!shown && (answer || error || feed.connected === false) && html`<${NoRun} feed=${feed} />`}
  </main>`;
}

/** The choice is of an instrument. The run only tells apart those that one instrument has open at once. */
function chosenOf(runs, { run, instrument = null }) {
  const own = runs.filter((each) => each.instrument === instrument);
  return (instrument ? own : runs).find(({ name }) => name === run) ?? own[0];
}

function mostPressing(runs) {
  const open = runs.filter((run) => run.figures);
  const toned = (some, tone) => some.find(({ state }) => state.tone === tone);
  const latest = [...runs].sort((a, b) => (b.closed_at ?? b.opened_at) - (a.closed_at ?? a.opened_at));
  return toned(open, "bad") ?? toned(open, "warning") ?? open[0] ?? latest[0];
}

function NoRun({ feed }) {
  if (feed.connected === false) return html`<${Status} state=${disconnected(feed)} />`;
  return html`<${Empty} title="Waiting for a run">
    <p>The service is listening. A run shows here with its first scan. To try it with a file:</p>
    <code>pepstream replay FILE.mzML</code>
  <//>`;
}

function Tile({ run: { name, instrument, state }, shown, chosen, failures }) {
  const hint = chosen ? "Click to show whichever instrument needs attention" : "Click to keep to this instrument";
  const held = failures.some((failure) => failure.holds_queue);
  return html`<a class="tile ${state.tone}" href=${link("live", chosen ? {} : { instrument, run: name })}
    aria-current=${shown} title=${[instrumentName(instrument), name, state.title, hint].join("\n")}>
    <${Icon} name=${state.tone} />
    <div>
      <p><b>${instrument ?? name}</b>${chosen && html`<${Icon} name="pin" />`}
        ${failures.length > 0 && html`<em>${held ? "Queue held" : `${count(failures.length)} failed`}</em>`}</p>
      <span>${state.title}${instrument != null && ` · ${name}`}</span>
    </div>
  </a>`;
}

function Status({ state, actions, children }) {
  return html`<section class="status ${state.tone}">
    <${Icon} name=${state.tone} />
    <div class="saying"><div role="status"><h1>${state.title}</h1><p>${state.advice}</p></div>${actions}</div>
    ${children}
  </section>`;
}

function Run({ run, closed, children }) {
  const { name, instrument, stored = true } = run;
  const { answer, stale } = useAnswer(!run.open && stored && "figures", { run: name, closed: run.closed_at });
  const last = useRef();
  // Final counts go only with the figures of the whole run.
  const [kept, final] = stale || !answer ? [] : [answer, run.final];
  const figures = (last.current = stored ? (kept ?? run.figures ?? last.current) : null);
  const [reference, menu] = useReference(run, figures, closed);
  const crowded = run.findings?.length > 0;
  const rt_s = figures?.totals.rt_s;
  const type = run.quality?.sample_type ?? run.sample_type;
  const about = [instrument, type && sampleType(type), run.quality?.method ?? run.method].filter(Boolean).join(" · ");
  return html`
    <${Status} state=${run.state} actions=${children}>
      <div class="which">
        <p title=${name}>${run.synthetic && html`<${Synthetic} />`}
          ${stored ? html`<a href=${link("run", { run: name })}>${name}</a>` : html`<span>${name}</span>`}</p>
        <div>${about && html`<span>${about}</span>`}${figures && menu}</div>
      </div>
      ${rt_s != null && html`<p class="clock">${minutes(rt_s, 1)}<small>min</small></p>`}
    <//>
    <${Inference} record=${run.inference} open=${run.open} />
    ${
      figures &&
      html`<${Dashboard} figures=${figures} reference=${reference} queue=${run.queue} final=${final}>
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
