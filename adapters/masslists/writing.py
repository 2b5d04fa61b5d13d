"""Writing a list in one of the layouts that instruments import."""

import csv
import io
import os
import re
import time
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from heapq import nlargest
from pathlib import Path

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mass_of
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.lists import ListRow, joined
from pepstream.engine.results import Action, Decision

_USUAL_CHARGES = (2, 3, 4)  # for a row of any charge: several importers fail on 0
_LONGEST_METHOD_S = 600 * 60.0
_NORMALIZED_ENERGY = 27.0  # Thermo's unit. No energy in eV suits all ions, so there the method's own is the default
_ANY_MOBILITY, _MOBILITY_REACH = (0.6, 1.6), 0.05  # in 1/K0: a peak's width, and the calibration's drift
_ISOTOPE_DA = 0.004  # how far from a whole number of isotope steps two rows may be; a deamidation is 0.019 off
_VOLTAGE = "FAIMS CV (V)"


@dataclass(frozen=True)
class Layout:
    """`columns` pairs each heading with a template that `_fields` fills."""

    columns: dict[str, str]
    inclusion_only: tuple[str, ...] = ()  # columns that an exclusion list lacks
    excludes: bool = True
    delimiter: str = ","
    energy: float = 0.0  # the default; 0 leaves it to the method
    faims: bool = False  # an inclusion list may have a last column for the voltage
    isotopes: bool = True  # if not, the program finds a peptide's isotopes itself

    @property
    def suffix(self) -> str:
        return ".csv" if self.delimiter == "," else ".txt"


_EXACTIVE_ION = {"Species": "", "CS [z]": "{z}", "Polarity": "Positive", "Start [min]": "{start}", "End [min]": "{end}"}
_COMPOUND = {"Compound": "{name}", "Formula": "", "Adduct": "", "m/z": "{mz}", "z": "{z}"}
_CID_ENERGY = "CID Collision Energy (%)"

LAYOUTS = {
    "q-exactive": Layout(
        {"Mass [m/z]": "{mz}", "Formula [M]": "", "Formula type": "", **_EXACTIVE_ION}
        | {"(N)CE": "{energy}", "(N)CE type": "{energy_type}", "MSX ID": "", "Comment": "{peptide}"}
    ),
    "q-exactive-short": Layout(
        {"Mass [m/z]": "{mz}", "Formula [M]": "", **_EXACTIVE_ION, "NCE": "{energy}", "Comment": "{peptide}"},
        ("NCE",),
        energy=_NORMALIZED_ENERGY,
    ),
    "exploris": Layout(
        {**_COMPOUND, "Adduct": "(no adduct)", "t start (min)": "{start}", "t stop (min)": "{end}"}
        | {"Intensity Threshold": "{threshold}"}
    ),
    "tribrid": Layout(
        {**_COMPOUND, "Polarity": "Positive", "t start (min)": "{start}", "t stop (min)": "{end}"}
        | {_CID_ENERGY: "{energy}"},
        (_CID_ENERGY,),
        energy=_NORMALIZED_ENERGY,
        faims=True,
    ),
    "tribrid-old": Layout(
        {"m/z": "{mz}", "z": "{z}", "t start (min)": "{start}", "t end (min)": "{end}", _CID_ENERGY: "{energy}"},
        (_CID_ENERGY,),
        energy=_NORMALIZED_ENERGY,
    ),
    "timstof": Layout(
        {"Mass [m/z]": "{mz}", "Charge": "{z}", "Isolation Width [m/z]": "3"}
        | {"RT [s]": "{centre_s}", "RT Range [s]": "{width_s}"}
        | {"Start IM [1/K0]": "{least_mobility}", "End IM [1/K0]": "{most_mobility}"}
        | {"CE [eV]": "{energy}", "External ID": "{row}", "Description": "{peptide}"},
        excludes=False,
        isotopes=False,
    ),
    "agilent": Layout(
        {"On": "True", "Prec. m/z": "{mz}", "Delta m/z (ppm)": "{ppm}", "Z": "{z}", "Prec. Type": "{kind}"}
        | {"Ret. Time (min)": "{centre}", "Delta Ret. Time (min)": "{width}"}
        | {"Iso. Width": "Narrow (~1.3 m/z)", "Collision Energy": "{energy}"}
    ),
    "maxquant-live": Layout(
        {"id": "{row}", "Modified sequence": "_{name}_", "Mass": "{mass}", "Charge": "{z}", "Retention time": "{apex}"}
        | {"Apex Intensity": "0", "RealtimeCorrection": "FALSE", "TargetedMs2": "{wanted}"}
        | {"TopNExclusion": "{unwanted}"},
        delimiter="\t",
        isotopes=False,
    ),
}


def layout_named(name: str) -> Layout:
    spelling = re.sub(r"[^a-z]", "", name.lower())
    for known, layout in LAYOUTS.items():
        if spelling == known.replace("-", ""):
            return layout
    raise InputError(f"unknown list layout {name!r}: choose from {', '.join(LAYOUTS)}")


def write_list(
    path: Path,
    layout: str,
    decisions: Iterable[Decision],
    action: Action | None = None,
    *,
    method_s: float | None = None,
    energy: float | None = None,
    limit: int | None = None,
) -> int:
    """Replace `path`, in one step, by a list of the rows of one `action`, and return how many there are.

    `action` is by default that of the first decision. The other arguments are those of `rows_for` and `list_text`.
    """
    decisions = list(decisions)
    action = action or (decisions[0].action if decisions else "include")
    rows = rows_for(layout, decisions, action, method_s=method_s, limit=limit)
    _replace(path, list_text(layout, rows, action, energy).encode())
    return len(rows)


