// Areas and reporter ions: as columns of the tables, and on a scan's page.

import { report, useAnswer } from "./api.js";
import { compact, percent, power } from "./format.js";
import { Card } from "./parts.js";
import { html } from "./preact.js";

/** A table's rows. Amounts may take a while to work out, so until they are there it has the rows without them. */
export function useRows(name, run, refresh) {
  const whole = useAnswer(name, { run }, refresh);
  const plain = useAnswer(whole.answer || report ? null : name, { run, amounts: "no" }, refresh);
  return whole.answer || !plain.answer ? whole : { answer: plain.answer, amountsError: whole.error };
}

/** Those that some row has a value in. `of` says what is summed. */
export function amountColumns(rows, channels, of) {
  const area = { key: "area", label: "Area", kind: "number", cell: power, title: `MS1 areas, summed over ${of}` };
  const reporters = {
    key: "reporters",
    label: channels && `Reporters ${channels[0]}–${channels.at(-1)}`,
    title: `Heights as measured, summed over ${of}`,
    fixed: true,
    cell: (heights) => heights && html`<${Bars} channels=${channels} heights=${heights} />`,
  };
  return [area, reporters].filter(({ key }) => rows.some((row) => row[key] != null));
}

function Bars({ channels, heights }) {
  const tallest = Math.max(...heights) || 1;
  const title = channels.map((channel, i) => `${channel}: ${compact(heights[i])}`).join("\n");
  return html`<span class="channel-bars" title=${title}>
    ${heights.map((height) => html`<i style=${{ height: `${(100 * height) / tallest}%` }} />`)}</span>`;
}

export function Reporters({ amounts: { label, channels, reporters, reporter_level: level, sps_explained: sps } }) {
  const tallest = Math.max(...(reporters ?? [])) || 1;
  const bar = (height, i) => html`<div data-channel=${channels[i]} title=${`${channels[i]}: ${Math.round(height)}`}>
    <span><i style=${{ height: `${(100 * height) / tallest}%` }} /></span><small>${channels[i]}</small></div>`;
  const missing = level === 3 ? "No MS3 scan gives any for this scan." : "The analyzer cannot tell the channels apart.";
  return html`<${Card} title="Reporter ions" aside=${`${label}, from MS${level}`}>
    ${
      reporters
        ? html`<div class="reporter-ions">${reporters.map(bar)}</div>
          <small>Heights as measured, up to ${power(Math.max(...reporters))}.
            ${sps != null && ` The match explains ${percent(sps)} of the SPS notches.`}</small>`
        : html`<small>${missing}</small>`
    }
  <//>`;
}
