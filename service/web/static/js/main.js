// The top bar, and which page an address shows.

import { isLive, report } from "./api.js";
import { Decisions } from "./decisions.js";
import { Findings } from "./findings.js";
import { LivePage } from "./live.js";
import { Matches } from "./matches.js";
import { Notices } from "./notices.js";
import { Icon, Pending } from "./parts.js";
import { html, render, useEffect, useErrorBoundary, useRef } from "./preact.js";
import { ProjectPage } from "./project.js";
import { Peptides, Protein, Proteins } from "./proteins.js";
import { link, useRoute } from "./route.js";
import { Overview, RunFrame } from "./run.js";
import { RunsPage } from "./runs.js";
import { Scan } from "./scan.js";
import { setTheme, useThemeSwitch } from "./theme.js";
import { TrendsPage } from "./trends.js";

const PAGES = new Map(
  Object.entries(
    report ? {} : { ...(isLive && { live: LivePage }), runs: RunsPage, trends: TrendsPage, project: ProjectPage },
  ),
);
const RUN_PAGES = new Map(
  Object.entries({
    run: Overview,
    proteins: Proteins,
    protein: Protein,
    peptides: Peptides,
    matches: Matches,
    scan: Scan,
    decisions: Decisions,
    findings: Findings,
  }),
);
const CLIPPED = ".name, .sequence, .wide";
const HOME = report ? "run" : isLive ? "live" : "runs";

function App() {
  const { page: named, args } = useRoute();
  const asked = named === "compare" ? "project" : named; // its name in older bookmarks
  const switchTheme = useThemeSwitch();
  const page = PAGES.has(asked) || RUN_PAGES.has(asked) ? asked : HOME;
  useEffect(() => scrollTo(0, 0), [page, args.seq, args.name]);
  // The top bar leads back to the instrument that was chosen.
  const chosen = useRef({}).current;
  if (page === "live" || page === "trends") chosen[page] = args;
  const section = RUN_PAGES.has(page) ? "runs" : page;
  return html`
    <header class="top">
      <a class="brand" aria-label="pepstream" href=${link(HOME, chosen[HOME])}>
        <${Icon} name="spectrum" /><span>pepstream</span>${report && html`<small>report</small>`}</a>
      <nav>${[...PAGES.keys()].map((name) =>
        html`<a href=${link(name, chosen[name])} aria-current=${name === section}>${name}</a>`)}</nav>
      <button class="end" aria-label="Light or dark" title="Light or dark" onClick=${switchTheme}>
        <${Icon} name="theme" /></button>
    </header>
    <${Content} key=${PAGES.has(page) ? page : `run ${args.run}`} page=${page} args=${args} />
    <${Notices} />`;
}

function Content({ page, args }) {
  const [error, forget] = useErrorBoundary(console.error);
  useEffect(() => {
    if (error) forget();
  }, [page]);
  useEffect(() => {
    if (page !== "live" && !report) document.title = "pepstream";
  }, []);
  if (error) return html`<main><${Pending} error=${error} /></main>`;
  if (PAGES.has(page)) return html`<${PAGES.get(page)} args=${args} />`;
  return html`<${RunFrame} page=${page} args=${args} Page=${RUN_PAGES.get(page)} />`;
}

// A cell that is cut short shows its whole text on pointing.
addEventListener("pointerover", ({ target }) => {
  const cell = target.closest?.("td");
  if (cell?.matches(CLIPPED) && cell.scrollWidth > cell.clientWidth) cell.title = cell.textContent.trim();
  else if (cell?.matches(CLIPPED)) cell.removeAttribute("title");
});

setTheme();
// A canvas does not redraw its text when the font arrives.
const start = () => render(html`<${App} />`, document.body.appendChild(document.createElement("div")));
document.fonts.load("1rem Inter").then(start, start);
