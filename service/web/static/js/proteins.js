// A run's proteins and peptides, and one protein with its sequence coverage.

import { amountColumns, useRows } from "./amounts.js";
import { useAnswer } from "./api.js";
import { count, fixed, percent, proteinLabel, proteinTitle, small } from "./format.js";
import { digits, numeric } from "./matches.js";
import { Badge, Card, Facts, Meter, Peptide, Pending, ProteinLink } from "./parts.js";
import { html, useMemo, useState } from "./preact.js";
import { link } from "./route.js";
import { LocalTable, Table } from "./table.js";

const Contaminant = () => html`<${Badge} tone="maybe">contaminant<//>`;
const NoAmounts = ({ error }) => error && html`<small class="error">No amounts: ${error.message}</small>`;

export const proteinColumns = (runOf) => [
  {
    key: "proteins",
    label: "Protein",
    kind: "name",
    cell: (proteins, row) => html`<${ProteinLink} run=${runOf(row)} proteins=${proteins} />`,
  },
  {
    key: "description",
    label: "Description",
    kind: "wide",
    cell: (text, row) =>
      html`${row.contaminant && html`<${Contaminant} /> `}<span title=${text}>
        ${proteinTitle(text) || html`<span class="muted">${row.proteins[0]}</span>`}</span>`,
  },
];

export function Proteins({ run, args, refresh }) {
  const { answer, error, amountsError } = useRows("proteins", run.name, refresh);
  if (!answer) return html`<${Pending} error=${error} />`;
  const columns = [
    numeric("rank", "#", count, { rising: true, kind: "number muted" }),
    ...proteinColumns(() => run.name),
    numeric("peptides", "Peptides", count),
    numeric("unique_peptides", "Unique", count, { title: "Peptides that no other group has" }),
    numeric("spectra", "Spectra", count),
    numeric(
      "coverage",
      "Coverage",
      (share) => html`<span class="covered"><${Meter} share=${share} />${percent(share)}</span>`,
    ),
    ...amountColumns(answer.rows, answer.channels, "its unique peptides"),
    ...(run.closed_at ? [numeric("q_value", "q", small, { rising: true })] : []),
  ];
  return html`<${LocalTable} columns=${columns} rows=${answer.rows} args=${args} file=${`${run.name}.proteins.tsv`}
    hint="Name or description" searched=${(row) => `${row.proteins} ${row.description}`}
      empty="No protein is accepted.">
    ${!run.closed_at && html`<small>Protein q-values are worked out when the run closes.</small>`}
    <${NoAmounts} error=${amountsError} />
  <//>`;
}

function peptideColumns(run) {
  const cell = (proforma, { peptide }) =>
    html`<a href=${link("matches", { run, peptide, show: "all", sort: "score", order: "down" })}>
      <${Peptide} proforma=${proforma} /></a>`;
  return [
    { key: "proforma", label: "Peptide", kind: "sequence", cell },
    numeric("spectra", "Spectra", count),
    numeric("score", "Score", digits(1)),
    numeric("q_value", "q", small, { rising: true }),
  ];
}

export function Peptides({ run: { name: run }, args, refresh }) {
  const { answer, error, amountsError } = useRows("peptides", run, refresh);
  const rows = useMemo(
    () => answer?.rows.map((row) => Object.fromEntries(answer.columns.map((key, i) => [key, row[i]]))),
    [answer],
  );
  if (!answer) return html`<${Pending} error=${error} />`;
  const [peptide, ...scores] = peptideColumns(run);
  const cell = (proteins, row) => html`<${ProteinLink} run=${run} proteins=${proteins} peptide=${row.peptide} />`;
  const protein = { key: "proteins", label: "Protein", kind: "wide", cell };
  const amounts = amountColumns(rows, answer.channels, "its charges and modified forms");
  return html`<${LocalTable} columns=${[peptide, protein, ...amounts, ...scores]} rows=${rows} args=${args}
    file=${`${run}.peptides.tsv`} hint="Peptide or protein" searched=${(row) => `${row.peptide} ${row.proteins}`}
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
  const facts = [
    ["Coverage", percent(protein.coverage, 1)],
    ["Peptides", count(peptides.length)],
    [
      "Spectra",
      html`<a href=${link("matches", { run, protein: name })}>
        ${count(peptides.reduce((sum, each) => sum + each.spectra, 0))}</a>`,
    ],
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
  const plain = (text) => text.replaceAll("I", "L");
  const kinds = Array(sequence.length).fill("");
  const spans = peptides.flatMap(({ peptide, starts }) => starts.map((start) => ({ peptide, start })));
  spans.forEach(({ peptide, start }) => kinds.fill("seen", start, start + peptide.length));
  // The chosen peptide may be one that is not accepted, and so is looked up here.
  const picked = pointed ?? chosen;
  const start = picked ? plain(sequence).indexOf(plain(picked)) : -1;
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
