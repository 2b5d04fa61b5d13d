"""The isotopic impurities of a lot of labels, read from the table on its certificate, and the correction for them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.labels import NITROGEN_STEP_DA, Label, labels_of
from pepstream.engine.settings import Settings
from pepstream.engine.text.files import naming, read_lines
from pepstream.engine.text.numbers import parse_number

_MAIN = re.compile(r"0([.,]0*)?|mono.*|main.*|m\+?0?")
_NOMINAL = re.compile(r"(?:%of|m)?([+-]?[12])([.,]0*)?(e\+?0+)?(da)?")
_ATOMS = re.compile(r"([+-]?)(2x)?(13c|15n)")
_CHANNEL = re.compile(r"(?:.*[^0-9.,])?(1[1-3][0-9])(?:[.,]0+)?[-_ ]?([NC]?)")
_CELL = re.compile(r"([^%(]*)%?\s*(?:\((.*)\))?")
_NOTHING = ("", "-", "na", "n/a", "nd")
_LEAST_MAIN = 0.6
_TMT6 = ("127N", "128C", "129N", "130C", "131N")  # which its certificates call 127 to 131


@dataclass(frozen=True, eq=False)
class Impurities:
    """`matrix[i, j]` is the share of channel j's label that is seen in channel i."""

    matrix: Doubles

    def corrected(self, heights: Floats | Doubles) -> Doubles:
        """The heights as pure labels would have given them, for one scan or a row for each. None falls below 0."""
        solved: Doubles = np.maximum(heights @ np.linalg.inv(self.matrix).T, 0)
        return solved


def read_impurities(path: Path, label: Label) -> Impurities:
    """Read a table with a row for each channel and percentages under -2, -1, +1 and +2, or under -13C, +15N and so on.

    Channels without a row are taken to be pure.
    """
    lines = list(read_lines(path))
    with naming(path):
        return _parse(lines, label)


def impurities_for(path: Path | None, searches: Iterable[Settings]) -> dict[str, Impurities]:
    """The table in `path`, if there is one, under the name of the one label that these searches have."""
    if path is None:
        return {}
    labels = {label for settings in searches for label in labels_of(settings)}
    if len(labels) != 1:
        found = " and ".join(sorted(label.name for label in labels)) or "none"
        raise InputError(f"the impurities in {path} are those of one isobaric label, and the search has {found}")
    return {label.name: read_impurities(path, label) for label in labels}


def _parse(lines: Sequence[str], label: Label) -> Impurities:
    shifts_da, rows = _table(lines)
    matrix, done, largest = np.eye(len(label.channels)), set(), 0.0
    for number, cells in rows:
        try:
            if (source := _row_channel(cells, min(shifts_da), label)) is None:
                continue
            if source in done:
                raise InputError(f"channel {label.channels[source]} has a second row")
            if len(cells) <= max(shifts_da) or any(cells[len(rows[0][1]) :]):
                raise InputError("it has more or fewer cells than the header")
            done.add(source)
            matrix[:, source] = _spread(source, [(shift_da, cells[k]) for k, shift_da in shifts_da.items()], label)
            largest = max(largest, 1 - matrix[source, source])
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    if len(done) < 2:
        raise InputError(f"it has no rows for the channels of {label.name}: {', '.join(label.channels)}")
    if 0 < largest < 0.003:
        raise InputError("its values look like fractions: write percentages, such as 6.9 for 6.9%")
    return Impurities(matrix)


def _table(lines: Sequence[str]) -> tuple[dict[int, float], list[tuple[int, list[str]]]]:
    """The mass shift of each column that has one, and the numbered rows from the header on."""
    for first, line in enumerate(lines):
        for delimiter in "\t;,| ":
            shifts_da = {k: da for k, cell in enumerate(_cells(line, delimiter)) if (da := _shift_da(cell)) is not None}
            if min(shifts_da.values(), default=0) < 0 < max(shifts_da.values()):
                if len(set(shifts_da.values())) < len(shifts_da):
                    raise InputError(f"line {first + 1}: two columns have the same heading")
                _check_headings(_cells(line, delimiter), shifts_da, first + 1)
                return shifts_da, [(number, _cells(row, delimiter)) for number, row in enumerate(lines, 1)][first:]
    raise InputError("no line is a header such as: channel, -2, -1, +1, +2")


