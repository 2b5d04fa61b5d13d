// Answers from the service, or from the saved report that this page is part of.

import { useEffect, useState } from "./preact.js";
import { atSameMoment, query } from "./route.js";
import { openReport } from "./saved.js";

const saved = document.getElementById("report");
export const report = saved && (await openReport(saved.textContent));

export const isLive = "live" in document.body.dataset;

export const address = (name, values = {}) => `api/${name}${query(atSameMoment(values))}`;

export async function get(name, values = {}) {
  if (!report) return (await request(address(name, values))).json();
  const answer = report.get(name, values);
  if (!answer) throw new Error("This is not part of the saved report. Open the run with pepstream review to see it.");
  return answer;
}

let saving = 0;
addEventListener("beforeunload", (event) => saving && event.preventDefault());

/** Change something in the store. It is on disk when the answer comes. */
export async function put(name, values) {
  const options = { method: "PUT", headers: { "Content-Type": "application/json" }, body: JSON.stringify(values) };
  saving += 1;
  return (await request(address(name), options).finally(() => (saving -= 1))).json();
}

/** Hand the user a file. */
export function saveAs(file, blob) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const download = async (name, values, file) => saveAs(file, await (await request(address(name, values))).blob());

/**
 * Ask for `name`, and again when `refresh` changes, or `againMs` after each answer. While a new answer is on its way,
 * the last one stays; it is `stale` if it was for other values. It also stays, beside the `error`, if asking again fails.
 */
export function useAnswer(name, values = {}, refresh = null, againMs = null) {
  const [state, setState] = useState({});
  const key = name && address(name, values);
  useEffect(() => {
    let wanted = true;
    const asked = { at: null, ...atSameMoment(values) };
    const ask = async () => {
      if (!wanted) return;
      const outcome = await get(name, asked).then((answer) => ({ answer }), (error) => ({ error }));
      if (wanted) setState((last) => ({ key, answer: last.key === key ? last.answer : undefined, ...outcome }));
      if (againMs) setTimeout(ask, againMs);
    };
    if (name) ask();
    return () => (wanted = false);
  }, [key, refresh]);
  return name ? { ...state, stale: state.key !== key } : {};
}

async function request(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("The service does not answer. Is it still running?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}
