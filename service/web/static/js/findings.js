// What the second look made of scans that stayed unidentified.

import { useAnswer } from "./api.js";
import { charge, minutes, plainSequence, signed } from "./format.js";
import { digits, numeric } from "./matches.js";
import { Badge, Card, Pending, Peptide, ScanLink, proteinColumn } from "./parts.js";
import { html } from "./preact.js";
import { LocalTable, Table } from "./table.js";

const Change = ({ finding }) => html`<${Badge} tone="ms3">${finding.kind}<//> ${finding.change}`;

const numberOf = (finding) => finding.scan ?? finding.seq;

export function findingColumns(run) {
  const seen = (proforma, { seq, changed }) => html`<${ScanLink} run=${run} seq=${seq} proforma=${proforma}>
    <${Peptide} proforma=${proforma} changed=${changed} /><//>`;
  return [
    { key: "proforma", label: "As seen", kind: "sequence", cell: seen },
    {
      key: "peptide",
      label: "In the database",
      kind: "sequence muted",
      cell: (peptide) => html`<${Peptide} proforma=${peptide} />`,
    },
    {
      key: "change",
      label: "Change",
      value: (finding) => `${finding.kind}: ${finding.change}`,
      cell: (_, finding) => html`<${Change} finding=${finding} />`,
    },
    numeric("shift_da", "Shift, Da", (shift) => signed(shift, 4)),
    numeric("charge", "z", charge),
    numeric("score", "Score", digits(1)),
    proteinColumn((row) => (row.has_page ? run : null)),
    {
      key: "accepted_as",
      label: "Scan accepted as",
      title: "The scan's own matches, best or co-isolated, that passed the FDR after all",
      kind: "sequence",
      cell: (all) => all.map((proforma, i) => html`${i > 0 && ", "}<${Peptide} proforma=${proforma} />`),
    },
  ];
}

const SHIFTS_SHOWN = 12;
const SHIFT_COLUMNS = [
  { key: "name", label: "Change" },
  numeric("shift_da", "Shift, Da", (shift) => signed(shift, 4)),
  numeric("spectra", "Spectra", String),
  numeric("peptides", "Peptides", String),
  { key: "sites", label: "Spectra by site" },
];

function Survey({ unfinished, shifts, shares, plot }) {
  const aside = shifts.length > SHIFTS_SHOWN && `the ${SHIFTS_SHOWN} most frequent of ${shifts.length}`;
  if (!shifts.length && !unfinished.length) return null;
  // The service draws the plot, and has escaped its text.
  return html`<${Card} title="Mass shifts" aside=${aside} kind="survey">
    ${[...unfinished, ...shares].map((line) => html`<p>${line}</p>`)}
    ${plot && html`<div class="shifts" dangerouslySetInnerHTML=${{ __html: plot }} />`}
    ${shifts.length > 0 && html`<${Table} columns=${SHIFT_COLUMNS} rows=${shifts.slice(0, SHIFTS_SHOWN)} />`}
  <//>`;
}

export function Findings({ run: { name: run }, args, refresh }) {
  const { answer, error } = useAnswer("findings", { run }, refresh);
  if (!answer) return html`<${Pending} error=${error} />`;
  const columns = [
    { key: "scan", label: "Scan", kind: "number", rising: true, value: numberOf, cell: (_, row) => numberOf(row) },
    numeric("rt_s", "min", minutes, { rising: true }),
    ...findingColumns(run),
  ];
  return html`<${Survey} ...${answer} />
  <${LocalTable} columns=${columns} rows=${answer.rows} args=${args} file=${`${run}.findings.tsv`}
    hint="Peptide, change or protein"
    searched=${(row) => `${row.kind} ${row.change}`} proteins=${(row) => row.proteins}
    residues=${(row) => `${row.peptide} ${plainSequence(row.proforma)}`}
    empty=${answer.was_on ? "The second look has found nothing." : "The second look was off for this run."}>
    <small>Leads to check by eye. They are outside the FDR, and in no count or table of matches.</small>
  <//>`;
}
