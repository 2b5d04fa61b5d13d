"""A run's report: the review pages and their answers in one HTML file, which needs no server and loads nothing."""

import base64
import gzip
import hashlib
import html
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.service.store.browse import accepted_peptides
from pepstream.service.store.marks import MARKS
from pepstream.service.store.psms import PsmQuery
from pepstream.service.store.reader import Store
from pepstream.service.store.snapshot import Snapshot, moment_of
from pepstream.service.web import proteins, runs, scan
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.assets import asset_types, read_asset
from pepstream.service.web.encoding import to_json

Row = dict[str, Any]

DEFAULT_SPECTRA = 200
MOST_BYTES = 10_000_000
_TOO_LARGE = "To stay small enough to mail, this report leaves out {}. Open the run with pepstream review to see all."
_DECIMALS = {"rt": 1, "ppm": 1, "xcorr": 2, "delta_cn": 2, "score": 1, "coverage": 4, "mass_da": 0}
_DIGITS = {"evalue": 2, "q_value": 2}
_OF_MATCH = (
    "seq",
    "place",
    "scan",
    "rt",
    "charge",
    "ppm",
    "xcorr",
    "delta_cn",
    "evalue",
    "score",
    "q_value",
    "accepted",
    "mark",
)


def report_html(store: Store, run: str, spectra: int = DEFAULT_SPECTRA) -> str:
    """Holds the best match of each peptide, and the spectra of all marked matches, of `spectra` more, and of as many
    of the second look's findings."""
    if not isinstance(store, Snapshot):  # all its parts must be of one moment
        store = Snapshot(store.path.parent, run, moment_of(store, store.run(run)))
    # Modules from data: URLs cannot import by relative path, so they are given names in an import map.
    modules = {name.removeprefix("js/"): _data_url(name) for name in asset_types() if name.startswith("js/")}
    import_map = to_json({"imports": modules})
    digest = base64.b64encode(hashlib.sha256(import_map.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src data: 'sha256-{digest}'; style-src data:; font-src data:; img-src data:"
    head = (
        f"<title>{html.escape(run)}</title>\n"
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<script type="importmap">{import_map}</script>\n'
        '<script type="text/plain" id="report"></script>'
    )
    page = re.sub(r'"static/([^"]+)"', lambda found: f'"{_data_url(found[1])}"', read_asset("index.html").decode())
    before, end, after = page.replace("<title>pepstream</title>", head).partition('id="report">')
    return before + end + _contents(store, run, spectra, MOST_BYTES - len(before.encode()) - len(after) - 99) + after


def _data_url(name: str) -> str:
    content = read_asset(name)
    if name.startswith("js/"):
        content = content.replace(b'from "./', b'from "')
    elif name.endswith(".css"):
        content = re.sub(rb'"\.\./([^"]+)"', lambda found: f'"{_data_url(found[1].decode())}"'.encode(), content)
    return f"data:{asset_types()[name]};charset=utf-8;base64,{base64.b64encode(content).decode()}"


def _contents(store: Store, run: str, spectra: int, room: int) -> str:
    """The tables and the spectra, for saved.js. If there is not `room` for all, the tables give way."""
    args = Arguments([("run", run)])
    best, marked = _best_matches(store, run), _marked_matches(store, run)
    findings = runs.findings(store, args)
    chosen = (*marked, *_spread(best)[:spectra], *sorted(findings["rows"], key=lambda row: -row["score"])[:spectra])
    seqs = set() if store.run(run).peaks_removed else {row["seq"] for row in chosen}  # the run's notes say so
    scans = _packed({seq: _scan(store, run, seq) for seq in seqs})
    room = max(room - len(scans), room // 2)  # whoever asks for many spectra wants the tables no less

    tables = _Tables(store, run)
    matches = list({(row["seq"], row["place"]): row for row in (*best, *marked)}.values())
    with_spectra = [row for row in matches if row["seq"] in seqs or row["mark"]]
    leaders = {row["proteins"][0] for row in tables.groups}
    about, figures = runs.run(store, args), runs.figures(store, args)
    for left_out, pages, rows in (
        (None, set(tables.names), matches),
        ("the sequences of proteins that lead no group", leaders, matches),
        ("the sequences of proteins that lead no group, and the matches without a spectrum", leaders, with_spectra),
        ("the proteins' sequences, and the matches without a spectrum", set(), with_spectra),
    ):
        notes = [*about["notes"], *[_TOO_LARGE.format(left_out)] * bool(left_out)]
        whole = {"run": {**about, "notes": notes}, "figures": figures, "findings": findings}
        packed = _packed({**whole, **tables.columns(pages, rows), "has_matches": rows is matches})
        if len(packed) <= room:
            break
    return f"{packed} {scans}"


class _Tables:
    """By columns, which compress well. A protein is named by its place in `names`, a peptide by that in its table."""

    def __init__(self, store: Store, run: str) -> None:
        args = Arguments([("run", run)])
        listed, self._known = proteins.peptides(store, args), store.proteins(run)
        self._peptides = [dict(zip(listed["columns"], row, strict=True)) for row in listed["rows"]]
        self._channels, self.groups = listed.get("channels"), proteins.proteins(store, args)["rows"]
        self._holding: defaultdict[str, list[int]] = defaultdict(list)
        for number, row in enumerate(self._peptides):
            for name in dict.fromkeys(row["proteins"]):
                self._holding[name].append(number)
        self.names = {name: number for number, name in enumerate(sorted(self._holding))}
        self._numbers = {fold_isoleucine(row["peptide"]): number for number, row in enumerate(self._peptides)}

    def columns(self, pages: set[str], matches: list[Row]) -> Row:
        """With a page for each protein in `pages`."""
        return {
            "names": list(self.names),
            "descriptions": [found.description if (found := self._known.get(name)) else "" for name in self.names],
            "channels": self._channels,
            "peptides": _by_columns(map(self._numbered, self._peptides), without="peptide"),
            "proteins": _by_columns(map(self._numbered, self.groups), without="description"),
            "pages": _by_columns(self._page(name) for name in self.names if name in pages and name in self._known),
            "matches": _by_columns(sorted(map(self._match, matches), key=lambda row: row["of"] or 0)),
        }

    def _numbered(self, row: Row) -> Row:
        return {**row, "proteins": [self.names[name] for name in row["proteins"]]}

    def _page(self, name: str) -> Row:
        protein, own = self._known[name], self._holding[name]
        sequences = [self._peptides[number]["peptide"] for number in own]
        places = [[own[i], *proteins.starts(protein.sequence, each)] for i, each in enumerate(sequences)]
        return {**proteins.protein_facts(protein, sequences), "name": self.names[name], "peptides": places}

    def _match(self, row: Row) -> Row:
        """Without what its peptide's row has."""
        number = self._numbers.get(fold_isoleucine(row["peptide"]))
        known = {} if number is None else self._peptides[number]
        return {
            "of": number,
            "proforma": None if row["proforma"] == known.get("proforma") else row["proforma"],
            "proteins": None if tuple(row["proteins"]) == known.get("proteins") else row["proteins"],
            **{key: row[key] for key in _OF_MATCH},
        }


def _by_columns(rows: Iterable[Row], without: str = "") -> dict[str, list[Any]]:
    """Numbers keep the digits that the pages show."""
    columns = defaultdict(list)
    for row in rows:
        for key, value in row.items():
            if isinstance(value, float):
                value = float(f"{value:.{_DIGITS[key]}g}") if key in _DIGITS else round(value, _DECIMALS.get(key, 6))
            columns[key].append(value)
    columns.pop(without, None)
    return columns


def _packed(value: object) -> str:
    return base64.b64encode(gzip.compress(to_json(value).encode(), 6, mtime=0)).decode()


def _best_matches(store: Store, run: str) -> list[Row]:
    """One for each accepted peptide, best first: an accepted one, if it has any."""
    peptides = tuple(each.peptide for each in accepted_peptides(store, run))
    rows = store.psms(run, PsmQuery(sort="score", descending=True, limit=None, peptides=peptides, decoy=False)).rows
    best: dict[str, Row] = {}
    for row in sorted(rows, key=lambda row: not row["accepted"]):
        best.setdefault(fold_isoleucine(row["peptide"]), row)
    return list(best.values())


def _marked_matches(store: Store, run: str) -> list[Row]:
    return [row for mark in MARKS for row in store.psms(run, PsmQuery(mark=mark, limit=None)).rows]


def _scan(store: Store, run: str, seq: int) -> Row:
    """With the annotations of its further peptides and its findings too, by ProForma."""

    def asked(proforma: str | None) -> Row:
        return scan.scan(store, Arguments([("run", run), ("seq", seq), ("proforma", proforma)]))

    whole = asked(None)
    others = {each["proforma"] for each in (*whole["peptides"][1:], *whole["findings"])}
    return {**whole, "others": {proforma: asked(proforma)["shown"] for proforma in others}}


def _spread(best_first: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each protein's best match comes before any protein's second best."""
    taken: defaultdict[str, int] = defaultdict(int)

    def turn(row: dict[str, Any]) -> int:
        taken[row["proteins"][0]] += 1
        return taken[row["proteins"][0]]

    return sorted(best_first, key=turn)
