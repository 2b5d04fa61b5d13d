"""DTA and PKL: bare rows of numbers, in which a precursor row stands above each spectrum's peaks.

DTA's precursor row is `MH+ charge`, and PKL's is `m/z intensity charge`. Blank lines should part the spectra, but
editors add them and `cat` leaves them out. So a DTA row is a precursor if it ends in a charge, and if it cannot be
the next peak of an ascending list.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from pepstream.adapters.readers import values
from pepstream.adapters.readers.records import Record
from pepstream.adapters.readers.rows import NUMBER_ROW, is_plain, numbered_lines
from pepstream.engine.chemistry.masses import PROTON_DA, mz_of
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.text.numbers import check_marks, parse_number, split_rows

HIGHEST_CHARGE = 15
_WHICH = "a peak or a precursor? Put a blank line between spectra, and nowhere else"
_TITLE = re.compile(r'=+\s*"?([^"=]*)')  # in concatenated files: ===== "run.17.17.2.dta" =====


class Row(NamedTuple):
    line: int
    numbers: list[float]  # the first three
    parted: bool = False  # a blank line or a title stands above it
    title: str | None = None
    fault: str = ""  # why it has no numbers


@dataclass
class _Spectrum:
    head: Row
    peaks: list[list[float]] = field(default_factory=list)
    ascending: bool = True
    spaced: bool = False  # blank lines stand between its peaks
    fault: str = ""


def parse_row(text: str) -> list[float]:
    try:
        numbers = list(map(float, text.split(None, 3)[:3]))
        if numbers and is_plain(text) and abs(sum(numbers)) < 1e30:
            return numbers
    except ValueError:
        pass
    fields = [word for word in split_rows([text])[0][:3] if "=" not in word]  # as in `1734.99 2 scan=17 cs=2`
    if not fields:
        raise InputError(f"{text.strip()[:40]!r} is not a row of numbers")
    check_marks(fields[:2])
    return [parse_number(word) for word in fields]


def is_charge(number: float) -> bool:
    return number.is_integer() and abs(number) <= HIGHEST_CHARGE


def read_dta(texts: Iterable[str]) -> Iterator[Record]:
    for spectrum in _spectra(texts, columns=2):
        if spectrum.fault:
            yield InputError(spectrum.fault)
        elif (charge := int(spectrum.head.numbers[1])) < 1:
            yield InputError(f"line {spectrum.head.line}: an MH+ needs a positive charge to give an m/z, not {charge}")
        else:
            yield _scan(spectrum, Precursor(mz_of(spectrum.head.numbers[0] - PROTON_DA, charge), charge))


def read_pkl(texts: Iterable[str]) -> Iterator[Record]:
    for spectrum in _spectra(texts, columns=3):
        if spectrum.fault:
            yield InputError(spectrum.fault)
        else:
            mz, intensity, charge = spectrum.head.numbers
            yield _scan(spectrum, values.make_precursor(mz, [int(charge)], intensity))


def _scan(spectrum: _Spectrum, precursor: Precursor | None) -> Scan:
    table, title = np.array(spectrum.peaks).reshape(-1, 2), spectrum.head.title
    mz, intensity = values.tidy(table[:, 0], table[:, 1])
    return Scan(2, mz, intensity, precursor, values.scan_number(title), title, polarity=values.polarity_of(precursor))


def _spectra(texts: Iterable[str], columns: int) -> Iterator[_Spectrum]:
    """A damaged row spoils its spectrum. A row that leaves in doubt where spectra begin ends the reading."""
    spectrum = None
    for row, *ahead in _with_next_two(_rows(texts)):
        if len(row.numbers) == columns and is_charge(row.numbers[-1]) and _starts_spectrum(row, ahead, spectrum):
            if spectrum:
                yield spectrum
            spectrum = _Spectrum(row)
        elif spectrum is None or len(row.numbers) < 2 or (row.parted and not _continues(row, spectrum)):
            expected = "MH+ and charge" if columns == 2 else "m/z, intensity and charge"
            fault = row.fault or f"{_shown(row)} is neither the next peak nor a precursor ({expected})"
            if spectrum is None or (row.parted and not spectrum.spaced):  # it stands where a precursor should
                if spectrum:
                    yield spectrum
                spectrum = _Spectrum(row)
            spectrum.fault = spectrum.fault or f"line {row.line}: {fault}"
        else:
            spectrum.ascending &= _continues(row, spectrum)
            spectrum.spaced |= row.parted
            if not (spectrum.ascending or spectrum.head.parted):
                raise InputError(f"line {spectrum.head.line}: is {_shown(spectrum.head)} {_WHICH}")
            spectrum.peaks.append(row.numbers[:2])
            values.check_count(len(spectrum.peaks))
    if spectrum:
        yield spectrum


def _starts_spectrum(row: Row, ahead: list[Row], spectrum: _Spectrum | None) -> bool:
    """Whether a row that has the shape of a precursor is one."""
    if spectrum is None or row.title:
        return True
    below = [each for each in takewhile(lambda each: not each.parted, ahead) if each.numbers]
    if len(row.numbers) == 3:
        return row.parted or (bool(below) and len(below[0].numbers) == 2)
    # A spectrum's first peak is lighter than its precursor, whereas the next peak of a list is heavier.
    first_peak = bool(below) and below[0].numbers[0] < row.numbers[0]
    if not row.parted:
        rises = len(below) == 2 and below[0].numbers[0] <= below[1].numbers[0]
        return first_peak and rises and spectrum.ascending and len(spectrum.peaks) > 2 and row.numbers[1] > 0
    if first_peak or not _continues(row, spectrum):
        return True
    raise InputError(f"line {row.line}: is {_shown(row)} {_WHICH}")


def _continues(row: Row, spectrum: _Spectrum) -> bool:
    return not spectrum.peaks or row.numbers[0] >= spectrum.peaks[-1][0]


def _shown(row: Row) -> str:
    return repr(" ".join(f"{number:.10g}" for number in row.numbers))


def _with_next_two(rows: Iterable[Row]) -> Iterator[list[Row]]:
    window: list[Row] = []
    try:
        for row in rows:
            window = [*window[-2:], row]
            if len(window) == 3:
                yield window
    except InputError:
        yield from [window[-2:]] * (len(window) > 1)  # the row just above a fault cannot be judged
        raise
    yield from (window[i:] for i in range(len(window) // 3, len(window)))


def _rows(texts: Iterable[str]) -> Iterator[Row]:
    parted, title, started = True, None, False
    for line, text in numbered_lines(texts):
        if NUMBER_ROW.match(text):
            try:
                yield Row(line, parse_row(text), parted, title)
            except InputError as error:
                yield Row(line, [], parted, title, str(error))
            parted, title, started = False, None, True
        elif named := _TITLE.match(text):
            parted, title = True, named[1].strip() or None
        elif not text.strip(" \t;,"):
            parted = True
        elif started and not text.lstrip().startswith("#"):
            yield Row(line, [], parted, title, f"{text.strip()[:40]!r} is not a row of numbers")
            parted, title = False, None
