// The address after the # names the page and all of its state, so that Back, a reload and a bookmark show the same.
// On a run's pages that includes `at`, the moment of the run that is shown.

import { useEffect, useState } from "./preact.js";

export function query(values) {
  const pairs = Object.entries(values).flatMap(([key, value]) => [value].flat().map((each) => [key, each]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
  return text && `?${text}`;
}

/** What is about the run in view is about the same moment of it, unless `values` has an `at` of its own. */
export function atSameMoment(values) {
  const { run, at } = current().args;
  return values.run === run && !("at" in values) ? { ...values, at } : values;
}

export const link = (page, values = {}) => `#/${page}${query(atSameMoment(values))}`;

/** Change arguments of the page, without adding to the browser's history. */
export function amend(changes) {
  const { page, args } = current();
  history.replaceState(null, "", location.href.split("#")[0] + link(page, { ...args, ...changes }));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export function useRoute() {
  const [route, setRoute] = useState(current);
  useEffect(() => {
    const follow = () => setRoute(current());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}

let parsed = {};

/** The page and the arguments of the address as it is now. */
export function current() {
  if (parsed.hash === location.hash) return parsed;
  const [page, search] = location.hash.replace(/^#\/?/, "").split("?");
  const values = new URLSearchParams(search);
  parsed = { hash: location.hash, page, args: { ...Object.fromEntries(values), runs: values.getAll("runs") } };
  return parsed;
}