def _check_headings(cells: Sequence[str], shifts_da: dict[int, float], number: int) -> None:
    """A column of impurities whose heading was not understood would be left out unnoticed."""
    for place in range(min(shifts_da), max(shifts_da)):
        if cells[place] and place not in shifts_da:
            raise InputError(f"line {number}: the heading {cells[place]!r} is no mass shift, such as -1 or +13C")
    nominal = {round(shift_da) for shift_da in shifts_da.values()}
    if lacking := [-shift for shift in nominal if -shift not in nominal]:
        raise InputError(f"line {number}: there is a column for {-lacking[0]:+} but none for {lacking[0]:+}")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [
            cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise InputError(f"this is not a table ({error})") from None


def _shift_da(heading: str) -> float | None:
    text = re.sub(
        r"[\s'=\"_]|\(%\)|%$", "", re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", heading).lower())
    )
    if _MAIN.fullmatch(text):
        return 0.0
    if nominal := _NOMINAL.fullmatch(text):
        return int(nominal[1]) * ISOTOPE_STEP_DA
    if not text or _ATOMS.sub("", text):
        return None
    steps_da = {"13c": ISOTOPE_STEP_DA, "15n": NITROGEN_STEP_DA}
    return sum(int(f"{sign}{times[:1] or 1}") * steps_da[atom] for sign, times, atom in _ATOMS.findall(text))


def _row_channel(cells: Sequence[str], first_value: int, label: Label) -> int | None:
    """None for a header, a note or an empty row."""
    if len(cells) <= first_value and not any(map(_CHANNEL.fullmatch, cells)):
        return None
    if cells[0].startswith("#"):
        return None
    for cell in (*cells[:first_value], *cells[: first_value - 1 : -1]):
        if _CHANNEL.fullmatch(cell.upper()) and not re.fullmatch(r"100\b.*", cell):
            if (channel := _channel(cell, label)) is None:
                raise InputError(f"{cell!r} is no channel of {label.name}, which has {', '.join(label.channels)}")
            return channel
    if sum(bool(re.match(r"[0-9]", cell)) for cell in cells[first_value:]) > 2 and _shift_da(cells[first_value]) in (
        None,
        0,
    ):
        raise InputError("it names no channel")
    return None


def _channel(text: str, label: Label) -> int | None:
    found = _CHANNEL.fullmatch(text.strip().upper())
    name = found[1] + found[2] if found else ""
    if label.name == "TMT":
        name = next((each for each in _TMT6 if each[:3] == name), name)
    name = "126" if name == "126C" else name
    return label.channels.index(name) if name in label.channels else None


def _spread(source: int, cells: Iterable[tuple[float, str]], label: Label) -> Doubles:
    """The shares of one label in all channels. What falls outside of them is lost."""
    seen, others, main = np.zeros(len(label.channels)), 0.0, None
    for shift_da, cell in cells:
        parts = _CELL.fullmatch(cell)
        text, named = (parts[1].strip(), parts[2]) if parts else (cell, None)
        if text.lower() in _NOTHING:
            continue
        if not 0 <= (percent := parse_number(text)) <= 100:
            raise InputError(f"{cell!r} is not a percentage")
        if not shift_da:
            main = percent
            continue
        others += percent
        misses_mz = np.abs(label.mz - label.mz[source] - shift_da)
        target = int(misses_mz.argmin()) if misses_mz.min() <= 1.5 * label.tolerance_mz else None
        if named and named[-1:] in "NCnc":  # a certificate may name the channel beside the value
            target = _channel(named, label)
        if target is not None:
            seen[target] += percent
    if main is None:  # TMT's certificates count from the main peak, and iTRAQ's from the whole
        main = 100.0 if label.name.startswith("TMT") else 100 - others
    if main <= _LEAST_MAIN * (main + others):
        raise InputError(f"less than {_LEAST_MAIN:.0%} of the label would be in its own channel")
    seen[source] += main
    return seen / (main + others)
