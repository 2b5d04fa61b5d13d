// The summary table: one row for each scan's best match.

import { address, report, useAnswer } from "./api.js";
import { charge, count, fixed, minutes, sentence, signed, small } from "./format.js";
import { MARKS, Marks } from "./marks.js";
import { Card, Choice, Pending, Peptide, ProteinLink, ScanLink } from "./parts.js";
import { html, useMemo } from "./preact.js";
import { amend } from "./route.js";
import { Filter, LocalTable, PAGE_ROWS, Pager, Table } from "./table.js";

const PROTON_DA = 1.007276;
const SHOW = { accepted: "Accepted", rejected: "Not accepted", decoys: "Decoys", all: "All" };

export const numeric = (key, label, write, more) => ({
  key,
  label,
  kind: "number",
  cell: (value) => write(value),
  ...more,
});
export const digits = (n) => (value) => fixed(value, n);

// Columns that are worked out for the rows in view, and so cannot be sorted.
const unsorted = { fixed: true, kind: "number muted" };
export const WORKED_OUT = {
  mh: numeric("mh_da", "MH+ calc.", digits(4), unsorted),
  sp: numeric("sp", "Sp", count, { ...unsorted, title: "SEQUEST's preliminary score" }),
  spRank: numeric("sp_rank", "RSp", count, { ...unsorted, title: "Rank by Sp among the scan's listed candidates" }),
  ions: {
    key: "matched",
    label: "Ions",
    ...unsorted,
    title: "Matched of predicted",
    cell: (n, row) => (row.predicted ? `${n}/${row.predicted}` : ""),
  },
};

function columnsOf(run) {
  const toScan = (row, content) => html`<${ScanLink} run=${run} seq=${row.seq}>${content}<//>`;
  const observed = (row) => row.precursor_mz && (row.precursor_mz - PROTON_DA) * row.charge + PROTON_DA;
  return [
    {
      key: "seq",
      label: "Scan",
      kind: "number",
      rising: true,
      cell: (seq, row) => toScan(row, html`<span title=${row.id}>${row.scan ?? seq}</span>`),
    },
    numeric("rt", "min", minutes, { rising: true }),
    {
      key: "proforma",
      label: "Peptide",
      kind: "sequence",
      cell: (proforma, row) => toScan(row, html`<${Peptide} proforma=${proforma} />`),
    },
    numeric("charge", "z", charge),
    { key: "mh_observed", label: "MH+ obs.", ...unsorted, cell: (_, row) => fixed(observed(row), 4) },
    WORKED_OUT.mh,
    numeric("ppm", "ppm", signed),
    numeric("xcorr", "XCorr", fixed),
    numeric("delta_cn", "ΔCn", fixed),
    WORKED_OUT.sp,
    WORKED_OUT.spRank,
    WORKED_OUT.ions,
    numeric("evalue", "E-value", small, { rising: true }),
    numeric("score", "Score", digits(1), {
      title: "What the q-value ranks by: the rescoring model's, or from the E-value",
    }),
    numeric("q_value", "q", small, { rising: true }),
    {
      key: "proteins",
      label: "Protein",
      kind: "name",
      cell: (proteins, row) => html`<${ProteinLink} run=${run} proteins=${proteins} peptide=${row.peptide} />`,
    },
    numeric("protein_da", "kDa", (mass) => fixed(mass && mass / 1000, 0), unsorted),
    {
      key: "mark",
      label: "Mark",
      cell: (mark, row) => html`<${Marks} key=${row.seq} run=${run} seq=${row.seq} mark=${mark} />`,
    },
  ];
}

/** The seqs of the table's rows as they were last shown, so that a scan's page can step through them. */
export const listed = { run: null, seqs: [] };

const rowKind = (row) => (row.accepted ? "" : "rejected");

export function Matches({ run: { name: run }, args, refresh }) {
  const { show, search, sort, order, peptide, protein, mark, xcorr, offset } = args;
  const filters = { run, show, search, sort, order, peptide, protein, mark, xcorr, charge: args.charge };
  const { answer, error, stale } = useAnswer("matches", { ...filters, offset, limit: PAGE_ROWS }, refresh);
  const set = (name) => (value) => amend({ [name]: value, offset: null });
  const chips = ["peptide", "protein"].map(
    (name) =>
      args[name] &&
      html`<button class="chip" title="Take this filter off" onClick=${() => set(name)(null)}>${args[name]} ×</button>`,
  );
  if (report) return answer && html`<${SavedMatches} run=${run} rows=${answer.rows} args=${args}>${chips}<//>`;
  if (answer) Object.assign(listed, { run, seqs: answer.rows.map((row) => row.seq) });
  const menu = (
    name,
    any,
    options,
  ) => html`<select aria-label=${sentence(name)} value=${args[name] ?? ""}
    onChange=${({ target }) => set(name)(target.value)}>
    <option value="">${any}</option>${options.map(([value, label]) => html`<option value=${value}>${label}</option>`)}
  </select>`;
  return html`<${Card} kind="listing ${stale ? "stale" : ""}">
    <div class="toolbar">
      <${Filter} name="search" args=${args} label="Peptide, protein or scan" />
      <${Choice} label="Show" options=${SHOW} value=${show ?? "accepted"} onChange=${set("show")} />
      ${menu(
        "charge",
        "Any charge",
        [1, 2, 3, 4, 5, 6].map((z) => [z, charge(z)]),
      )}
      ${menu(
        "mark",
        "Any mark",
        Object.keys(MARKS).map((each) => [each, `Marked ${each}`]),
      )}
      <${Filter} name="xcorr" args=${args} label="XCorr from" type="number" />${chips}
      <a class="button end" href=${address("matches.tsv", filters)} download=${`${run}.matches.tsv`}>Download</a>
    </div>
    ${
      answer?.seconds.length > 0 &&
      html`<p class="toolbar">
      Found as a co-isolated peptide in:
      ${answer.seconds.map(([seq, proforma], i) =>
        html`<${ScanLink} run=${run} seq=${seq} proforma=${proforma}>spectrum ${i + 1}<//>`)}
    </p>`
    }
    ${
      answer
        ? html`<${Table} columns=${columnsOf(run)} rows=${answer.rows} args=${args} rowKind=${rowKind} />
          <${Pager} total=${answer.total} args=${args} />`
        : html`<${Pending} error=${error} />`
    }
  <//>`;
}

function SavedMatches({ run, rows, args: { peptide, protein }, args, children }) {
  const wanted = (row) => (!peptide || row.peptide === peptide) && (!protein || row.proteins.includes(protein));
  const chosen = useMemo(() => rows.filter(wanted), [rows, peptide, protein]);
  return html`<${LocalTable} columns=${columnsOf(run).filter((column) => !column.fixed)} rows=${chosen} args=${args}
    rowKind=${rowKind}
    hint="Peptide, protein or scan" searched=${(row) => [row.peptide, row.proteins, row.scan, row.id].join(" ")}
      file=${`${run}.matches.tsv`}>
    ${children}
    <small>Each peptide's best match, and the marked ones. Links lead to the spectra that the report holds.</small>
  <//>`;
}
