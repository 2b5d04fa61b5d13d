// Any set of runs as one project: their own counts and curves, and the proteins and amounts of all of them together.

import { useAnswer } from "./api.js";
import { Chart } from "./chart.js";
import { aroundZero } from "./dashboard.js";
import { count, fixed, percent, plural, power, ratio, signed } from "./format.js";
import { Card, Choice, Empty, Pending } from "./parts.js";
import { html, useMemo } from "./preact.js";
import { proteinColumns } from "./proteins.js";
import { amend, link } from "./route.js";
import { RUN_COUNTS } from "./runs.js";
import { LocalTable, Table } from "./table.js";
import { axisUnit, curves } from "./timeline.js";

const COLOURS = ["psms", "proteins", "peptides", "pink", "violet", "cyan"];
const MOST_CHIPS = 12;
const MOST_NUMBERED = 12; // a larger square of correlations has only colours

const colourOf = (place) => `var(--${COLOURS[place] ?? "muted"})`;
const Swatch = ({ place }) => html`<b class="swatch" style=${{ background: colourOf(place) }}>${place + 1}</b>`;
const SampleLabel = ({ run, channel }) => html`<${Swatch} place=${run} />${channel && ` ${channel}`}`;
const Missing = () => html`<span class="muted">–</span>`;
const number = (key, label, cell, title) => ({ key, label, cell, title, kind: "number" });

export function ProjectPage({ args }) {
  const names = [...new Set(args.runs)];
  const own = useAnswer(names.length ? "project-runs" : null, { runs: names });
  const whole = useAnswer(names.length ? "project" : null, { runs: names, match: args.match, normalise: args.normalise });
  const project = whole.stale ? null : whole.answer;
  return html`<main class="project">
    <header class="heading"><h1>Project</h1>
      ${project && html`<p>${plural(project.runs.length, "run")} at ${+(100 * project.fdr).toPrecision(3)}% FDR:
        ${" "}${plural(project.accepted.psms, "PSM")}, ${plural(project.accepted.peptides, "peptide")},
        ${" "}<span data-figure="groups">${plural(project.accepted.proteins, "protein group")}</span></p>`}
    </header>
    <${Chooser} names=${names} />
    ${
      !names.length
        ? html`<${Empty} title="Choose the runs of a project">
          <p>They get one FDR, one set of protein groups and one table of amounts.</p><//>`
        : own.answer && !own.stale
          ? html`<${Runs} runs=${own.answer.runs} overlap=${project?.overlap} />
            ${
              project
                ? html`<${Together} project=${project} args=${args} />`
                : html`<${Pending} error=${whole.stale ? null : whole.error} />`
            }
            <${Curves} runs=${own.answer.runs} />`
          : html`<${Pending} error=${own.stale ? null : own.error} />`
    }
  </main>`;
}

function Chooser({ names }) {
  const stored = useAnswer("runs").answer?.runs ?? [];
  const others = stored.filter(({ name }) => !names.includes(name));
  const choose = (runs) => amend({ runs, sort: null, offset: null });
  const addPattern = (event) => {
    event.preventDefault();
    const text = event.target.elements.pattern.value.trim();
    if (text) choose([...names, /[*?]/.test(text) ? text : `*${text}*`]);
    event.target.reset();
  };
  const without = (name) => choose(names.filter((each) => each !== name));
  return html`<form class="toolbar bare" onSubmit=${addPattern}>
    ${
      names.length <= MOST_CHIPS
        ? names.map((name) => html`<button type="button" class="chip" title=${`Take ${name} out`}
          onClick=${() => without(name)}>${name} ×</button>`)
        : html`<select aria-label="Take a run out" value="" onChange=${({ target }) => without(target.value)}>
          <option value="">Take a run out…</option>${names.map((name) => html`<option value=${name}>${name}</option>`)}
        </select>`
    }
    <select aria-label="Add a run" value="" disabled=${!others.length}
      onChange=${({ target }) => choose([...names, target.value])}>
      <option value="">Add a run…</option>${others.map(({ name }) => html`<option value=${name}>${name}</option>`)}
    </select>
    <input type="search" name="pattern" placeholder="Add all whose name has…" aria-label="Add all whose name has" />
  </form>`;
}

function Runs({ runs, overlap }) {
  const shared = (key, label, title) => ({
    key: `shared_${key}`,
    label,
    title,
    cell: (_, { place }) =>
      place > 0 && overlap?.[key][place] && html`<${Overlap} ...${overlap[key][place]} place=${place} />`,
  });
  const name = (text, { place }) => html`<${Swatch} place=${place} /> <a href=${link("run", { run: text })}>${text}</a>`;
  const overlaps = [
    shared("peptides", "Peptides: only 1, both, only this", "Under the project's FDR"),
    shared("proteins", "Proteins", "The project's groups that have a unique peptide in the run"),
  ];
  const columns = [{ key: "name", label: "Run", kind: "wide", cell: name }, ...RUN_COUNTS];
  return html`<${Card} kind="listing bounded" title="Runs" aside="Counts are each run's own">
    <${Table} columns=${runs.length > 1 ? [...columns, ...overlaps] : columns}
      rows=${runs.map((run, place) => ({ ...run, place }))} />
  <//>`;
}

