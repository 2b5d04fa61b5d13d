"""The tables as columns, and as tab-separated files. Columns may be added; none is renamed or removed."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property
from itertools import chain, count
from pathlib import Path
from typing import TextIO

import numpy as np

from pepstream.engine.arrays import Ints
from pepstream.engine.confidence.columns import Column, objects
from pepstream.engine.confidence.final import without_collection
from pepstream.engine.database.translate import Locus, loci
from pepstream.engine.quantities.amounts import ScanAmounts
from pepstream.engine.quantities.labels import Label
from pepstream.engine.results import DECOY_PREFIX
from pepstream.service.exports.amounts import reporter_names, scan_amount_names
from pepstream.service.exports.cells import header_line, lines
from pepstream.service.exports.identifications import FinalResults, sites_cell
from pepstream.service.exports.matches import observed_mz, scan_numbers
from pepstream.service.exports.output import make_folder, text_cell, written
from pepstream.service.store.columns import distinct

log = logging.getLogger(__name__)

TABLES = ("psms.tsv", "peptides.tsv", "proteins.tsv", "coisolated.tsv", "precursors.tsv", "protein_quantities.tsv")

Table = dict[str, Column]  # a number that is unknown is NaN, and a text is empty

_OF_SECOND_PEPTIDES = "peptide", "proforma", "charge", "proteins", "decoy", "xcorr", "evalue", "q_value", "accepted"
_VERDICT = "decoy", "score", "q_value", "accepted", "rule", "contaminant"
_PIECE = 100_000  # peptides at a time
_SAMPLES = 1000  # places in an earlier psms.tsv at which to look for its runs


class Tables:
    """The long ones come in pieces, of which there is always one at least."""

    def __init__(self, found: FinalResults) -> None:
        self._found = found
        self._cells = cache(lambda proteins: (";".join(proteins), ";".join(found.group_ids(proteins))))

    def matches(self) -> Iterator[tuple[Table, Table]]:
        """Each run's rows of psms.tsv and of coisolated.tsv."""
        found = self._found
        with_seconds = found.settings.chimeric or any(each.further.any() for each in found.judgement.verdicts.values())
        for run, columns in found.matches.items():
            further = found.judgement.verdicts[run].further
            first, rest = np.flatnonzero(~further), np.flatnonzero(further)
            front, back = self._match_columns(run)
            psms, coisolated = _take(front, first), _take(front, rest)
            has_second = np.append(further, False)[first + 1]
            for name in _OF_SECOND_PEPTIDES if with_seconds else ():
                values = columns[name] if name == "xcorr" else front[name]
                psms[f"second_{name}"] = _spread(values[first[has_second] + 1], has_second)
                coisolated[f"second_{name}"] = _spread(values[:0], np.zeros(len(rest), bool))
            psms |= _take(back, first)
            coisolated |= _take(back, rest) | {"rank": columns["rank"][rest] + 1, "measured": columns["measured"][rest]}
            if "mark" in back:
                coisolated["mark"] = _repeated("", len(rest))
            yield psms, coisolated

    def peptides(self) -> Iterator[Table]:
        peptides = self._found.judgement.peptides
        for start in range(0, len(peptides) or 1, _PIECE):
            own = {name: column[start : start + _PIECE] for name, column in peptides.columns.items()}
            own |= {name: own[name].astype(object) for name in ("peptide", "proforma")}
            loci, (names, group_ids) = self._loci(own["peptide"], own["proteins"]), self._named(own["proteins"])
            own |= {"proteins": names, "rule": _repeated(peptides.rule, len(names))}
            table = {name: own[name] for name in ("peptide", "proforma", "proteins", "spectra", *_VERDICT)}
            yield table | loci | {"protein_group": group_ids}

    def proteins(self) -> Table:
        groups = self._found.groups()

        def each(name: str, kind: type) -> Column:
            return np.fromiter((getattr(group, name) for group in groups), kind)

        return {
            "proteins": objects(";".join(group.proteins) for group in groups),
            "description": each("description", object),
            "peptides": np.array([len(group.peptides) for group in groups], int),
            "unique_peptides": each("unique_peptides", int),
            "spectra": each("spectra", int),
            "coverage": np.array([round(group.coverage, 4) for group in groups], float),
            **dict(zip(_VERDICT, map(each, _VERDICT, (bool, float, float, bool, object, bool)), strict=True)),
            "protein_group": objects(map(str, range(1, len(groups) + 1))),
        }

    def precursors(self) -> Iterator[Table]:
        """Run by run."""
        amounts, proteins, reporters = self._found.amounts, self._found.precursor_proteins, reporter_names(self._found)
        proforma, peptide = objects(amounts.precursors.proforma), objects(amounts.precursors.peptide)
        names, group_ids = self._named(proteins)
        for run, own in amounts.runs.items():
            rows, number = own.rows, own.rows["precursor"]
            yield {
                "run": _repeated(run, len(rows)),
                "proforma": proforma[number],
                "charge": amounts.precursors.charge[number],
                "rt_apex": _rounded(rows["apex_s"], 3),
                "fwhm": _rounded(rows["fwhm_s"], 3),
                "intensity": rows["area"].astype(float),
                "points": rows["points"].astype(np.int64),
                "peptide": peptide[number],
                "proteins": names[number],
                "protein_group": group_ids[number],
                **_reporters(reporters, own.label, rows["reporters"]),
                "rt_aligned": _rounded(rows["aligned_s"], 3),
                "transferred": ~np.isnan(rows["transfer_q"]),
                "transfer_q_value": _rounded(rows["transfer_q"], 6),
            }

    def protein_quantities(self) -> Table:
        amounts, proteins = self._found.amounts, self.proteins()
        table = {name: proteins[name] for name in ("protein_group", "proteins")}
        for column, values in zip(amounts.columns, amounts.proteins.T, strict=True):
            names = chain([column.name], (f"{column.name}~{number}" for number in count(2)))
            table[next(name for name in names if name not in table)] = values  # a run may be `proteins`
        return _take(table, np.flatnonzero(proteins["accepted"]))

    def _match_columns(self, run: str) -> tuple[Table, Table]:
        """Those before the columns of the second peptide, and those after them. Further matches have rows too."""
        found, columns, verdicts = self._found, self._found.matches[run], self._found.judgement.verdicts[run]
        seq, peptide, sites = (columns[name] for name in ("seq", "peptide", "sites"))
        proteins, places = distinct(columns, "proteins")
        names, group_ids = self._named(proteins)
        mass_da, ppm, isotope, charge = (columns[name] for name in ("mass_da", "ppm", "isotope", "charge"))
        (scan, index), own_ion = scan_numbers(columns), verdicts.further & columns["measured"]
        with_sites = sites.astype(bool)
        front = {
            "run": _repeated(run, len(seq)),
            "scan": scan,
            "id": columns["id"],
            "rt": columns["rt"],
            "charge": charge.astype(np.int64),
            "precursor_mz": np.where(own_ion, observed_mz(mass_da, ppm, isotope, charge), columns["precursor_mz"]),
            "peptide": peptide,
            "proforma": columns["proforma"],
            "proteins": names.take(places),
            "decoy": columns["decoy"] > 0,
            "xcorr": _rounded(columns["xcorr"], 6),
            "delta_cn": _rounded(columns["delta_cn"], 6),
            "evalue": columns["evalue"],
            "score": verdicts.scores,
            "q_value": verdicts.q_values,
            "accepted": verdicts.accepted,
            "rule": objects(verdicts.rules)[verdicts.further.astype(int)],
            "mass": _rounded(mass_da, 6),
            "ppm": _rounded(ppm, 3),
            "isotope": isotope.astype(np.int64),
            "missed_cleavages": columns["missed_cleavages"].astype(np.int64),
            "sites": _spread(objects(map(sites_cell, peptide[with_sites], sites[with_sites])), with_sites),
        }
        back = self._loci(peptide, proteins.take(places))
        if found.marks:
            marks = found.marks.get(run, {})
            marked = np.isin(seq, list(marks))
            back |= {"seq": seq, "accepted_live": columns["accepted_live"]}
            back["mark"] = _spread(objects(marks[each] for each in seq[marked].tolist()), marked)
        files, file = distinct(columns, "file")
        back["file"] = objects(each[0] if each else "" for each in files).take(file)
        back |= {"index": index, "protein_group": group_ids.take(places)}
        return front, back | _scan_amounts(found.quantities[run], seq, scan_amount_names(found))

    def _named(self, proteins: Column) -> tuple[Column, Column]:
        """The cells of `proteins` and of `protein_group`."""
        cells = objects(chain.from_iterable(map(self._cells, proteins.tolist())))
        return cells[::2], cells[1::2]

    def _loci(self, peptides: Column, proteins: Column) -> Table:
        """With a nucleotide database."""
        known = self._found.proteins

        def cell(peptide: str, names: Sequence[str]) -> str:
            targets = (name for name in names if not name.startswith(DECOY_PREFIX) and name in known)
            return ";".join(str(locus) for name in targets for locus in loci(name, known[name].sequence, peptide))

        return {"loci": objects(map(cell, peptides, proteins))} if self._has_loci else {}

    @cached_property
    def _has_loci(self) -> bool:
        return any(map(Locus.of_entry, self._found.proteins))


