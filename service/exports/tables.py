"""The tab-separated tables. Columns may be added; none is renamed or removed."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from pepstream.engine.database.translate import Locus, loci
from pepstream.engine.results import DECOY_PREFIX, Verdict
from pepstream.service.exports.amounts import protein_amounts, reporter_names, scan_amount_names, scan_amounts
from pepstream.service.exports.identifications import FinalResults, Hit, ScanMatch, sites_text
from pepstream.service.exports.output import make_folder, text_cell, written

log = logging.getLogger(__name__)

TABLES = ("psms.tsv", "peptides.tsv", "proteins.tsv", "coisolated.tsv", "precursors.tsv", "protein_quantities.tsv")

Columns = Mapping[str, Callable[..., Any]]

# Each column's value from a ScanMatch and its Verdict.
_PSMS: Columns = {
    "run": lambda p, v: p.run,
    "scan": lambda p, v: p.scan,
    "id": lambda p, v: p.id,
    "rt": lambda p, v: p.rt_s,
    "charge": lambda p, v: p.match.charge,
    "precursor_mz": lambda p, v: p.precursor_mz,
    "peptide": lambda p, v: p.match.peptide,
    "proforma": lambda p, v: p.match.proforma,
    "proteins": lambda p, v: p.match.proteins,
    "decoy": lambda p, v: p.match.decoy,
    "xcorr": lambda p, v: round(p.match.xcorr, 6),
    "delta_cn": lambda p, v: round(p.match.delta_cn, 6),
    "evalue": lambda p, v: p.match.evalue,
    "score": lambda p, v: v.score,
    "q_value": lambda p, v: v.q_value,
    "accepted": lambda p, v: v.accepted,
    "rule": lambda p, v: v.rule,
    "mass": lambda p, v: round(p.match.mass_da, 6),
    "ppm": lambda p, v: round(p.match.ppm, 3),
    "isotope": lambda p, v: p.match.isotope,
    "missed_cleavages": lambda p, v: p.match.missed_cleavages,
    "sites": lambda p, v: sites_text(p.match),
}
_SECOND_PEPTIDES: Columns = {
    **{
        f"second_{name}": lambda p, v, name=name: getattr(p.match.second, name, None)
        for name in ("peptide", "proforma", "charge", "proteins", "decoy", "xcorr", "evalue")
    },
    **{f"second_{name}": lambda p, v, name=name: getattr(v.second, name, None) for name in ("q_value", "accepted")},
}
_VERDICT = ("decoy", "score", "q_value", "accepted", "rule", "contaminant")


def write_tables(found: FinalResults, folder: Path, *, stored: bool = False) -> list[Path]:
    """With `stored`, psms.tsv also says what only a stored run knows: the live verdicts and the reviewers' marks."""
    psms, peptides = dict(_PSMS), _fields("peptide", "proforma", "proteins", "spectra", *_VERDICT)
    proteins: dict[str, Callable[..., Any]] = {
        **_fields("proteins", "description"),
        "peptides": lambda group: len(group.peptides),
        **_fields("unique_peptides", "spectra"),
        "coverage": lambda group: round(group.coverage, 4),
        **_fields(*_VERDICT),
    }
    runs = dict[str, bool]()  # whether each has further peptides
    for psm, _ in found.judged():
        runs[text_cell(psm.run)] = runs.get(text_cell(psm.run)) or psm.match.second is not None
    if found.settings.chimeric or any(runs.values()):
        psms.update(_SECOND_PEPTIDES)
    if any(map(Locus.of_entry, found.proteins)):
        psms["loci"] = lambda p, v: tuple(_loci(found, p.match.peptide, p.match.proteins))
        peptides["loci"] = lambda peptide: tuple(_loci(found, peptide.peptide, peptide.proteins))
    if stored:
        psms["seq"] = lambda p, v: p.seq
        psms["accepted_live"] = lambda p, v: bool(p.live and p.live.accepted)
        psms["mark"] = lambda p, v: found.marks.get(p.seq)
    psms["file"] = lambda p, v: p.file and p.file.name
    psms["index"] = lambda p, v: p.index
    psms["protein_group"] = lambda p, v: found.group_ids(p.match.proteins)
    peptides["protein_group"] = proteins["protein_group"] = lambda entry: found.group_ids(entry.proteins)
    further = psms | dict.fromkeys(psms.keys() & {"mark", *_SECOND_PEPTIDES}, lambda *_: None)
    amounts = scan_amount_names(found)

    def row(columns: Columns, psm: ScanMatch, verdict: Verdict) -> list[Any]:
        return [*(value(psm, verdict) for value in columns.values()), *map(scan_amounts(found, psm).get, amounts)]

    make_folder(folder)
    paths = [folder / name for name in TABLES]
    if others := sorted(_runs_in(paths[0]) - runs.keys()):
        log.warning("replacing the tables in %s, which hold run %r: give each run its own --out", folder, others[0])
    _write(paths[0], [*psms, *amounts], (row(psms, *judged) for judged in found.judged()))
    _write(paths[1], peptides, ([value(each) for value in peptides.values()] for each in found.peptides()))
    _write(paths[2], proteins, ([value(each) for value in proteins.values()] for each in found.groups()))
    hits = _further(found) if any(runs.values()) else ()
    rows = ([*row(further, psm, hit.verdict), hit.rank, hit.measured] for psm, hit in hits)
    _write(paths[3], [*further, *amounts, "rank", "measured"], rows)
    _write_precursors(paths[4], found)
    _write_protein_quantities(paths[5], found)
    return paths