function Overlap({ first, both, own, place }) {
  const part = (n, background) => html`<i style=${{ flexGrow: n, background }} />`;
  const other = place < COLOURS.length ? colourOf(place) : "var(--text)";
  return html`<div class="overlap">
    <p><span>${count(first)}</span><b>${count(both)}</b><span>${count(own)}</span></p>
    <div>${part(first, colourOf(0))}${part(both, "var(--muted)")}${part(own, other)}</div>
  </div>`;
}

function Together({ project, args }) {
  const hasAmounts = project.samples.some((sample) => sample.quantified);
  const show = hasAmounts && args.show !== "spectra" ? "amounts" : "spectra";
  return html`
    ${project.notes.length > 0 && html`<${Card} kind="bounded" title="Notes">
      <ul class="scroller">${project.notes.map((note) => html`<li>${note}</li>`)}</ul><//>`}
    ${hasAmounts && html`<div class="side-by-side">
      <${Samples} samples=${project.samples} args=${args} />
      ${project.samples.length > 1 && html`<${Correlations} ...${project} />`}
    </div>`}
    <${Groups} key=${show} project=${project} args=${args} show=${show} hasAmounts=${hasAmounts} />
    <${Card} title="Methods" aside="pepstream export writes all tables and formats for the same runs">
      <p class="methods">${project.methods}</p><//>`;
}

function Samples({ samples, args }) {
  const missing = (n, sample) => percent(ratio(n, n + sample.quantified), 1);
  const name = (text, sample) => html`<${Swatch} place=${sample.run} /> ${text}`;
  const transferred = number("transferred", "Matched", count, "Amounts that rest on an area matched between runs");
  const columns = [
    { key: "name", label: "Sample", kind: "wide", cell: name },
    number("quantified", "Proteins", count, "Accepted groups that have an amount"),
    number("missing", "Missing", missing),
    ...(args.match === "yes" ? [transferred] : []),
    number("factor", "Factor", (factor) => fixed(factor), "What its amounts were multiplied by, to normalise them"),
    number("correlation", "Median r", (r) => fixed(r, 3), "With the other samples"),
  ];
  const option = (label, checked, change) => html`<label class="pick">
    <input type="checkbox" checked=${checked} onChange=${() => amend(change)} />${label}</label>`;
  const [matches, normalises] = [args.match === "yes", args.normalise !== "no"];
  return html`<${Card} kind="listing bounded" title="Amounts" aside=${html`
    ${option("Normalise", normalises, { normalise: normalises ? "no" : null })}
    ${!samples[0].channel && option("Match between runs", matches, { match: matches ? null : "yes" })}`}>
    <${Table} columns=${columns} rows=${samples} />
  <//>`;
}