@without_collection()
def write_tables(found: FinalResults, folder: Path) -> list[Path]:
    """The six TABLES. Each replaces an earlier file only once it is complete."""
    tables, paths = Tables(found), [folder / name for name in TABLES]
    make_folder(folder)
    if others := sorted(_runs_in(paths[0]) - set(map(text_cell, found.matches))):
        log.warning("replacing the tables in %s, which hold run %r: give each run its own --out", folder, others[0])
    _write(paths[5], [tables.protein_quantities()])  # first, so that a fault in the amounts leaves all as it was
    _write(paths[4], tables.precursors())
    with written(paths[0]) as psms, written(paths[3]) as coisolated:
        for place, (of_psms, of_coisolated) in enumerate(tables.matches()):
            _append(psms, of_psms, with_header=not place)
            _append(coisolated, of_coisolated, with_header=not place)
    _write(paths[1], tables.peptides())
    _write(paths[2], [tables.proteins()])
    return paths


def _write(path: Path, pieces: Iterable[Table]) -> None:
    with written(path) as file:
        for place, piece in enumerate(pieces):
            _append(file, piece, with_header=not place)


def _append(file: TextIO, table: Table, with_header: bool) -> None:
    if with_header:
        file.write(header_line(table))
    file.writelines(lines(table))


