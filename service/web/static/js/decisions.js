// What the instrument was told, and the run's lists as their files hold them.

import { useAnswer } from "./api.js";
import { charge, count, minutes } from "./format.js";
import { digits, numeric } from "./matches.js";
import { Badge, Card, Choice, Download, Pending, Peptide, ProteinLink, ScanLink } from "./parts.js";
import { html, useRef } from "./preact.js";
import { amend } from "./route.js";
import { Filter, PAGE_ROWS, Pager, Table } from "./table.js";

const SHOW = { all: "All decisions", exclude: "Exclusion list", include: "Inclusion list" };
const SHOW_CLOSED = { ...SHOW, identified: "Identified, as targets" };
const FIRST_LAYOUT = "q-exactive";
const FOR_EVER_S = 1e5;

export const reasonOf = ({ action, reason }) => reason.replace(`${action}: `, "");
export const until = (seconds, digits) => (seconds >= FOR_EVER_S ? "the end" : minutes(seconds, digits));

function columnsOf(run, isList, rows) {
  const peptide = (proforma, { seq, seen_as: seen }) =>
    proforma && html`<${ScanLink} run=${run} seq=${seen && seq} proforma=${seen}>
      <${Peptide} proforma=${proforma} /><//>`;
  const protein = (name, row) => name && html`<${ProteinLink} run=${row.has_page ? run : null} proteins=${[name]} />`;
  const action = (name) => html`<${Badge} tone=${name}>${name}<//>`;
  const ifAny = (key, label, places) => rows.some((row) => row[key] != null) && numeric(key, label, digits(places));
  return [
    !isList && numeric("n", "#", count, { kind: "number muted" }),
    !isList && { key: "action", label: "Action", cell: action },
    numeric("mz", "m/z", digits(4), { rising: true }),
    numeric("charge", "z", (z) => (z ? charge(z) : "any")),
    numeric("ppm", "± ppm", digits(1)),
    numeric("rt_start", "From, min", (seconds) => minutes(seconds, 2), { rising: true }),
    numeric("rt_end", "To, min", (seconds) => until(seconds, 2), { rising: true }),
    ifAny("faims_v", "FAIMS, V", 0),
    ifAny("ion_mobility", "1/K0", 3),
    !isList && ifAny("injection_ms", "Injection, ms", 0),
    { key: "reason", label: "Reason", kind: "wide", cell: (_, decision) => reasonOf(decision) },
    { key: "peptide", label: "Peptide", kind: "sequence", cell: peptide },
    { key: "protein", label: "Protein", kind: "name", cell: protein },
  ].filter(Boolean);
}

export function Decisions({ run: { name: run, closed_at: closed }, args, refresh }) {
  const { show = "all", search, sort, order, offset } = args;
  const isList = show !== "all";
  const layout = isList ? (args.layout ?? FIRST_LAYOUT) : null;
  const filters = { run, show, layout, search, sort, order };
  const { answer, error, stale } = useAnswer("decisions", { ...filters, offset, limit: PAGE_ROWS }, refresh);
  const known = useRef({ [FIRST_LAYOUT]: { suffix: ".csv", excludes: true } });
  const layouts = (known.current = answer?.layouts ?? known.current);
  const choose = (choice) => {
    const fits = choice !== "exclude" || layouts[args.layout]?.excludes;
    amend({ show: choice, layout: fits ? args.layout : null, sort: null, order: null, offset: null });
  };
  const option = ([name, { excludes }]) =>
    html`<option value=${name} disabled=${show === "exclude" && !excludes}>${name}</option>`;
  const [name, file] = isList
    ? ["masslist.txt", `${run}.${show}${layouts[layout]?.suffix ?? ".csv"}`]
    : ["decisions.tsv", `${run}.decisions.tsv`];
  const about = closed
    ? "For the next injection: each row covers its peak and a margin for drift."
    : "As it stands at the last scan.";
  return html`<${Card} kind="listing ${stale ? "stale" : ""}">
    <div class="toolbar">
      <${Filter} name="search" args=${args} label="Peptide, protein, m/z or reason" />
      <${Choice} label="Show" options=${closed ? SHOW_CLOSED : SHOW} value=${show} onChange=${choose} />
      ${
        isList &&
        html`<select aria-label="Layout" value=${layout}
          onChange=${({ target }) => amend({ layout: target.value, offset: null })}>
          ${Object.entries(layouts).map(option)}
        </select>`
      }
      <${Download} name=${name} values=${filters} file=${file} disabled=${!answer} />
    </div>
    ${isList && html`<p class="toolbar"><small>${about}</small></p>`}
    ${
      answer
        ? html`<${Table} columns=${columnsOf(run, isList, answer.rows)} rows=${answer.rows} args=${args}
            empty=${search ? undefined : "None."} />
          <${Pager} total=${answer.total} args=${args} />`
        : html`<${Pending} error=${error} />`
    }
  <//>`;
}
