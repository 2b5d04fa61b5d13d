// What the instrument was told, and what stands on its lists.

import { useAnswer } from "./api.js";
import { charge, count, minutes } from "./format.js";
import { digits, numeric } from "./matches.js";
import { Badge, Card, Choice, Pending, Peptide, ProteinLink, ScanLink } from "./parts.js";
import { html } from "./preact.js";
import { amend } from "./route.js";
import { PAGE_ROWS, Pager, Table } from "./table.js";

const SHOW = { all: "All decisions", exclude: "Exclusion list", include: "Inclusion list" };
const FOR_EVER_S = 1e5;

export const reasonOf = ({ action, reason }) => reason.replace(`${action}: `, "");
export const until = (seconds, digits) => (seconds >= FOR_EVER_S ? "the end" : minutes(seconds, digits));

export function Decisions({ run: { name: run }, args, refresh }) {
  const show = args.show ?? "all";
  const { answer, error, stale } = useAnswer(
    "decisions",
    { run, show, offset: args.offset, limit: PAGE_ROWS },
    refresh,
  );
  const peptide = (proforma, { seq }) =>
    proforma && html`<${ScanLink} run=${run} seq=${seq}><${Peptide} proforma=${proforma} /><//>`;
  const columns = [
    numeric("n", "#", count, { kind: "number muted" }),
    { key: "action", label: "Action", cell: (action) => html`<${Badge} tone=${action}>${action}<//>` },
    numeric("mz", "m/z", digits(4)),
    numeric("charge", "z", (z) => (z ? charge(z) : "any")),
    numeric("ppm", "± ppm", digits(1)),
    numeric("rt_start", "From, min", minutes),
    numeric("rt_end", "To, min", until),
    { key: "reason", label: "Reason", kind: "wide", cell: (_, decision) => reasonOf(decision) },
    { key: "peptide", label: "Peptide", kind: "sequence", cell: peptide },
    {
      key: "protein",
      label: "Protein",
      kind: "name",
      cell: (name) => name && html`<${ProteinLink} run=${run} proteins=${[name]} />`,
    },
  ];
  return html`<${Card} kind="listing ${stale ? "stale" : ""}">
    <div class="toolbar">
      <${Choice} label="Show" options=${SHOW} value=${show}
        onChange=${(choice) => amend({ show: choice, offset: null })} />
      ${show !== "all" && html`<small>As it stands at the last scan.</small>`}
    </div>
    ${
      answer
        ? html`<${Table} columns=${columns} rows=${answer.rows} empty="None." />
          <${Pager} total=${answer.total} args=${args} />`
        : html`<${Pending} error=${error} />`
    }
  <//>`;
}
