// Runs side by side: their counts, their curves, and what each shares with the first.

import { useAnswer } from "./api.js";
import { Chart } from "./chart.js";
import { aroundZero } from "./dashboard.js";
import { count, percent, power, signed } from "./format.js";
import { Card, Empty, Pending } from "./parts.js";
import { html, useMemo } from "./preact.js";
import { proteinColumns } from "./proteins.js";
import { amend, link } from "./route.js";
import { MOST_COMPARED, RUN_COUNTS } from "./runs.js";
import { LocalTable, Table } from "./table.js";
import { axisUnit, curves } from "./timeline.js";

const COLOURS = ["psms", "proteins", "peptides", "pink", "violet", "cyan"];

const Swatch = ({ place }) =>
  html`<b class="swatch" style=${{ background: `var(--${COLOURS[place]})` }}>${"ABCDEF"[place]}</b>`;

export function ComparePage({ args }) {
  const stored = useAnswer("runs");
  const names = [...new Set(args.runs)];
  const { answer, error } = useAnswer(names.length > 1 ? "comparison" : null, { runs: names });
  const choose = (runs) => amend({ runs, sort: null, offset: null });
  const others = (stored.answer?.runs ?? []).filter(({ name }) => !names.includes(name));
  return html`<main>
    <header class="heading"><h1>Compare runs</h1></header>
    <div class="toolbar bare">
      ${names.map(
        (
          name,
          place,
        ) => html`<button class="chip" title="Take it out"
          onClick=${() => choose(names.filter((each) => each !== name))}>
        <${Swatch} place=${place} /> ${name} ×
      </button>`,
      )}
      <select aria-label="Add a run" value="" disabled=${!others.length || names.length >= MOST_COMPARED}
        onChange=${({ target }) => choose([...names, target.value])}>
        <option value="">Add a run…</option>${others.map(({ name }) => html`<option value=${name}>${name}</option>`)}
      </select>
    </div>
    ${
      names.length < 2
        ? html`<${Empty} title="Choose two runs or more">
          <p>The first is the one that the others are held against.</p><//>`
        : answer
          ? html`<${Comparison} answer=${answer} args=${args} />`
          : html`<${Pending} error=${error} />`
    }
  </main>`;
}

function Comparison({ answer: { runs, overlap, rows }, args }) {
  const drawn = useMemo(() => runs.map((run) => curves(run.figures)), [runs]);
  const unit = axisUnit(runs[0].figures);
  const lines = (key) =>
    runs.map((run, i) => ({
      label: "ABCDEF"[i],
      curve: axisUnit(run.figures) === unit ? drawn[i][key] : [[], []],
      colour: COLOURS[i],
    }));
  const shared = (key, label) => ({
    key: `shared_${key}`,
    label,
    cell: (_, { place }) => place > 0 && html`<${Overlap} ...${overlap[key][place]} place=${place} />`,
  });
  const summary = [
    {
      key: "name",
      label: "Run",
      kind: "wide",
      cell: (name, { place }) => html`<${Swatch} place=${place} /> <a href=${link("run", { run: name })}>${name}</a>`,
    },
    ...RUN_COUNTS,
    shared("peptides", "Peptides: only A, both, only this"),
    shared("proteins", "Proteins"),
  ];
  const spectra = runs.map(({ name }, i) => ({
    key: name,
    label: html`<${Swatch} place=${i} />`,
    title: `Spectra in ${name}`,
    kind: "number",
    value: (row) => row.spectra[i],
    cell: (_, row) => (row.spectra[i] ? count(row.spectra[i]) : html`<span class="muted">–</span>`),
  }));
  return html`
    <${Card} kind="listing"><${Table} columns=${summary} rows=${runs.map((run, place) => ({ ...run, place }))} /><//>
    <div class="board">
      <${Chart} title="Total ion current" kind="tall span-6" lines=${lines("tic")} unit=${unit} format=${power} />
      <${Chart} title="Peptides" kind="tall span-6" lines=${lines("peptides")} unit=${unit} />
      <${Chart} title="Identification rate" kind="low span-6" lines=${lines("idRate")} unit=${unit} format=${percent} />
      <${Chart} title="Mass error, ppm" kind="low span-6" lines=${lines("ppm")} unit=${unit} format=${signed}
        range=${aroundZero} />
    </div>
    <${LocalTable} columns=${[...proteinColumns((row) => runs[row.spectra.findIndex(Boolean)]?.name), ...spectra]}
      rows=${rows} args=${args}
      file="comparison.tsv" hint="Name or description" searched=${(row) => `${row.proteins} ${row.description}`}
        empty="No protein is accepted.">
      <small>Each protein's spectra in each run.</small>
    <//>`;
}

function Overlap({ first, both, own, place }) {
  const part = (n, colour) => html`<i style=${{ flexGrow: n, background: `var(--${colour})` }} />`;
  return html`<div class="overlap">
    <p><span>${count(first)}</span><b>${count(both)}</b><span>${count(own)}</span></p>
    <div>${part(first, COLOURS[0])}${part(both, "muted")}${part(own, COLOURS[place])}</div>
  </div>`;
}
