// A reviewer's yes, maybe or no.

import { put, report } from "./api.js";
import { sentence } from "./format.js";
import { Badge } from "./parts.js";
import { html, useEffect, useState } from "./preact.js";

export const MARKS = { yes: "y", maybe: "m", no: "n" };

/** A button shows as pressed only once its mark is on disk. With `large`, the keys y, m and n work too. */
export function Marks({ run, seq, mark, large }) {
  const [stored, setStored] = useState(mark);
  const [error, setError] = useState(null);
  useEffect(() => setStored(mark), [mark]);
  const toggle = async (choice) => {
    try {
      setStored((await put("mark", { run, seq, mark: choice === stored ? null : choice })).mark);
      setError(null);
    } catch (failure) {
      setError(`Not saved: ${failure.message}`);
    }
  };
  useEffect(() => {
    const press = ({ key, ctrlKey, metaKey, altKey, repeat }) => {
      const choice = Object.keys(MARKS).find((each) => MARKS[each] === key);
      if (choice && !(ctrlKey || metaKey || altKey || repeat)) toggle(choice);
    };
    if (large && !report) addEventListener("keydown", press);
    return () => removeEventListener("keydown", press);
  });
  if (report) return mark && html`<${Badge} tone=${mark}>marked ${mark}<//>`;
  const button = ([
    choice,
    key,
  ]) => html`<button class=${choice} aria-label=${sentence(choice)} aria-pressed=${choice === stored}
    title=${`Mark ${choice}${large ? ` (key ${key})` : ""}`} onClick=${() => toggle(choice)}>
      ${large ? sentence(choice) : key.toUpperCase()}</button>`;
  return html`<div class="choice marks ${large ? "" : "tiny"}" role="group" aria-label="Mark">
    ${Object.entries(MARKS).map(button)}</div>
    ${error && html`<small class="error" role="alert">${error}</small>`}`;
}
