// The answers that a saved report holds, unpacked. report.py packs them.

import { plainSequence } from "./format.js";

async function inflated(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function rowsOf(columns) {
  const entries = Object.entries(columns);
  return (entries[0]?.[1] ?? []).map((_, i) => Object.fromEntries(entries.map(([key, values]) => [key, values[i]])));
}

/** `get(name, values)` gives what the service would answer, and `has` tells whether the report holds that. */
export async function openReport(text) {
  const [{ names, pages, ...held }, scans] = await Promise.all(text.split(" ").map(inflated));
  const named = (row) => ({ ...row, proteins: row.proteins.map((number) => names[number]) });
  const peptides = rowsOf(held.peptides).map((row) => ({ ...named(row), peptide: plainSequence(row.proforma) }));
  const matches = rowsOf(held.matches).map(({ of, proforma, proteins, ...row }) => {
    const own = proforma ?? peptides[of].proforma;
    return { ...row, proforma: own, peptide: plainSequence(own), proteins: proteins ?? peptides[of].proteins };
  });
  const titles = Object.fromEntries(names.map((name, i) => [name, held.descriptions[i]]));
  const groups = rowsOf(held.proteins).map(named).map((row) => ({ ...row, description: titles[row.proteins[0]] }));
  const details = new Map(rowsOf(pages).map((page) => [names[page.name], page]));
  const shownOf = ({ seq, proforma }) => {
    const { shown, others } = scans[seq] ?? {};
    return !proforma || proforma === shown?.proforma ? shown : others?.[proforma];
  };
  const whole = {
    run: held.run,
    figures: held.figures,
    findings: held.findings,
    proteins: { rows: groups, titles, channels: held.channels },
    peptides: { rows: peptides, titles, channels: held.channels },
    matches: { rows: matches.sort((a, b) => a.seq - b.seq || a.place - b.place), titles },
  };
  const has = (name, values) =>
    name === "scan" ? shownOf(values) !== undefined : name === "protein" ? details.has(values.name) : name in whole;
  function get(name, values) {
    if (!has(name, values)) return null;
    if (name === "scan") return { ...scans[values.seq], shown: shownOf(values) };
    if (name !== "protein") return whole[name];
    const page = details.get(values.name);
    const own = page.peptides.map(([number, ...starts]) => ({ ...peptides[number], starts }));
    return { ...page, name: values.name, description: titles[values.name], peptides: own };
  }
  return { get, has, name: held.run.name, hasMatches: held.has_matches };
}
