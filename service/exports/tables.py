"""psms.tsv, peptides.tsv and proteins.tsv. Columns may be added; none is renamed or removed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pepstream.engine.database.translate import Locus, loci
from pepstream.engine.results import DECOY_PREFIX
from pepstream.service.exports.identifications import FinalResults, sites_text
from pepstream.service.exports.output import text_cell, written

TABLES = ("psms.tsv", "peptides.tsv", "proteins.tsv")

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
    proteins = {
        **_fields("proteins", "description"),
        "peptides": lambda group: len(group.peptides),
        **_fields("unique_peptides", "spectra"),
        "coverage": lambda group: round(group.coverage, 4),
        **_fields(*_VERDICT),
    }
    if found.settings.chimeric:
        psms.update(_SECOND_PEPTIDES)
    if any(map(Locus.of_entry, found.proteins)):
        psms["loci"] = lambda p, v: tuple(_loci(found, p.match.peptide, p.match.proteins))
        peptides["loci"] = lambda peptide: tuple(_loci(found, peptide.peptide, peptide.proteins))
    if stored:
        psms["seq"] = lambda p, v: p.seq
        psms["accepted_live"] = lambda p, v: p.accepted_live
        psms["mark"] = lambda p, v: found.marks.get(p.seq)
    paths = [folder / name for name in TABLES]
    _write(paths[0], psms, found.judged())
    _write(paths[1], peptides, zip(found.peptides()))
    _write(paths[2], proteins, zip(found.groups()))
    return paths


def _fields(*names: str) -> dict[str, Callable[..., Any]]:
    return {name: lambda entry, name=name: getattr(entry, name) for name in names}


def _loci(found: FinalResults, peptide: str, names: Sequence[str]) -> Iterator[str]:
    for name in names:
        if not name.startswith(DECOY_PREFIX) and name in found.proteins:
            yield from map(str, loci(name, found.proteins[name].sequence, peptide))


def _write(path: Path, columns: Columns, entries: Iterable[tuple[Any, ...]]) -> None:
    with written(path) as file:
        file.write("\t".join(columns) + "\n")
        for entry in entries:
            file.write("\t".join([_cell(value(*entry)) for value in columns.values()]) + "\n")


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str | tuple):
        return text_cell(value if isinstance(value, str) else ";".join(value))
    return f"{value:d}" if isinstance(value, int) else f"{value:.10g}"
