// The earlier run that is laid over the one shown. The browser remembers the choice for each instrument.
// A run's overview has it in its address too; the live page, which moves from instrument to instrument, does not.

import { report, useAnswer } from "./api.js";
import { html, useState } from "./preact.js";
import { amend, current } from "./route.js";
import { remember, remembered } from "./theme.js";

const MOST_OFFERED = 200;

/** The reference's `figures` and `final` counts, if it can be laid over `figures`, and the menu to choose it. */
export function useReference(run, figures, refresh) {
  const key = `reference.${run.instrument ?? ""}`;
  const [chosen, setChosen] = useState({});
  const { page, args } = current();
  const runs = useAnswer(report ? null : "references", {}, refresh).answer?.runs ?? [];
  const others = runs.filter((other) => other.name !== run.name);
  const wanted = others.find((other) => other.name === ((page === "run" && args.reference) || (chosen[key] ?? remembered(key))));
  const { answer, error, stale } = useAnswer(wanted && "figures", { run: wanted?.name }, refresh);
  const problem = !stale && (error ? "could not be loaded" : answer && figures && mismatch(figures, answer));
  const choose = ({ target }) => {
    remember(key, target.value);
    if (page === "run") amend({ reference: target.value });
    setChosen({ ...chosen, [key]: target.value });
  };
  const isOwn = (other) => other.instrument === run.instrument;
  const offered = others.sort((a, b) => isOwn(b) - isOwn(a)).filter((other, i) => i < MOST_OFFERED || other === wanted);
  const menu = html`<div class="reference">
    <label>Reference <select value=${wanted?.name ?? ""} onChange=${choose}>
      <option value="">None</option>
      ${offered.map(({ name }) => html`<option value=${name}>${name}</option>`)}
    </select></label>
    ${problem && html`<b role="alert" title=${error?.message}>Not shown: it ${problem}</b>`}
  </div>`;
  const reference = answer && !stale && !problem ? { figures: answer, final: wanted.final } : null;
  return [reference, others.length > 0 && menu];
}

function mismatch({ timeline }, { timeline: other }) {
  if (!other.rows.length) return "has no scans";
  if (timeline.axis === other.axis || !timeline.rows.length) return null;
  return other.axis === "rt_s" ? "has retention times, and this run has none" : "has no retention times";
}
