// Answers from the service, or from the saved report that this page is part of.

import { useEffect, useState } from "./preact.js";
import { query } from "./route.js";

const saved = document.getElementById("report");
export const report = saved && JSON.parse(saved.textContent);

export const isLive = "live" in document.body.dataset;

export const address = (name, values = {}) => `api/${name}${query(values)}`;

export async function get(name, values = {}) {
  if (!report) return request(address(name, values));
  const key = values.seq ?? values.name;
  const answer = key == null ? report[name] : report[name][key];
  if (!answer) throw new Error("This is not part of the saved report. Open the run with pepstream review to see it.");
  return answer;
}

/** Change something in the store. It is on disk when the answer comes. */
export function put(name, values) {
  const body = JSON.stringify(values);
  return request(address(name), { method: "PUT", headers: { "Content-Type": "application/json" }, body });
}

export const setMark = (run, seq, mark) => put("mark", { run, seq, mark });

/**
 * Ask for `name`, and again when `refresh` changes, or `againMs` after each answer. While a new answer is on its way,
 * the last one stays; it is `stale` if it was for other values.
 */
export function useAnswer(name, values = {}, refresh = null, againMs = null) {
  const [state, setState] = useState({});
  const key = name && address(name, values);
  useEffect(() => {
    let wanted = true;
    const ask = async () => {
      if (!wanted) return;
      const outcome = await get(name, values).then((answer) => ({ answer }), (error) => ({ error }));
      if (wanted) setState({ key, ...outcome });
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
  return response.json();
}
