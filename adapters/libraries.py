"""Other programs' tables of identified precursors, read as sources of a library."""

import logging
import re
from collections import Counter
from dataclasses import astuple, dataclass, replace
from functools import cache
from pathlib import Path

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policies.target_peptides import read_peptide, readings, with_fixed
from pepstream.engine.library.library import Entry, Library
from pepstream.engine.library.merging import Source
from pepstream.engine.library.rows import Table, is_unknown, parse_amount, parse_charge
from pepstream.engine.settings import Settings
from pepstream.engine.text.numbers import parse_number
from pepstream.engine.text.tables import parse_truth
from pepstream.engine.text.wording import counted

log = logging.getLogger(__name__)

_HIGHEST_Q_VALUE = 0.01
_MZ_AGREES = 0.02
_MAXQUANT_NAMES = {"ac": "Acetyl", "ox": "Oxidation", "ph": "Phospho", "de": "Deamidated", "gl": "Gln->pyro-Glu"}


@dataclass(frozen=True)
class _Columns:
    """Each value's possible headings, as `Table` spells them, the preferred first. The first three are needed."""

    peptide: str
    charge: str
    time: str
    mz: str = ""
    intensity: str = ""
    run: str = ""
    decoy: str = ""
    q_value: str = ""

    def among(self, headings: set[str]) -> list[str]:
        return [next((name for name in names.split() if name in headings), "") for names in astuple(self)]


@dataclass(frozen=True)
class _Layout:
    name: str
    columns: _Columns
    unit_s: float | None  # None for an index, which all runs of the table have in common


_TRANSITION_PEPTIDE = "modifiedpeptidesequence fullunimodpeptidename modifiedpeptide fullpeptidename modifiedsequence"
_LAYOUTS = (
    _Layout(
        "a DIA-NN report",
        _Columns(
            "modifiedsequence", "precursorcharge", "rt", "precursormz", "ms1area precursorquantity", "run filename",
            "decoy", "qvalue",
        ),
        60.0,
    ),
    _Layout(
        "MaxQuant's evidence",
        _Columns("modifiedsequence", "charge", "retentiontime", "mz", "intensity", "rawfile", "reverse decoy"),
        60.0,
    ),
    *(
        _Layout(
            "a Spectronaut report",
            _Columns(
                "egmodifiedsequence egmodifiedpeptide fglabeledsequence", "fgcharge", time, "fgprecmz",
                "fgms1quantity fgquantity", "rfilename", "egisdecoy", "egqvalue",
            ),
            unit_s,
        )
        for time, unit_s in (("egapexrt", 60.0), ("egirtempirical egirtpredicted", None))
    ),
    _Layout(
        "OpenSWATH's results",
        _Columns("fullpeptidename", "charge", "rt", "mz", "intensity", "filename runid", "decoy", "mscore"),
        1.0,
    ),
    _Layout(  # a row is a fragment, and its intensity says nothing of the precursor's
        "a spectral library of DIA-NN, Spectronaut or OpenSWATH",
        _Columns(
            _TRANSITION_PEPTIDE, "precursorcharge", "irt normalizedretentiontime trrecalibrated retentiontime",
            "precursormz", decoy="decoy",
        ),
        None,
    ),
)  # fmt: skip


def read_sources(path: Path, settings: Settings) -> list[Source]:
    """One for each run of the table. Its layout is told from its header.

    MaxQuant does not write fixed modifications, so those of `settings` are added where the m/z does not contradict it.
    """
    table = Table(path, lambda headings: _layout(headings) is not None or _is_own(headings))
    if _is_own(set(table.headings)):
        return [Source(str(path), Library.read(path), False, str(path))]
    if (layout := _layout(set(table.headings))) is None:
        raise InputError(
            f"{path}: no header names a modified sequence, a charge and a retention time as MaxQuant's evidence.txt "
            "does, or a report or library of DIA-NN, Spectronaut or OpenSWATH"
        )
    reader = _Reader(layout, settings)
    runs: dict[str, list[Entry]] = {}
    for run, entry in table.parse(layout.columns.among(set(table.headings)), reader.row):
        runs.setdefault(run, []).append(entry)
    for why, count in reader.left_out.items():
        log.warning("%s: left out %s %s", path, counted(count, "row"), why)
    if not runs:
        raise InputError(f"{path} holds no precursor that can be used")
    log.info("%s is read as %s", path, layout.name)
    return [
        Source(f"{run} in {path}" if run else str(path), Library.of(entries), bool(layout.unit_s), str(path))
        for run, entries in runs.items()
    ]


def _is_own(headings: set[str]) -> bool:
    return {"proforma", "charge", "irt"} <= headings


def _layout(headings: set[str]) -> _Layout | None:
    return next((each for each in _LAYOUTS if all(each.columns.among(headings)[:3])), None)


class _Reader:
    def __init__(self, layout: _Layout, settings: Settings) -> None:
        self.left_out: Counter[str] = Counter()
        self._unit_s, self._settings, self._unfixed = layout.unit_s, settings, replace(settings, fixed_mod=())
        self._previous: tuple[str, ...] = ()
        self._precursor = cache(self._read_precursor)

    def row(self, *cells: str) -> tuple[str, Entry] | None:
        if cells == self._previous:  # another fragment of one precursor
            return None
        self._previous = cells
        if isinstance(found := self._entry(*cells), str):
            self.left_out[found] += 1
            return None
        return found

    def _entry(self, *cells: str) -> tuple[str, Entry] | str:
        """Its run and its entry, or why it is left out."""
        text, charge, time, mz, intensity, run, decoy, q_value = cells
        if parse_truth(decoy or "no"):
            return "of decoys"
        if not is_unknown(q_value) and parse_number(q_value) > _HIGHEST_Q_VALUE:
            return f"with a q-value above {_HIGHEST_Q_VALUE}"
        if not text or is_unknown(time):
            return "without a sequence or a time"
        if isinstance(found := self._precursor(text, parse_charge(charge), mz), str):
            return found
        entry = Entry(*found, parse_number(time) * (self._unit_s or 1.0), parse_amount(intensity))
        return run if self._unit_s else "", entry

    def _read_precursor(self, text: str, charge: int, mz: str) -> tuple[str, int, float] | str:
        """Its ProForma, charge and mass, or why it is left out."""
        try:
            peptide = read_peptide(_respelled(text), self._unfixed)
        except InputError as error:
            return f"({error})" if "modification" in str(error) else "whose sequence cannot be read"
        if is_unknown(mz):
            peptide = with_fixed(peptide, self._settings)
            return peptide.proforma, charge, peptide.mass_da
        for form in readings(peptide, self._settings):
            if abs(mz_of(form.mass_da, charge) - parse_number(mz)) < _MZ_AGREES:
                return form.proforma, charge, form.mass_da
        return "whose m/z is not that of their sequence: is a --fixed-mod missing?"


def _respelled(text: str) -> str:
    """Without OpenMS's marks of the termini, and with the names of MaxQuant's abbreviations, as in (ox) and pS."""
    text = re.sub(r"\.(?=\(|\[)", "-", text.strip("_").removeprefix(".").removesuffix("."))
    text = re.sub(r"\(([a-z]{2})\)", lambda found: f"[{_MAXQUANT_NAMES.get(found[1], found[1])}]", text)
    return re.sub(r"(?<![a-z])p([STY])", r"\1[Phospho]", text)