def rows_for(
    layout: str,
    decisions: Iterable[Decision],
    action: Action,
    *,
    method_s: float | None = None,
    limit: int | None = None,
) -> list[ListRow]:
    """The rows that a file of this layout holds, one for each of its lines, in order of time.

    Times are cut to lie between 0 and `method_s`. Of what is then left, `limit` keeps the highest priorities.
    """
    chosen, method_s = layout_named(layout), method_s or _LONGEST_METHOD_S
    if action == "exclude" and not chosen.excludes:
        raise InputError(f"no exclusion file is known for {layout}; it takes inclusion lists only")
    rows = [
        each if isinstance(each, ListRow) else ListRow.of(each, (each.rt_start_s, each.rt_end_s))
        for each in decisions
        if each.action == action and each.rt_start_s < method_s and each.rt_end_s > 0
    ]
    voltages = sorted({row.faims_v for row in rows if row.faims_v is not None and chosen.faims and action == "include"})
    rows = joined(
        replace(row, charge=z, faims_v=volts, rt_start_s=max(row.rt_start_s, 0), rt_end_s=min(row.rt_end_s, method_s))
        for row in rows
        for z in ([row.charge] if row.charge else _USUAL_CHARGES)
        for volts in ([None] if not voltages else voltages if row.faims_v is None else [row.faims_v])
    )
    if not chosen.isotopes:
        rows = _monoisotopic(rows)
    return [
        rows[place] for place in sorted(nlargest(limit or len(rows), range(len(rows)), lambda at: rows[at].priority))
    ]


def list_text(layout: str, rows: Sequence[ListRow], action: Action, energy: float | None = None) -> str:
    """The file of what `rows_for` gave. `energy` is in the layout's own unit, and 0 leaves it to the method."""
    chosen = layout_named(layout)
    columns = {
        key: cell for key, cell in chosen.columns.items() if action == "include" or key not in chosen.inclusion_only
    }
    if any(row.faims_v is not None for row in rows):
        columns[_VOLTAGE] = "{faims_v}"
    text = io.StringIO()
    table = csv.writer(text, delimiter=chosen.delimiter)
    table.writerow(columns)
    for number, row in enumerate(rows, 1):
        fields = _fields(row, number, chosen.energy if energy is None else energy)
        table.writerow(cell.format_map(fields) for cell in columns.values())
    return text.getvalue().encode("ascii", "replace").decode()


def _monoisotopic(rows: list[ListRow]) -> list[ListRow]:
    """Without the rows that lie a few isotopes above another of their peptide, at the same time."""
    groups: dict[tuple[str | None, int], list[ListRow]] = {}
    for row in sorted(rows, key=lambda row: row.mz):
        groups.setdefault((row.peptide, row.charge), []).append(row)

    def is_isotope(row: ListRow) -> bool:
        group = groups[row.peptide, row.charge]
        for steps in (1, 2, 3):
            mz, reach = row.mz - steps * ISOTOPE_STEP_DA / row.charge, _ISOTOPE_DA / row.charge
            first, end = (bisect_left(group, edge, key=lambda each: each.mz) for edge in (mz - reach, mz + reach))
            if any(each.rt_start_s <= row.rt_end_s and row.rt_start_s <= each.rt_end_s for each in group[first:end]):
                return True
        return False

    return [row for row in rows if not is_isotope(row)]


def _fields(row: ListRow, number: int, energy: float) -> dict[str, object]:
    wanted, centre_s = row.action == "include", (row.rt_start_s + row.rt_end_s) / 2
    width_s = max(row.rt_end_s - row.rt_start_s, 0.6)  # once rounded, a window must not be empty
    apex_s = centre_s if row.apex_s is None else row.apex_s
    mobility = row.ion_mobility
    least, most = (mobility - _MOBILITY_REACH, mobility + _MOBILITY_REACH) if mobility else _ANY_MOBILITY
    return {
        "row": number,
        "mz": f"{row.mz:.4f}",
        "mass": f"{mass_of(row.mz, row.charge):.4f}",
        "z": row.charge,
        "ppm": f"{row.ppm:g}",
        "start": f"{row.rt_start_s / 60:.2f}",
        "end": f"{(row.rt_start_s + width_s) / 60:.2f}",
        "centre": f"{round(centre_s / 60, 3):g}",
        "width": f"{round(width_s / 60, 3):g}",
        "centre_s": f"{round(centre_s, 1):g}",
        "width_s": f"{round(width_s, 1):g}",
        "peptide": row.peptide or "",
        "name": row.peptide or f"ion{number}",
        "apex": f"{round(apex_s / 60, 3):g}",
        "least_mobility": f"{round(least, 3):g}",
        "most_mobility": f"{round(most, 3):g}",
        "faims_v": "" if row.faims_v is None else f"{row.faims_v:g}",
        "energy": f"{energy:g}" if energy and wanted else "",
        "energy_type": "NCE" if energy and wanted else "",
        "threshold": "0" if wanted else "1E+20",  # an ion stronger than this is fragmented
        "kind": "Preferred" if wanted else "Exclude",
        "wanted": str(wanted).upper(),
        "unwanted": str(not wanted).upper(),
    }


def _replace(path: Path, content: bytes) -> None:
    if path.is_dir() or not path.name:
        raise InputError(f"{path} is a folder: name the file to write")
    draft = path.with_name(f".{path.name}.{os.getpid()}.new")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        for tries_left in reversed(range(10)):
            try:
                draft.replace(path)
                return
            except PermissionError:  # on Windows, while the instrument is reading the list
                if not tries_left:
                    raise
                time.sleep(0.1)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
