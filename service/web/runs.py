"""Answers about whole runs."""

from functools import lru_cache
from typing import Any

from pepstream.engine.quality.figures import RunFigures
from pepstream.service.store.browse import decision_page, final_counts
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.web.arguments import Arguments

_LISTS = ("exclude", "include")


def runs(store: Store, args: Arguments) -> dict[str, Any]:
    """Latest first."""
    return {"runs": [headline(store, info) for info in reversed(store.runs())]}


def run(store: Store, args: Arguments) -> dict[str, Any]:
    info = store.run(args["run"])
    keys = ("settings", "fasta_files", "fasta_proteins", "metadata", "profile", "pepstream")
    return {
        **headline(store, info),
        **{key: getattr(info, key) for key in keys},
        "alerts": store.alerts(info.name),
        "notes": store.document(info.name, "notes") or [],
        "findings": len(store.findings(info.name)),
    }


def figures(store: Store, args: Arguments) -> dict[str, Any]:
    """Those that were kept when the run was closed, or else worked out again from its scans."""
    info = store.run(args["run"])
    kept: dict[str, Any] | None = store.document(info.name, "figures") if info.closed else None
    return kept or _figures_from_scans(_Moment(store, info))


def decisions(store: Store, args: Arguments) -> dict[str, Any]:
    show = args.choice("show", "all", *_LISTS)
    return vars(decision_page(store, args["run"], *args.page(), current=show if show in _LISTS else None))


def findings(store: Store, args: Arguments) -> dict[str, Any]:
    return {"rows": store.findings(args["run"])}


class _Moment:
    """A run as a cache key, which changes when the run does."""

    def __init__(self, store: Store, info: RunInfo) -> None:
        self.store, self.run = store, info.name
        self._key = store.path, info.name, info.opened_at, info.closed_at, info.scans, info.last_decision

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Moment) and self._key == other._key


def headline(store: Store, info: RunInfo) -> dict[str, Any]:
    final = {"psms": info.accepted, **_final_counts(_Moment(store, info))} if info.closed else None
    keys = ("name", "instrument", "sample", "opened_at", "closed_at", "scans", "ms2", "identified")
    return {**{key: getattr(info, key) for key in keys}, "final": final}


@lru_cache(maxsize=10_000)
def _final_counts(moment: _Moment) -> dict[str, int]:
    return dict(zip(("peptides", "proteins"), final_counts(moment.store, moment.run), strict=True))


@lru_cache(maxsize=8)
def _figures_from_scans(moment: _Moment) -> dict[str, Any]:
    store, name = moment.store, moment.run
    contaminants = {protein.name for protein in store.proteins(name).values() if protein.contaminant}
    measured = RunFigures(contaminants.__contains__)
    for result in store.results(name):
        measured.add(result)
    measured.add_decisions(store.decisions(name))
    return measured.snapshot()
