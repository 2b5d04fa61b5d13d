"""A run's report: the review pages and their answers in one HTML file, which needs no server and loads nothing."""

import base64
import hashlib
import html
import re
from collections import defaultdict
from typing import Any

from pepstream.service.store.browse import AcceptedPeptide, accepted_peptides
from pepstream.service.store.psms import PsmQuery
from pepstream.service.store.reader import Store
from pepstream.service.web import matches, proteins, runs
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.assets import asset_types, read_asset
from pepstream.service.web.encoding import to_json

DEFAULT_SPECTRA = 200


def report_html(store: Store, run: str, spectra: int = DEFAULT_SPECTRA) -> str:
    """Holds the best match of each peptide, and the spectra of all marked matches and of `spectra` more."""
    # Modules from data: URLs cannot import by relative path, so they are given names in an import map.
    modules = {name.removeprefix("js/"): _data_url(name) for name in asset_types() if name.startswith("js/")}
    import_map = to_json({"imports": modules})
    digest = base64.b64encode(hashlib.sha256(import_map.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src data: 'sha256-{digest}'; style-src data:; font-src data:; img-src data:"
    answers = to_json(_answers(store, run, spectra)).replace("<", "\\u003c")  # so that no name can end the script
    head = (
        f"<title>{html.escape(run)}</title>\n"
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<script type="importmap">{import_map}</script>\n'
        f'<script type="application/json" id="report">{answers}</script>'
    )
    page = re.sub(r'"static/([^"]+)"', lambda found: f'"{_data_url(found[1])}"', read_asset("index.html").decode())
    return page.replace("<title>pepstream</title>", head)


def _data_url(name: str) -> str:
    content = read_asset(name)
    if name.startswith("js/"):
        content = content.replace(b'from "./', b'from "')
    elif name.endswith(".css"):
        content = re.sub(rb'"\.\./([^"]+)"', lambda found: f'"{_data_url(found[1].decode())}"'.encode(), content)
    return f"data:{asset_types()[name]};charset=utf-8;base64,{base64.b64encode(content).decode()}"


def _answers(store: Store, run: str, spectra: int) -> dict[str, Any]:
    args = Arguments([("run", run)])
    best: dict[str, dict[str, Any]] = {}
    marked = []
    for row in store.psms(run, PsmQuery(sort="score", descending=True, limit=None)).rows:
        if row["mark"]:
            marked.append(row)
        if row["accepted"]:
            best.setdefault(row["peptide"], row)
    rows = {row["seq"]: row for row in (*marked, *best.values())}
    seqs = {row["seq"] for row in (*marked, *_spread(list(best.values()))[:spectra])}
    if store.run(run).peaks_removed:  # the run's notes say so
        seqs.clear()
    peptides_of: defaultdict[str, list[AcceptedPeptide]] = defaultdict(list)
    for peptide in accepted_peptides(store, run):
        for name in peptide.proteins:
            peptides_of[name].append(peptide)
    known = store.proteins(run)
    return {
        "run": runs.run(store, args),
        "figures": runs.figures(store, args),
        "findings": runs.findings(store, args),
        "proteins": proteins.proteins(store, args),
        "peptides": proteins.peptides(store, args),
        "matches": {"rows": list(rows.values())},
        "protein": {
            name: proteins.protein_detail(known[name], own) for name, own in peptides_of.items() if name in known
        },
        "scan": {seq: matches.scan(store, Arguments([("run", run), ("seq", seq)])) for seq in seqs},
    }


def _spread(best_first: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each protein's best match comes before any protein's second best."""
    taken: defaultdict[str, int] = defaultdict(int)

    def turn(row: dict[str, Any]) -> int:
        taken[row["proteins"][0]] += 1
        return taken[row["proteins"][0]]

    return sorted(best_first, key=turn)