def _runs_in(psms: Path) -> set[str]:
    """Those at evenly spaced places in the file, which may have gigabytes."""
    runs = set()
    with suppress(OSError), psms.open("rb") as file:
        size = psms.stat().st_size
        for offset in range(0, size, 1 + size // _SAMPLES):
            file.seek(offset)
            file.readline()
            if line := file.readline():
                runs.add(line.partition(b"\t")[0].decode(errors="replace"))
    return runs


def _scan_amounts(measured: ScanAmounts, seq: Ints, names: Sequence[str]) -> Table:
    there = np.isin(seq, measured.scans["seq"])
    rows = measured.scans.take(measured.scans["seq"].searchsorted(seq[there]))
    table = _reporters(names, measured.label, rows["reporters"])
    table |= {"purity": _rounded(rows["purity"], 4), "sps_explained": _rounded(rows["sps"], 4)}
    return {name: _spread(table[name], there) for name in names}


def _reporters(names: Sequence[str], label: Label | None, heights: Column) -> Table:
    own = dict(zip(label.columns if label else (), heights.T.astype(float), strict=True))
    return {name: own[name] if name in own else np.full(len(heights), np.nan) for name in names}


def _take(table: Table, rows: Ints) -> Table:
    """`rows` ascend, so as many as there are rows are all of them."""
    return {name: column if len(rows) == len(column) else column.take(rows) for name, column in table.items()}


def _spread(values: Column, there: Column) -> Column:
    """A column that has these values where `there` is true, and is unknown elsewhere."""
    column = _repeated("", len(there)) if values.dtype == object else np.full(len(there), np.nan)
    column[there] = values
    return column


def _repeated(text: str, rows: int) -> Column:
    return objects([text]).repeat(rows)


def _rounded(values: Column, decimals: int) -> Column:
    """As `round` does it. numpy's scaling may tip a value that is nearly halfway, as sums of masses often are."""
    values = values.astype(float, copy=False)
    rounded = values.round(decimals)
    with np.errstate(invalid="ignore"):
        near = np.flatnonzero(np.abs(values - rounded) > 0.49999 / 10**decimals)
    rounded[near] = [round(value, decimals) for value in values[near].tolist()]
    return rounded
