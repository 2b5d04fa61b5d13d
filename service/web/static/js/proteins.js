// A run's proteins and peptides, and one protein with its sequence coverage.

import { amountColumns, useRows } from "./amounts.js";
import { report, useAnswer } from "./api.js";
import { count, fixed, foldIsoleucine, percent, proteinLabel, proteinTitle, small } from "./format.js";
import { digits, numeric } from "./matches.js";
import { Badge, Card, Facts, Meter, Peptide, Pending, ProteinLink, proteinColumn } from "./parts.js";
import { html, useMemo, useState } from "./preact.js";
import { link } from "./route.js";
import { LocalTable, Table } from "./table.js";

const Contaminant = () => html`<${Badge} tone="maybe">contaminant<//>`;
const NoAmounts = ({ error }) => error && html`<small class="error">No amounts: ${error.message}</small>`;

export const proteinColumns = (runOf) => [
  proteinColumn(runOf),
  {
    key: "description",
    label: "Description",
    kind: "wide optional",
    sortBy: (row) => (proteinTitle(row.description) || row.proteins[0]).toUpperCase(),
    cell: (text, row) =>
      html`${row.contaminant && html`<${Contaminant} /> `}<span title=${text}>
        ${proteinTitle(text) || html`<span class="muted">${row.proteins[0]}</span>`}</span>`,
  },
];

/** A count of spectra leads to those spectra. A saved report does not have them all. */
function Spectra({ of, spectra }) {
  const why = "Accepted by the FDR of peptides, although none of the matches passed that of matches";
  if (!spectra) return html`<span title=${why}>0</span>`;
  return report ? count(spectra) : html`<a data-count href=${link("matches", of)}>${count(spectra)}</a>`;
}

const spectraColumn = (of) =>
  numeric("spectra", "Spectra", null, { cell: (spectra, row) => html`<${Spectra} of=${of(row)} spectra=${spectra} />` });

export function Proteins({ run, args, refresh }) {
  const { answer, error, amountsError } = useRows("proteins", run.name, refresh);
  if (!answer) return html`<${Pending} error=${error} />`;
  const columns = [
    numeric("rank", "#", count, { rising: true, kind: "number muted" }),
    ...proteinColumns(() => run.name),
    numeric("peptides", "Peptides", count),
    numeric("unique_peptides", "Unique", count, { title: "Peptides that no other group has" }),
    spectraColumn((row) => ({ run: run.name, protein: row.proteins[0] })),
    numeric(
      "coverage",
      "Coverage",
      (share) => html`<span class="covered"><${Meter} share=${share} />${percent(share)}</span>`,
    ),
    ...amountColumns(answer.rows, answer.channels, "its unique peptides"),
    ...(run.closed_at ? [numeric("q_value", "q", small, { rising: true })] : []),
  ];
  return html`<${LocalTable} columns=${columns} rows=${answer.rows} args=${args} file=${`${run.name}.proteins.tsv`}
    hint="Name or description" proteins=${(row) => row.proteins} titles=${answer.titles}
    searched=${(row) => (row.description ? "" : row.proteins[0])}
      empty="No protein is accepted.">
    ${!run.closed_at && html`<small>Protein q-values are worked out when the run closes.</small>`}
    <${NoAmounts} error=${amountsError} />
  <//>`;
}

function peptideColumns(run) {
  const cell = (proforma, { peptide }) => {
    const shown = html`<${Peptide} proforma=${proforma} />`;
    const all = link("matches", { run, peptide, show: "all", sort: "score", order: "down" });
    return report && !report.hasMatches ? shown : html`<a href=${all}>${shown}</a>`;
  };
  return [
    { key: "proforma", label: "Peptide", kind: "sequence", cell },
    spectraColumn(({ peptide }) => ({ run, peptide })),
    numeric("score", "Score", digits(1)),
    numeric("q_value", "q", small, { rising: true }),
  ];
}

export function Peptides({ run: { name: run }, args, refresh }) {
  const { answer, error, amountsError } = useRows("peptides", run, refresh);
  const rows = useMemo(
    () => answer?.rows.map((row) => (report ? row : Object.fromEntries(answer.columns.map((key, i) => [key, row[i]])))),
    [answer],
  );
  if (!answer) return html`<${Pending} error=${error} />`;
  const [peptide, ...scores] = peptideColumns(run);
  const protein = proteinColumn(() => run, { kind: "wide" });
  const amounts = amountColumns(rows, answer.channels, "its charges and modified forms");
  return html`<${LocalTable} columns=${[peptide, protein, ...amounts, ...scores]} rows=${rows} args=${args}
    file=${`${run}.peptides.tsv`} hint="Peptide or protein" residues=${(row) => row.peptide}
    proteins=${(row) => row.proteins} titles=${answer.titles}
    empty="No peptide is accepted."><${NoAmounts} error=${amountsError} /><//>`;
}