function Correlations({ samples, correlations }) {
  if (!correlations) return null;
  const lowest = correlations.flat().reduce((low, r) => Math.min(low, r ?? 1), 0.9);
  const numbered = samples.length <= MOST_NUMBERED;
  const cell = (r, a, b) => html`<i title=${`${a.name} and ${b.name}: ${fixed(r, 3)}`}
    style=${r != null && { "--share": `${8 + (numbered ? 47 : 92) * ((r - lowest) / (1 - lowest))}%` }}>
    ${numbered && fixed(r, 2)}</i>`;
  const label = (sample) => numbered && html`<span><${SampleLabel} ...${sample} /></span>`;
  return html`<${Card} title="Correlation" aside=${`r of log amounts, ${fixed(lowest, 2)} to 1`}>
    <div class="correlations ${numbered ? "numbered" : ""}" role="img" aria-label="Correlations between the samples"
      style=${{ "--columns": samples.length + numbered }}>
      ${numbered && html`<span />`}${samples.map(label)}
      ${samples.map((a, i) => [label(a), samples.map((b, j) => cell(correlations[i][j], a, b))])}
    </div>
  <//>`;
}

function Groups({ project: { runs, samples, rows }, args, show, hasAmounts }) {
  const amount = (sample, i) => ({
    ...number(`amount:${sample.name}`, html`<${SampleLabel} ...${sample} />`, null, sample.name),
    value: (row) => row.amounts[i],
    cell: (_, { amounts, transferred }) => {
      if (amounts[i] == null) return html`<${Missing} />`;
      const text = power(amounts[i]);
      return transferred.includes(i) ? html`<em title="It rests on an area matched between runs">${text}*</em>` : text;
    },
  });
  const spectra = (name, i) => ({
    ...number(`spectra:${name}`, html`<${Swatch} place=${i} />`, null, `Spectra in ${name}`),
    value: (row) => row.spectra[i],
    cell: (_, row) => html`${row.spectra[i] ? count(row.spectra[i]) : html`<${Missing} />`}
      ${row.shared[i] > 0 && html` <small title="Of peptides that another group has too">+${row.shared[i]}</small>`}`,
  });
  const titles = useMemo(() => Object.fromEntries(rows.map((row) => [row.proteins[0], row.description])), [rows]);
  const absent = (row) => (show === "amounts" ? row.amounts : row.spectra).filter((value) => !value).length;
  const columns = [
    { ...number("protein_group", "Group", count, "Its id in the exported tables"), kind: "number muted", rising: true },
    ...proteinColumns((row) => runs.find((_, i) => row.spectra[i] || row.shared[i])),
    number("peptides", "Peptides", count),
    { ...number("missing", "Missing", (_, row) => count(absent(row))), value: absent },
    ...(show === "amounts" ? samples.map(amount) : runs.map(spectra)),
  ];
  return html`<${LocalTable} columns=${columns} rows=${rows} args=${args} file=${`project.${show}.tsv`}
    hint="Name or description" titles=${titles} proteins=${(row) => row.proteins}
    empty="No protein is accepted.">
    ${hasAmounts && html`<${Choice} label="Values" options=${{ amounts: "Amounts", spectra: "Spectra" }} value=${show}
      onChange=${(chosen) => amend({ show: chosen === "spectra" ? chosen : null, sort: null, offset: null })} />`}
    <small>Of the peptides that no other group has${show === "spectra" ? "; + counts the shared ones." : "."}</small>
  <//>`;
}

function Curves({ runs }) {
  const drawn = useMemo(() => runs.filter((run) => run.figures).map((run) => curves(run.figures)), [runs]);
  const unit = axisUnit(runs[0].figures);
  const lines = (key) =>
    drawn.map((own, i) => ({
      label: `${i + 1}`,
      curve: axisUnit(runs[i].figures) === unit ? own[key] : [[], []],
      colour: COLOURS[i],
    }));
  return html`
    ${drawn.length < runs.length && html`<small>The curves are those of the first ${drawn.length} runs.</small>`}
    <div class="board">
      <${Chart} title="Total ion current" kind="tall span-6" lines=${lines("tic")} unit=${unit} format=${power} />
      <${Chart} title="Peptides" kind="tall span-6" lines=${lines("peptides")} unit=${unit} />
      <${Chart} title="Identification rate" kind="low span-6" lines=${lines("idRate")} unit=${unit} format=${percent} />
      <${Chart} title="Mass error, ppm" kind="low span-6" lines=${lines("ppm")} unit=${unit} format=${signed}
        range=${aroundZero} />
    </div>`;
}
