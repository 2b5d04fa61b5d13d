// A table with sorting and pages. Its state lies in the address, so Back returns to the same rows.

import { saveAs } from "./api.js";
import { count, findsProtein, foldIsoleucine } from "./format.js";
import { Card } from "./parts.js";
import { html, useEffect, useMemo, useRef, useState } from "./preact.js";
import { amend } from "./route.js";

export const PAGE_ROWS = 50;

/**
 * A column is { label, key, cell } and may have: kind (classes), title, fixed (cannot be sorted),
 * value (what to sort and save, if not row[key]), and sortBy or saved (for one of the two; `saved: false` leaves the
 * column out of the download, and `savedAs` is its name there).
 * Numbers sort downwards first, unless the column is `rising`.
 */
export function Table({ columns, rows, args, rowKind = () => "", empty = "No rows pass the filters." }) {
  const heading = (column) => {
    const order = args?.sort === column.key ? (args.order === "down" ? "descending" : "ascending") : null;
    const down = order ? order === "ascending" : column.kind?.includes("number") && !column.rising;
    const sort = () => amend({ sort: column.key, order: down ? "down" : null, offset: null });
    return html`<th class=${column.kind} title=${column.title} aria-sort=${order} scope="col"
      data-saved=${column.saved === false ? null : (column.savedAs ?? column.key)}>
      ${args && !column.fixed ? html`<button onClick=${sort}>${column.label}</button>` : column.label}
    </th>`;
  };
  const cells = (row) =>
    columns.map(({ kind, cell, key }) => html`<td class=${kind}>${cell ? cell(row[key], row) : row[key]}</td>`);
  return html`<div class="scroller">
      <table class="data">
        <thead><tr>${columns.map(heading)}</tr></thead>
        <tbody>${rows.map((row) => html`<tr class=${rowKind(row)}>${cells(row)}</tr>`)}</tbody>
      </table>
    </div>
    ${!rows.length && html`<p class="blank">${empty}</p>`}`;
}

export function Pager({ total, args, stale }) {
  const offset = +args.offset || 0;
  const last = Math.max(0, Math.ceil(total / PAGE_ROWS) - 1) * PAGE_ROWS;
  useEffect(() => {
    if (total && offset >= total && !stale) amend({ offset: last || null });
  }, [total, offset, stale]);
  const go = (to) => {
    amend({ offset: to || null });
    scrollTo(0, 0);
  };
  if (!total) return null;
  return html`<footer class="pager">
    <span>${count(Math.min(offset + 1, total))}–${count(Math.min(offset + PAGE_ROWS, total))} of <b data-figure="total">
      ${count(total)}</b></span>
    <button disabled=${!offset} onClick=${() => go(Math.max(0, offset - PAGE_ROWS))}>Previous</button>
    <button disabled=${offset + PAGE_ROWS >= total} onClick=${() => go(offset + PAGE_ROWS)}>Next</button>
  </footer>`;
}

/** A box that sets the argument `name` once the typing pauses, and follows it if it is changed otherwise. */
export function Filter({ name, args, label, type = "search" }) {
  const [typed, setTyped] = useState(null);
  const timer = useRef();
  useEffect(() => () => clearTimeout(timer.current), []);
  useEffect(() => {
    if (!timer.current) setTyped((text) => (text?.trim() === (args[name] ?? "") ? text : null));
  }, [args[name]]);
  const input = ({ target: { value } }) => {
    setTyped(value);
    clearTimeout(timer.current);
    timer.current = setTimeout(() => {
      timer.current = null;
      amend({ [name]: value.trim(), offset: null });
    }, 200);
  };
  return html`<input type=${type} step="any" min="0" placeholder=${label} aria-label=${label}
    value=${typed ?? args[name] ?? ""} onInput=${input} />`;
}

/**
 * The rows that the address's search finds, in its order. Of a row, `searched` gives the text that is looked in,
 * `residues` its sequences, and `proteins` the names of its proteins, whose descriptions are in `titles`.
 */
export function chosenRows(rows, columns, args, { searched, residues, proteins, titles = {} }) {
  const text = args.search?.toLowerCase();
  const folded = text && foldIsoleucine(text.toUpperCase());
  const finds = (row) =>
    searched?.(row).toLowerCase().includes(text) ||
    (residues && foldIsoleucine(residues(row)).includes(folded)) ||
    proteins?.(row).some((name) => findsProtein(text, name, Object.hasOwn(titles, name) ? titles[name] : ""));
  const found = text ? rows.filter(finds) : rows;
  const column = columns.find(({ key }) => key === args.sort);
  return column ? sorted(found, column, args.order === "down" ? -1 : 1) : found;
}

/** A table whose rows are all in the browser. It takes the options of `chosenRows` too. */
export function LocalTable({ columns, rows, args, hint, file, children, empty, ...rest }) {
  const chosen = useMemo(() => chosenRows(rows, columns, args, rest), [rows, args.search, args.sort, args.order]);
  const offset = +args.offset || 0;
  return html`<${Card} kind="listing">
    <div class="toolbar">
      <${Filter} name="search" args=${args} label=${hint} />${children}
      ${file && html`<button class="end" onClick=${() => save(file, columns, chosen)}>Download</button>`}
    </div>
    <${Table} columns=${columns} rows=${chosen.slice(offset, offset + PAGE_ROWS)} args=${args}
      empty=${rows.length ? undefined : empty} ...${rest} />
    <${Pager} total=${chosen.length} args=${args} />
  <//>`;
}

const valueOf = (column, row) => (column.value ? column.value(row) : row[column.key]);

function sorted(rows, column, direction) {
  const keyed = rows.map((row) => [column.sortBy ? column.sortBy(row) : valueOf(column, row), row]);
  keyed.sort(([a], [b]) => (a == null) - (b == null) || direction * (a < b ? -1 : a > b ? 1 : 0));
  return keyed.map(([, row]) => row);
}

function save(file, shown, rows) {
  const columns = shown.filter(({ saved }) => saved !== false);
  const savedOf = (column, row) => (column.saved ? column.saved(row) : valueOf(column, row));
  // A spreadsheet would run a name that starts like a formula.
  const safe = (text) => text.replace(/[\t\r\n"]/g, " ").replace(/^[=+@-]/, "'$&");
  const cell = (value) => (typeof value === "number" ? value : safe([value ?? ""].flat().join(";")));
  const lines = [columns.map(({ key, savedAs }) => savedAs ?? key), ...rows.map((row) => columns.map((column) => savedOf(column, row)))];
  const text = lines.map((line) => `${line.map(cell).join("\t")}\n`);
  saveAs(file, new Blob(text, { type: "text/tab-separated-values" }));
}
