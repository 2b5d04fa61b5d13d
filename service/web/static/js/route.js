// The address after the # names the page and its arguments, so every view can be bookmarked, also in a saved report.

import { useEffect, useState } from "./preact.js";

export function query(values) {
  const pairs = Object.entries(values).flatMap(([key, value]) => [value].flat().map((each) => [key, each]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
  return text && `?${text}`;
}

export const link = (page, values = {}) => `#/${page}${query(values)}`;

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

function current() {
  const [page, search] = location.hash.replace(/^#\/?/, "").split("?");
  const values = new URLSearchParams(search);
  return { page, args: { ...Object.fromEntries(values), runs: values.getAll("runs") } };
}
