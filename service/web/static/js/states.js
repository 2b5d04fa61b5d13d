// Which run stands for each instrument, and its state in words. Whether a run goes well is the service's to say.

import { alertTitle, date } from "./format.js";

const FINISHING_MS = 600_000;
const LEVELS = new Map(
  Object.entries({
    good: { tone: "good", title: "Running well" },
    unknown: { tone: "waiting", title: "Cannot tell" },
    warning: { tone: "warning", title: "Needs a look" },
    bad: { tone: "bad", title: "Failing" },
  }),
);

/**
 * Every open run, and the last run of each instrument that has none open, in the order of the instruments' names.
 * `store` is what the store said after `changes` changes of the feed.
 */
export function runsInView(feed, store) {
  const open = feed.runs.map((run) => ({ ...run, open: true }));
  // The store has not been read since these left, so what it said of their instruments is out of date.
  const leaving = feed.left.filter(({ change }) => change > store.changes).map((run) => ({ ...run, unsettled: true }));
  const seen = new Set(open.map((run) => run.instrument));
  const idle = [...leaving, ...store.last].filter(({ instrument }) => !seen.has(instrument) && seen.add(instrument));
  const order = (a, b) => (a == null) - (b == null) || `${a}`.localeCompare(`${b}`, "en", { numeric: true });
  return [...open, ...idle]
    .sort((a, b) => order(a.instrument, b.instrument) || order(a.name, b.name))
    .map((run) => ({ ...run, state: stateOf(run, feed) }));
}

export function disconnected({ lostAt }) {
  const since = new Date(lostAt).toLocaleTimeString();
  return { tone: "lost", title: "No connection", advice: `The service has not answered since ${since}. Trying again…` };
}

function stateOf(run, feed) {
  if (feed.connected === false) return disconnected(feed);
  if (run.open) return running(run);
  if (run.unsettled) return { tone: "done", title: "No longer open", advice: "Reading what was stored…" };
  if (run.quality) return judged(run);
  if (run.closed_at) return withAlerts(run, "Finished", `Closed ${date(run.closed_at)}. It has no verdict yet.`);
  const alert = feed.alerts.find(({ kind, message }) => kind === "client_refused" && message.includes(`'${run.name}'`));
  if (alert) return { tone: "bad", title: alertTitle(alert.kind), advice: alert.message, alert };
  if (feed.left.some(({ name, leftAt }) => name === run.name && Date.now() - leftAt < FINISHING_MS))
    return withAlerts(run, "Finishing", "The final q-values are being worked out.");
  return withAlerts(run, "Interrupted", "It can go on if its client returns, with the same FASTA and settings.");
}

const titles = (alerts) => alerts.map(({ kind }) => alertTitle(kind)).join(" · ");

function running({ status, alerts }) {
  const { tone, title } = LEVELS.get(status?.level) ?? LEVELS.get("unknown");
  const text = status?.text.replace(`${title}: `, "") ?? "The service gives no status.";
  const further = alerts.map(({ message }) => message).filter((message) => !text.includes(message));
  const named = (tone === "bad" || tone === "warning") && titles(alerts);
  return { tone, title: named || title, advice: [text, ...further].join("\n") };
}

function withAlerts({ alerts }, title, advice) {
  if (!alerts.length) return { tone: "done", title, advice };
  const messages = alerts.map(({ message }) => message);
  return { tone: "bad", title: `${title}: ${titles(alerts)}`, advice: [...messages, advice].join("\n") };
}

function judged({ quality: { verdict, reasons, holds_queue, acknowledged_at }, closed_at }) {
  const ended = closed_at && `Finished ${date(closed_at)}.`;
  const seen = acknowledged_at && `Acknowledged ${date(acknowledged_at)}.`;
  const advice = [...reasons, [ended, seen].filter(Boolean).join(" ")].join("\n").trim();
  if (holds_queue) return { tone: "bad", title: verdict === "fail" ? "Failed: queue held" : "Queue held", advice };
  if (verdict === "fail") return { tone: seen ? "done" : "bad", title: "Failed", advice };
  if (verdict === "warn") return { tone: "warning", title: "Finished with a warning", advice };
  return { tone: "done", title: "Passed", advice };
}
