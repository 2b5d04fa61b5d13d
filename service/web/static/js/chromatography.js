// What the MS1 features say of the column, of how the instrument samples its peaks, and of a label's channels.

import { count, fixed, percent, signed } from "./format.js";
import { html } from "./preact.js";

export function Chromatography(measured) {
  const { fwhm_s, points_across_peak, apex_offset_s, apex_distance_fwhm, channel_shares } = measured;
  const seconds = (text, value) => (value == null ? text : `${text} s`);
  const shares = Object.entries(channel_shares ?? {});
  if (!measured.features && !shares.length) return null;
  return html`<section class="card chromatography" aria-label="MS1 features">
    ${
      measured.features > 0 &&
      html`<${Fact} id="fwhm" label="Peak width" value=${seconds(fixed(fwhm_s, 1), fwhm_s)} note="FWHM"
        title="Median of the latest strong features, at half height" />
      <${Fact} id="points" label="Points across a peak" value=${fixed(points_across_peak, 1)}
        title="MS1 scans within a peak's width at its base" />
      <${Fact} id="apex" label="MS2 from the apex" value=${seconds(signed(apex_offset_s), apex_offset_s)}
        note=${apex_distance_fwhm != null && `half within ${fixed(apex_distance_fwhm, 1)} FWHM`}
        title="Median time from a feature's apex to its MS2 scan. Negative is before the apex" />
      <${Fact} id="fragmented" label="Fragmented" value=${percent(measured.fragmented_share)}
        note=${`of ${count(measured.features)} features`} title="Of the MS1 features of charge 2 or more" />
      <${Fact} id="features-identified" label="Identified" value=${percent(measured.identified_share)}
        title="Of the MS1 features of charge 2 or more. Those that were only co-isolated count too" />`
    }
    ${shares.length > 0 && html`<${Balance} shares=${shares} />`}
  </section>`;
}

function Fact({ id, label, value, note, title }) {
  return html`<div title=${title}><h3>${label}</h3>
    <output data-figure=${id} aria-live="off">${value}</output>${note && html`<small>${note}</small>`}</div>`;
}

function Balance({ shares }) {
  const ordered = [...shares].sort(([, a], [, b]) => a - b);
  const [[weakest, least], [, most]] = [ordered[0], ordered.at(-1)];
  const bar = ([channel, share]) =>
    html`<i title=${`${channel}: ${percent(share, 1)}`} style=${{ height: `${(100 * share) / most}%` }} />`;
  // A map puts the names that are plain numbers first.
  const byMass = shares.sort(([a], [b]) => parseInt(a) - parseInt(b) || a.includes("C") - b.includes("C"));
  return html`<div class="balance"><h3>Channels</h3><span class="channels">${byMass.map(bar)}</span>
    <small data-figure="balance">${percent(least, 1)} (${weakest}) to ${percent(most, 1)}</small></div>`;
}
