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

export function setMark(run, seq, mark) {
  const body = JSON.stringify({ run, seq, mark });
  return request(address("mark"), { method: "PUT", headers: { "Content-Type": "application/json" }, body });
}

/** Ask for `name`, and again when `refresh` changes. While a new answer is on its way, the last one stays. */
export function useAnswer(name, values = {}, refresh = null) {
  const [state, setState] = useState({});
  const key = name && address(name, values);
  useEffect(() => {
    let wanted = true;
    if (name) {
      get(name, values).then(
        (answer) => wanted && setState({ key, answer }),
        (error) => wanted && setState({ key, error }),
      );
    }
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
