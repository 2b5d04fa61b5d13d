// The state of the open runs, kept up to date over a WebSocket that reconnects by itself.

import { useEffect, useState } from "./preact.js";

const SILENCE_MS = 5000; // updates come more than once a second, even from an idle service
const RETRY_MS = 1500;
const MOST_LEFT = 50;

/** `left` holds the runs that were open before. `changes` goes up whenever the store may have something new to say. */
export function useFeed() {
  const [feed, setFeed] = useState({ runs: [], left: [], alerts: [], changes: 0, connected: null });
  useEffect(() => {
    let socket, timer;
    const wait = (action, ms) => {
      clearTimeout(timer);
      timer = setTimeout(action, ms);
    };
    const hangUp = () => {
      socket.onmessage = socket.onclose = null;
      socket.close();
      clearTimeout(timer);
    };
    const lose = () => {
      hangUp();
      setFeed((old) => (old.connected === false ? old : { ...old, connected: false, lostAt: Date.now() }));
      wait(connect, RETRY_MS);
    };
    const connect = () => {
      socket = new WebSocket(new URL("api/live", location.href).href.replace(/^http/, "ws"));
      socket.onclose = lose;
      socket.onmessage = ({ data }) => {
        wait(lose, SILENCE_MS);
        setFeed((old) => updated(old, JSON.parse(data)));
      };
      wait(lose, SILENCE_MS);
    };
    connect();
    return hangUp;
  }, []);
  return feed;
}

function updated(old, update) {
  const runs = update.runs.map((run) => {
    const before = !run.whole && old.runs.find(({ name }) => name === run.name);
    return { ...run, figures: before ? joined(before.figures, run.figures) : run.figures };
  });
  const hasLeft = (run) => !runs.some(({ name }) => name === run.name);
  const leaving = old.runs.filter(hasLeft).map((run) => ({ ...run, change: old.changes + 1, leftAt: Date.now() }));
  // A run that is gone after a break was not seen to leave, so it need not be on its way to being closed.
  const left = [...leaving, ...old.left.filter(hasLeft)].map((run) => (old.connected ? run : { ...run, leftAt: 0 }));
  const changed = !old.connected || leaving.length > 0 || update.closed !== old.closed;
  return { ...update, runs, left: left.slice(0, MOST_LEFT), changes: old.changes + changed, connected: true };
}

/** An update holds only the bins that changed; but all of them when they were widened or moved. */
function joined(old, changes) {
  if (!changes) return old;
  const { width, axis, rows } = changes.timeline;
  if (width !== old.timeline.width || axis !== old.timeline.axis) return changes;
  const bins = new Map([...old.timeline.rows, ...rows].map((row) => [row[0], row]));
  return { ...changes, timeline: { ...changes.timeline, rows: [...bins.values()] } };
}
