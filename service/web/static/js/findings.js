// What the second look made of scans that stayed unidentified.

import { useAnswer } from "./api.js";
import { charge, minutes, signed } from "./format.js";
import { digits, numeric } from "./matches.js";
import { Badge, Pending, Peptide, ProteinLink, ScanLink } from "./parts.js";
import { html } from "./preact.js";
import { LocalTable } from "./table.js";

const Change = ({ finding }) => html`<${Badge} tone="ms3">${finding.kind}<//> ${finding.change}`;

export function findingColumns(run) {
  const seen = (proforma, { seq }) =>
    html`<${ScanLink} run=${run} seq=${seq} proforma=${proforma}><${Peptide} proforma=${proforma} /><//>`;
  return [
    { key: "proforma", label: "As seen", kind: "sequence", cell: seen },
    {
      key: "peptide",
      label: "In the database",
      kind: "sequence muted",
      cell: (peptide) => html`<${Peptide} proforma=${peptide} />`,
    },
    { key: "change", label: "Change", cell: (_, finding) => html`<${Change} finding=${finding} />` },
    numeric("shift_da", "Shift, Da", (shift) => signed(shift, 4)),
    numeric("charge", "z", charge),
    numeric("score", "Score", digits(1)),
    {
      key: "proteins",
      label: "Protein",
      kind: "name",
      cell: (proteins) => html`<${ProteinLink} proteins=${proteins} />`,
    },
  ];
}

export function Findings({ run: { name: run }, args, refresh }) {
  const { answer, error } = useAnswer("findings", { run }, refresh);
  if (!answer) return html`<${Pending} error=${error} />`;
  const columns = [
    { key: "seq", label: "Scan", kind: "number", rising: true, cell: (seq, row) => row.scan ?? seq },
    numeric("rt_s", "min", minutes, { rising: true }),
    ...findingColumns(run),
  ];
  return html`<${LocalTable} columns=${columns} rows=${answer.rows} args=${args} file=${`${run}.findings.tsv`}
    hint="Peptide, change or protein"
    searched=${(row) => [row.proforma, row.peptide, row.kind, row.change, row.proteins].join(" ")}
      empty="The second look found nothing, or was off.">
    <small>Leads to check by eye. They are outside the FDR, and in no count or table of matches.</small>
  <//>`;
}
