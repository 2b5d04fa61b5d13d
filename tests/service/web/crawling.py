"""Following the pages' links as a user would: each count must be its list's, and each download its table's."""

import csv
import re
from collections import Counter, deque
from urllib.parse import parse_qsl

from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine

# The page asks for `latest` all the time, so that is not waited for.
_COUNT_REQUESTS = """{
    const plainFetch = fetch;
    window.waiting = 0;
    window.fetch = async (url, options) => {
        const counts = !url.includes("api/latest");
        window.waiting += counts;
        try {
            const response = await plainFetch(url, options);
            await response.clone().arrayBuffer();
            return response;
        } finally {
            window.waiting -= counts;
        }
    };
}"""
_SETTLE = """async (hash) => {
    if (hash) location.hash = hash;
    for (let calm = 0, start = Date.now(); calm < 3; ) {
        await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
        const busy = window.waiting || !document.querySelector("main") || document.querySelector(".pending, .stale");
        calm = busy ? 0 : calm + 1;
        if (Date.now() - start > 60000) throw new Error(`${location.hash} never finished loading`);
    }
    const all = (selector, within = document) => [...within.querySelectorAll(selector)];
    const text = (selector) => document.querySelector(selector)?.textContent.trim();
    const peptide = (within) => all(".peptide", within).map((each) => each.title).join(";");
    const table = document.querySelector(".listing:has(.pager) table");
    return {
        hash: location.hash,
        problems: all("[role=alert], .error").map((each) => each.textContent),
        links: all("a[href^='#']").map((a) => ({
            hash: a.getAttribute("href"),
            place: a.closest("td")?.cellIndex ?? a.parentElement.className,
            count: "count" in a.dataset ? a.textContent.trim() : null,
            peptide: peptide(a),
        })),
        figures: Object.fromEntries(all("[data-figure]").map((each) => [each.dataset.figure, each.textContent.trim()])),
        closed: !document.querySelector(".heading .badge.exclude"),
        subject: text(".subject"),
        ladder: all(".ladder > span:not(.terminus)").map((each) => each.textContent.trim()).join(""),
        columns: table ? all("th", table).map((th) => th.dataset.saved) : [],
        rows: table ? all("tbody tr", table).map((row) => all("td", row).map((td) => ({
            number: td.matches(".number") ? td.lastChild?.textContent ?? "" : null,
            peptide: peptide(td),
        }))) : [],
        downloads: all(".listing:has(.pager) button").some((each) => each.textContent.trim() === "Download"),
    };
}"""
_SCALES = 1, 1 / 60, 100, 1e-3  # minutes, per cent and kDa on the page; seconds, shares and Da in the file
_LISTS = {"psms": "matches", "peptides": "peptides", "proteins": "proteins"}


def count_requests(page):
    page.add_init_script(_COUNT_REQUESTS)


def settled(page, address=None):
    """What a view shows once it has loaded. The page must have had `count_requests`."""
    return page.evaluate(_SETTLE, address)


def crawl(page, every_link=False, also=()):
    """From the open view and those in `also`: a link of each kind for each run, or every link. Counts the views."""
    waiting, seen, views, downloaded = deque(({"hash": each}, None) for each in (None, *also)), set(), Counter(), set()
    promised, totals = {}, {}
    while waiting:
        link, source = waiting.popleft()
        view = settled(page, link["hash"])
        name, args = _parsed(view["hash"])
        about = f"{link['hash']}, linked from {source}"
        views[name] += 1
        assert view["problems"] == [] and page.errors == [], about
        _check_arrival(link, name, args, view, about)
        if name == "run" and view["closed"]:
            promised |= {(args.get("run"), page): view["figures"][figure] for figure, page in _LISTS.items()}
        if args.keys() <= {"run", "at"}:
            totals[args.get("run"), name] = view["figures"].get("total", "0")
        # A list's file has an instrument's own layout: test_decisions.py holds its lines against the rows.
        is_table = view["downloads"] and not (name == "decisions" and "show" in args)
        if is_table and (kind := (name, args.get("run", args.get("runs")), *args)) not in downloaded:
            downloaded.add(kind)
            check_download(page, view, about)
        for each in view["links"]:
            to, values = _parsed(each["hash"])
            kind = values.get("run"), to, *values, *([name, each["place"]] if values.keys() - {"run", "at"} else [])
            values.pop("list", None)
            if (key := (to, *values.items(), each["count"], each["peptide"]) if every_link else kind) not in seen:
                seen.add(key)
                waiting.append((each, view["hash"]))
        if every_link and _number(view["figures"].get("total", "0")) > (offset := int(args.get("offset", 0)) + 50):
            waiting.append(({"hash": f"{re.sub(r'&offset=[0-9]+', '', view['hash'])}&offset={offset}"}, view["hash"]))
    # A report has only each peptide's best match.
    whole = {
        key: count for key, count in promised.items() if key[0] and (key[1] != "matches" or "http" in page.url[:4])
    }
    assert {key: totals[key] for key in whole} == whole
    return views


def check_download(page, view, about=""):
    """The file has every row and every column of the table, and starts with the rows in view. Gives its rows."""
    with page.expect_download() as download:
        page.locator(".listing:has(.pager)").get_by_role("button", name="Download", exact=True).click()
    rows = list(csv.DictReader(download.value.path().read_text(encoding="utf-8").splitlines(), delimiter="\t"))
    assert len(rows) == _number(view["figures"]["total"]), about
    assert set(filter(None, view["columns"])) <= rows[0].keys(), about
    offset = int(_parsed(view["hash"])[1].get("offset", 0))
    for shown, saved in zip(view["rows"], rows[offset:], strict=False):
        for column, cell in zip(view["columns"], shown, strict=True):
            value = saved.get(column) or (saved.get("seq") if column == "scan" else "")
            if column and cell["peptide"]:
                assert cell["peptide"] == value, about
            elif column and (found := re.match(r"[+-]?\d+(?:\.(\d+))?(?:e(-?\d+))?", _plain(cell["number"] or ""))):
                digit = 10 ** (int(found[2] or 0) - len(found[1] or ""))
                differences = (abs(float(found[0]) - scale * float(value)) for scale in _SCALES)
                assert min(differences) <= max(0.51 * digit, 0.05 * float(found[0]) * (column == "evalue")), (
                    about,
                    column,
                    cell,
                    value,
                )
    return rows


def _check_arrival(link, name, args, view, about):
    total = view["figures"].get("total", "0")
    if link.get("count"):
        assert total == link["count"], about
    if name == "findings" or (name == "matches" and args.keys() & {"peptide", "protein"}):
        assert total != "0", about
    if name == "protein":
        assert args["name"] in view["subject"], about
    if name == "scan" and link.get("peptide"):
        assert fold_isoleucine(view["ladder"]) == fold_isoleucine(Peptide.parse(link["peptide"]).sequence), about


def _parsed(address):
    name, _, query = address.removeprefix("#/").partition("?")
    return name or "run", dict(parse_qsl(query))


def _plain(text):
    return text.strip().replace(",", "").replace("\N{MINUS SIGN}", "-")


def _number(text):
    return int(_plain(text))
