// A reviewer's yes, maybe or no.

import { put, report } from "./api.js";
import { sentence } from "./format.js";
import { tell } from "./notices.js";
import { Badge } from "./parts.js";
import { html, useEffect, useLayoutEffect, useState } from "./preact.js";
import { atSameMoment, link } from "./route.js";

export const MARKS = { yes: "y", maybe: "m", no: "n" };

let saved = Promise.resolve();

/** One after the other, so that the last one pressed is the one that stays. The page may be left meanwhile. */
function save({ run, seq, number, proforma }, mark) {
  const [values, href] = [atSameMoment({ run, seq, proforma, mark }), link("scan", { run, seq })];
  saved = saved.then(() =>
    put("mark", values).then(
      () => dispatchEvent(new CustomEvent("marked", { detail: values })),
      (error) => tell(`The mark on scan ${number ?? seq}, ${proforma}, was not saved: ${error.message}`, href),
    ),
  );
  return saved;
}

/** Call `choose` with the mark whose key is pressed, whatever Caps Lock says. */
export function useMarkKeys(choose) {
  useLayoutEffect(() => {
    const press = ({ key, ctrlKey, metaKey, altKey, repeat }) => {
      const choice = Object.keys(MARKS).find((each) => MARKS[each] === key?.toLowerCase());
      if (choice && !(ctrlKey || metaKey || altKey || repeat)) choose(choice);
    };
    if (choose && !report) addEventListener("keydown", press);
    return () => removeEventListener("keydown", press);
  });
}

/**
 * The mark of `row`, an answer of the service. A button shows as pressed only once its mark is on disk.
 * With `large`, the keys y, m and n work too. `refusal` says why no mark can be set just now.
 */
export function Marks({ row, large, refusal, ...match }) {
  const [changed, setChanged] = useState({});
  const [waiting, setWaiting] = useState(0);
  const mark = changed.row === row ? changed.mark : row.mark;
  useEffect(() => {
    const follow = ({ detail: { run, seq, mark } }) => run === match.run && seq === match.seq && setChanged({ row, mark });
    addEventListener("marked", follow);
    return () => removeEventListener("marked", follow);
  }, [row]);
  const toggle = async (choice) => {
    if (refusal) return tell(`No mark was set: ${refusal}`);
    setWaiting((n) => n + 1);
    await save(match, choice === mark ? null : choice);
    setWaiting((n) => n - 1);
  };
  useMarkKeys(large && toggle);
  if (report) return mark && html`<${Badge} tone=${mark}>marked ${mark}<//>`;
  const button = ([choice, key]) => html`<button class=${choice} aria-label=${sentence(choice)} disabled=${!!refusal}
    aria-pressed=${!refusal && choice === mark} onClick=${() => toggle(choice)}
    title=${refusal ? sentence(refusal) : `Mark ${choice}${large ? ` (key ${key})` : ""}`}>
      ${large ? sentence(choice) : key.toUpperCase()}</button>`;
  return html`<div class="choice marks ${large ? "" : "tiny"} ${waiting ? "waiting" : ""}" role="group"
    aria-label="Mark">${Object.entries(MARKS).map(button)}</div>`;
}
