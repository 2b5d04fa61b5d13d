// The summary table: one row for each scan's best match, and under a peptide or a protein its further matches too.

import { report, useAnswer } from "./api.js";
import { charge, count, fixed, foldIsoleucine, minutes, proteinLabel, sentence, signed, small } from "./format.js";
import { MARKS, Marks } from "./marks.js";
import { Badge, Card, Choice, Download, Pending, Peptide, ScanLink, proteinColumn } from "./parts.js";
import { html, useEffect, useMemo, useRef } from "./preact.js";
import { amend, query } from "./route.js";
import { Filter, LocalTable, PAGE_ROWS, Pager, Table, chosenRows } from "./table.js";

const FILTERS = ["show", "search", "sort", "order", "peptide", "protein", "mark", "marked", "xcorr", "charge"];
const QUICK_ROWS = 5000; // to work out the columns that need the peaks takes about 2 ms a row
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

const filtersOf = (args) => Object.fromEntries(FILTERS.map((key) => [key, args[key]]));

/** A scan's address has the table that it was chosen from as `list`. This gives that table's arguments. */
export const listArgs = (list) => Object.fromEntries(new URLSearchParams(list));

function columnsOf(run, args) {
  const list = query({ ...filtersOf(args), sort: args.sort ?? "seq", offset: args.offset }).slice(1);
  const toScan = ({ seq, place, proforma }, content) =>
    html`<${ScanLink} run=${run} seq=${seq} place=${place} proforma=${place ? proforma : null} list=${list}>
      ${content}<//>`;
  const observed = (mass, { isotope }) => html`${!!isotope &&
    html`<small class="isotope" title="An isotope peak was selected: so many ¹³C above the monoisotopic one">
      ${signed(isotope, 0)} ¹³C</small>`}${fixed(mass, 4)}`;
  const mark = (_, row) =>
    row.place
      ? html`<${Badge} title="It is not its scan's best match, so it takes no mark">co-isolated<//>`
      : html`<${Marks} key=${row.seq} run=${run} seq=${row.seq} number=${row.scan} proforma=${row.proforma}
          row=${row} />`;
  return [
    {
      key: "seq",
      label: "Scan",
      kind: "number",
      rising: true,
      savedAs: "scan",
      saved: (row) => row.scan ?? row.seq,
      cell: (seq, row) => toScan(row, html`<span title=${row.id}>${row.scan ?? seq}</span>`),
    },
    numeric("rt", "min", minutes, { rising: true, kind: "number optional" }),
    {
      key: "proforma",
      label: "Peptide",
      kind: "sequence",
      cell: (proforma, row) => toScan(row, html`<${Peptide} proforma=${proforma} />`),
    },
    numeric("charge", "z", charge),
    { key: "mh_observed_da", label: "MH+ obs.", ...unsorted, cell: observed },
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
    proteinColumn(() => run),
    numeric("protein_da", "kDa", (mass) => fixed(mass && mass / 1000, 0), unsorted),
    { key: "mark", label: "Mark", kind: "pinned", cell: mark },
  ];
}

const rowKind = (row) => (row.accepted ? "" : "rejected");
const set = (name) => (value) => amend({ [name]: value, offset: null, ...(name === "mark" && { marked: null }) });

function Chips({ args: { peptide, protein } }) {
  const chip = (name, text) =>
    html`<button class="chip" title="Take this filter off" onClick=${() => set(name)(null)}>${text} ×</button>`;
  return [peptide && chip("peptide", peptide), protein && chip("protein", `Peptides of ${proteinLabel(protein)}`)];
}

export const Matches = (props) => html`<${report ? SavedMatches : StoredMatches} ...${props} />`;