export function Protein({ run: { name: run }, args, refresh }) {
  const { answer: protein, error, stale } = useAnswer("protein", { run, name: args.name }, refresh);
  if (!protein || stale) return html`<${Pending} error=${error} />`;
  const { name, sequence, uniprot } = protein;
  const peptides = [...protein.peptides].sort((a, b) => a.starts[0] - b.starts[0]);
  const places = (starts, { peptide }) =>
    starts
      .slice(0, 3)
      .map((start) => `${start + 1}–${start + peptide.length}`)
      .join(", ");
  const others = (proteins) => html`<${ProteinLink} run=${run} proteins=${proteins.filter((each) => each !== name)} />`;
  const columns = [
    { key: "starts", label: "Residues", kind: "muted", cell: places },
    ...peptideColumns(run),
    { key: "proteins", label: "Also in", kind: "name", cell: others },
  ];
  const spectra = peptides.reduce((sum, each) => sum + each.spectra, 0);
  const facts = [
    ["Coverage", percent(protein.coverage, 1)],
    ["Peptides", count(peptides.length)],
    ["Spectra", peptides.length ? html`<${Spectra} of=${{ run, protein: name }} spectra=${spectra} />` : "0"],
    ["Residues", count(sequence.replaceAll("*", "").length)],
    ["Mass", `${fixed(protein.mass_da / 1000, 1)} kDa`],
  ];
  return html`
    <${Card} kind="subject">
      <header>
        <div>
          <h2>${proteinTitle(protein.description) || proteinLabel(name)} ${protein.contaminant &&
            html`<${Contaminant} />`}</h2>
          <p>${name} ${protein.description.slice(proteinTitle(protein.description).length)}</p>
        </div>
        ${uniprot && html`<a class="button" href=${`https://www.uniprot.org/uniprot/${uniprot}`} target="_blank"
          rel="noreferrer">UniProt ↗</a>`}
      </header>
      <${Facts} facts=${facts} />
    <//>
    <div class="board">
      <${Coverage} sequence=${sequence} peptides=${peptides} chosen=${args.peptide} />
      <${Card} title="Peptides" kind="listing span-6">
        <${Table} columns=${columns} rows=${peptides} rowKind=${(row) => (row.peptide === args.peptide ? "chosen" : "")}
          empty="No peptide of it is accepted." />
      <//>
    </div>`;
}

function Coverage({ sequence, peptides, chosen }) {
  const [pointed, setPointed] = useState(null);
  const kinds = Array(sequence.length).fill("");
  const spans = peptides.flatMap(({ peptide, starts }) => starts.map((start) => ({ peptide, start })));
  spans.forEach(({ peptide, start }) => kinds.fill("seen", start, start + peptide.length));
  // The chosen peptide may be one that is not accepted, and so is looked up here.
  const picked = pointed ?? chosen;
  const start = picked ? foldIsoleucine(sequence).indexOf(foldIsoleucine(picked)) : -1;
  if (start >= 0) kinds.fill("picked", start, start + picked.length);
  const block = (first) => html`<span data-to=${Math.min(first + 10, sequence.length)}>
    ${
      kinds.slice(first, first + 10).some(Boolean)
        ? [...sequence.slice(first, first + 10)].map((letter, i) =>
            kinds[first + i] ? html`<mark class=${kinds[first + i]}>${letter}</mark>` : letter,
          )
        : sequence.slice(first, first + 10)
    }
  </span>`;
  const share = (residues) => `${(100 * residues) / sequence.length}%`;
  const bar = ({ peptide, start }) => html`<i title=${peptide} class=${peptide === picked ? "picked" : ""}
    style=${{ left: share(start), width: share(peptide.length) }} onPointerEnter=${() => setPointed(peptide)} />`;
  return html`<${Card} title="Sequence coverage" kind="span-6">
    <div class="track" onPointerLeave=${() => setPointed(null)}>${spans.map(bar)}</div>
    <div class="residues">${Array.from({ length: Math.ceil(sequence.length / 10) }, (_, i) => block(10 * i))}</div>
  <//>`;
}
