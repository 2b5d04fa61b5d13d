// The service's verdict on a run, and the failures that stay in view until someone has seen them.

import { report } from "./api.js";
import { count, date, instrumentName, plural, sampleType } from "./format.js";
import { Badge, useSaving } from "./parts.js";
import { html } from "./preact.js";
import { link } from "./route.js";

const MOST_LISTED = 100;
const TONES = { pass: "yes", warn: "maybe", fail: "no" };

export const Verdict = ({ verdict }) => html`<${Badge} tone=${TONES[verdict]}>${verdict}<//>`;

export const Synthetic = () =>
  html`<${Badge} tone="ms3" title="From the virtual instrument: nothing here was measured">synthetic data<//>`;

export const Reasons = ({ reasons }) =>
  reasons.length > 0 && html`<ul class="reasons">${reasons.map((reason) => html`<li>${reason}</li>`)}</ul>`;

/** A run that was pruned, or a file that never became a run, has no page. */
export const RunLink = ({ name, stored }) =>
  stored ? html`<a href=${link("run", { run: name })} title=${name}>${name}</a>` : html`<span title=${name}>${name}</span>`;

export const needsAttention = (quality) =>
  quality.holds_queue || (quality.verdict === "fail" && !quality.acknowledged_at);

/** Acknowledging never releases a queue: that has a button of its own, which is shown only while one is held. */
export function Acknowledge({ failure: { id, holds_queue }, onSaved }) {
  const { save, busy, problem } = useSaving(onSaved);
  if (report) return null;
  return html`<div class="acknowledge">
    <button disabled=${busy} onClick=${() => save(holds_queue ? "release" : "acknowledge", { id })}>
      ${holds_queue ? "Release the queue" : "Acknowledge"}</button>${problem}
  </div>`;
}

/** Those that hold a queue first, then the latest. */
export function Failures({ failures, onSaved }) {
  const { save, busy, problem } = useSaving(onSaved);
  if (!failures.length) return null;
  const ordered = [...failures].sort((a, b) => b.holds_queue - a.holds_queue || b.acquired_at - a.acquired_at);
  const listed = ordered.slice(0, MOST_LISTED);
  const plain = listed.filter((failure) => !failure.holds_queue).map(({ id }) => id);
  const entry = (failure) => html`<li key=${failure.id}>
    <${Badge} tone="no">${failure.holds_queue ? "queue held" : "failed"}<//>
    <div>
      <p><b>${instrumentName(failure.instrument)}</b> <${RunLink} ...${failure} />
        <small>${sampleType(failure.sample_type)} · ${date(failure.acquired_at)}</small>
        ${failure.synthetic && html`<${Synthetic} />`}</p>
      <${Reasons} reasons=${failure.reasons} />
    </div>
    <${Acknowledge} failure=${failure} onSaved=${onSaved} />
  </li>`;
  return html`<section class="card failures" aria-label="Failures">
    ${plain.length > 1 && html`<header><h2>${plural(failures.length, "failure")} that nobody has acknowledged</h2>
      ${problem}
      <button disabled=${busy} onClick=${() => save("acknowledge", { id: plain.join() })}>
        ${plain.length === failures.length ? "Acknowledge all" : `Acknowledge ${count(plain.length)} of them`}
      </button></header>`}
    <ul>${listed.map(entry)}</ul>
  </section>`;
}