function StoredMatches({ run: { name: run, peaks_removed }, args, refresh }) {
  const filters = { run, ...filtersOf(args) };
  const { answer, error, stale } = useAnswer("matches", { ...filters, offset: args.offset, limit: PAGE_ROWS }, refresh);
  // Rows that are chosen or sorted by their marks must stay where they are while those change.
  const byMarks = !!args.mark || args.sort === "mark";
  const known = useRef();
  useEffect(() => {
    const fresh = known.current !== answer && !stale;
    known.current = answer;
    if (byMarks && args.marked == null && answer && fresh) amend({ marked: answer.marked });
    else if (!byMarks && args.marked != null) amend({ marked: null });
  }, [answer, byMarks]);
  const unsettled = stale || (byMarks && args.marked == null);
  const menu = (name, any, options) => html`<select aria-label=${sentence(name)} value=${args[name] ?? ""}
    onChange=${({ target }) => set(name)(target.value)}>
    <option value="">${any}</option>${options.map(([value, label]) => html`<option value=${value}>${label}</option>`)}
  </select>`;
  const download = { name: "matches.tsv", file: `${run}.matches.tsv`, disabled: unsettled || !answer };
  const quickly = answer?.total > QUICK_ROWS && !peaks_removed;
  return html`<${Card} kind="listing matches ${unsettled ? "stale" : ""}">
    <div class="toolbar">
      <${Filter} name="search" args=${args} label="Peptide, protein or scan" />
      <${Choice} label="Show" options=${SHOW} value=${args.show ?? "accepted"} onChange=${set("show")} />
      ${menu("charge", "Any charge", [1, 2, 3, 4, 5, 6].map((z) => [z, charge(z)]))}
      ${menu("mark", "Any mark", Object.keys(MARKS).map((each) => [each, `Marked ${each}`]))}
      <${Filter} name="xcorr" args=${args} label="XCorr from" type="number" /><${Chips} args=${args} />
      ${byMarks && html`<small>Rows keep their places when marks change, until Refresh.</small>`}
      ${quickly && html`<${Download} ...${download} values=${{ ...filters, peaks: "no" }}>
        Quickly, without Sp, RSp and Ions<//>`}
      <${Download} ...${download} values=${filters} kind=${quickly ? "" : "end"} />
    </div>
    ${
      answer
        ? html`<${Table} columns=${columnsOf(run, args)} rows=${answer.rows} args=${args} rowKind=${rowKind} />
          <${Pager} total=${answer.total} args=${args} stale=${stale} />`
        : html`<${Pending} error=${error} />`
    }
  <//>`;
}

/** A saved report's table: its rows under a peptide or a protein, and how they are searched. */
function savedTable(run, args) {
  const { rows, titles } = report.get("matches");
  const peptide = args.peptide && foldIsoleucine(args.peptide);
  const wanted = (row) =>
    (!peptide || foldIsoleucine(row.peptide) === peptide) && (!args.protein || row.proteins.includes(args.protein));
  return {
    rows: rows.filter(wanted),
    columns: columnsOf(run, args).filter((column) => !column.fixed),
    searched: (row) => `${row.scan ?? row.seq}`,
    residues: (row) => row.peptide,
    proteins: (row) => row.proteins,
    titles,
  };
}

function SavedMatches({ run: { name: run }, args }) {
  const { rows, ...table } = savedTable(run, args);
  const kept = useMemo(() => rows, [args.peptide, args.protein]);
  return html`<${LocalTable} ...${table} rows=${kept} args=${args} rowKind=${rowKind} hint="Peptide, protein or scan"
    file=${`${run}.matches.tsv`}>
    <${Chips} args=${args} />
    <small>${report.hasMatches ? "Each peptide's best match" : "The matches with a spectrum"}, and the marked ones.
      ${" "}Links lead to the spectra that the report holds.</small>
  <//>`;
}

/** Where a scan stands in its `list`, as the service says it. In a report, only rows with a spectrum count. */
export function useSteps(run, { list, seq, place }, refresh) {
  const args = listArgs(list);
  const asked = useAnswer(list && !report ? "steps" : null, { run, ...filtersOf(args), seq, place }, refresh);
  const order = useMemo(() => {
    if (!report || !list) return [];
    const table = savedTable(run, args);
    return chosenRows(table.rows, table.columns, args, table).filter((row) => report.has("scan", row));
  }, [list]);
  const row = order.findIndex((each) => each.seq === +seq && each.place === +(place ?? 0));
  return row < 0 ? asked : { answer: { row, total: order.length, previous: order[row - 1], next: order[row + 1] } };
}
