// Numbers and names as people read them. What is unknown is a dash.

const DASH = "–";
const known =
  (write) =>
  (value, ...rest) =>
    value == null || Number.isNaN(value) ? DASH : write(value, ...rest);
const grouped = new Intl.NumberFormat("en-US");
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

export const count = known((value) => grouped.format(Math.round(value)));
export const compact = known((value) => short.format(value));
export const fixed = known((value, digits = 2) => (+value.toFixed(digits)).toFixed(digits).replace("-", "−"));
export const signed = known((value, digits = 1) => (+value.toFixed(digits) > 0 ? "+" : "") + fixed(value, digits));
/** A mass shift in whole daltons, unless that would make it none. */
export const shiftLabel = (da) => signed(da, Math.abs(da) < 0.005 ? 4 : Math.abs(da) < 0.95 ? 2 : 0);
export const percent = known((share, digits = 0) => `${fixed(100 * share, digits)}%`);
export const minutes = known((seconds, digits = 2) => fixed(seconds / 60, digits));
export const power = known((value) => (value ? value.toExponential(1).replace("e+", "e").replace("-", "−") : "0"));
export const small = known((value) => (value < 1e-3 || value >= 1e4 ? power(value) : `${+value.toPrecision(2)}`));
export const milliseconds = known((ms) => fixed(ms, ms < 1 ? 2 : ms < 10 ? 1 : 0));
export const charge = known((value) => `${value}+`);
export const text = known(String);
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const ratio = (part, whole) => (whole ? part / whole : null);

export const date = known((unixTime) =>
  new Date(1000 * unixTime).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" }),
);

export function sentence(name) {
  const words = name.replace(/[-_]/g, " ");
  return words.charAt(0).toUpperCase() + words.slice(1);
}

const SAMPLE_TYPES = new Map(Object.entries({ qc: "QC", blank: "Blank", sample: "Sample" }));
export const sampleType = known((type) => SAMPLE_TYPES.get(type) ?? type);
export const instrumentName = (name) => name ?? "Unnamed instrument";

const ALERT_TITLES = new Map([
  ["config_refused", "Changed files not taken up"],
  ["dia", "DIA data"],
  ["wrong_search", "Wrong FASTA or label"],
]);
export const alertTitle = (kind) => ALERT_TITLES.get(kind) ?? sentence(kind);

/** `sp|P02769|ALBU_BOVIN` is ALBU_BOVIN to the eye. */
export function proteinLabel(name) {
  return name.replace(/^(DECOY_)?(?:sp\||tr\|)?[A-Z]\d\w{4,8}\|(\w+_\w+)$/, "$1$2");
}

/** Whether `text`, in lower case, finds a protein: by a part of its label or title, or its whole accession or gene. */
export function findsProtein(text, name, description = "") {
  return (
    proteinLabel(name).toLowerCase().includes(text) ||
    proteinTitle(description).toLowerCase().includes(text) ||
    [name, ...name.replace(/^DECOY_/, "").split("|").slice(-2)].some((each) => each.toLowerCase() === text) ||
    `${description.toLowerCase()} `.includes(` gn=${text} `)
  );
}

export const plainSequence = (proforma) => proforma.replace(/\[[^\]]*\]|-/g, "");

/** I and L weigh the same, so no search tells them apart. */
export const foldIsoleucine = (sequence) => sequence.replaceAll("I", "L");

/** For a download: local time, as spreadsheets read it. */
export function isoDate(unixTime) {
  if (unixTime == null) return null;
  const offsetS = 60 * new Date(1000 * unixTime).getTimezoneOffset();
  return new Date(1000 * (unixTime - offsetS)).toISOString().slice(0, 19).replace("T", " ");
}

/** A UniProt description without the `OS=... GN=...` fields at its end. */
export function proteinTitle(description) {
  return (description ?? "").replace(/\s(OS|OX|GN|PE|SV)=.*$/, "");
}