def _write_precursors(path: Path, found: FinalResults) -> None:
    reporters = reporter_names(found)

    def rows() -> Iterator[list[Any]]:
        for run, quantities in found.quantities.items():
            for each in quantities.precursors:
                times_s = (None if value is None else round(value, 3) for value in (each.apex_s, each.fwhm_s))
                names = each.peptide, each.proteins, found.group_ids(each.proteins)
                sums = dict(
                    zip(quantities.label.columns if quantities.label else (), each.reporters or (), strict=False)
                )
                yield [
                    run,
                    each.proforma,
                    each.charge,
                    *times_s,
                    each.area,
                    each.points,
                    *names,
                    *map(sums.get, reporters),
                ]

    peak = "rt_apex", "fwhm", "intensity", "points"
    _write(path, ["run", "proforma", "charge", *peak, "peptide", "proteins", "protein_group", *reporters], rows())


def _write_protein_quantities(path: Path, found: FinalResults) -> None:
    columns = list(protein_amounts(found))
    rows = (
        [found.group_ids(group.proteins), group.proteins, *(column.values[place] for column in columns)]
        for place, group in enumerate(found.groups())
        if group.accepted
    )
    _write(path, ["protein_group", "proteins", *(column.name for column in columns)], rows)


def _further(found: FinalResults) -> Iterator[tuple[ScanMatch, Hit]]:
    """Each co-isolated peptide as if it were its scan's best match."""
    for psm, hits in found.hits():
        live = psm.live
        for hit in hits[1:]:
            live = live and live.second
            yield replace(psm, match=hit.match, precursor_mz=hit.precursor_mz, live=live), hit


def _runs_in(psms: Path) -> set[str]:
    with suppress(OSError), psms.open(encoding="utf-8", errors="replace") as file:
        next(file, None)
        return {line.partition("\t")[0] for line in file}
    return set()


def _fields(*names: str) -> dict[str, Callable[..., Any]]:
    return {name: lambda entry, name=name: getattr(entry, name) for name in names}


def _loci(found: FinalResults, peptide: str, names: Sequence[str]) -> Iterator[str]:
    for name in names:
        if not name.startswith(DECOY_PREFIX) and name in found.proteins:
            yield from map(str, loci(name, found.proteins[name].sequence, peptide))


def _write(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with written(path) as file:
        for row in chain([header], rows):
            file.write("\t".join(map(_cell, row)) + "\n")


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str | tuple):
        return text_cell(value if isinstance(value, str) else ";".join(value))
    return f"{value:d}" if isinstance(value, int) else f"{value:.10g}"
