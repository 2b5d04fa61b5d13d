"""Writing a list in one of the layouts that instruments import."""

import csv
import io
import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.errors import InputError
from pepstream.engine.results import Action, Decision

_USUAL_CHARGES = (2, 3, 4)  # for a row of any charge: several importers fail on 0
_LONGEST_METHOD_S = 600 * 60.0


@dataclass(frozen=True)
class Layout:
    """`columns` pairs each heading with a template that `_fields` fills."""

    columns: dict[str, str]
    inclusion_only: tuple[str, ...] = ()  # columns that an exclusion list lacks
    excludes: bool = True
    delimiter: str = ","

    @property
    def suffix(self) -> str:
        return ".csv" if self.delimiter == "," else ".txt"


_EXACTIVE_ION = {"Species": "", "CS [z]": "{z}", "Polarity": "Positive", "Start [min]": "{start}", "End [min]": "{end}"}
_COMPOUND = {"Compound": "{name}", "Formula": "", "Adduct": "", "m/z": "{mz}", "z": "{z}"}
_CID_ENERGY = "CID Collision Energy (%)"

LAYOUTS = {
    "q-exactive": Layout(
        {"Mass [m/z]": "{mz}", "Formula [M]": "", "Formula type": "", **_EXACTIVE_ION}
        | {"(N)CE": "", "(N)CE type": "", "MSX ID": "", "Comment": "{peptide}"}
    ),
    "q-exactive-short": Layout(
        {"Mass [m/z]": "{mz}", "Formula [M]": "", **_EXACTIVE_ION, "NCE": "{energy}", "Comment": "{peptide}"}, ("NCE",)
    ),
    "exploris": Layout(
        {**_COMPOUND, "Adduct": "(no adduct)", "t start (min)": "{start}", "t stop (min)": "{end}"}
        | {"Intensity Threshold": "{threshold}"}
    ),
    "tribrid": Layout(
        {**_COMPOUND, "Polarity": "Positive", "t start (min)": "{start}", "t stop (min)": "{end}"}
        | {_CID_ENERGY: "{energy}"},
        (_CID_ENERGY,),
    ),
    "tribrid-old": Layout(
        {"m/z": "{mz}", "z": "{z}", "t start (min)": "{start}", "t end (min)": "{end}", _CID_ENERGY: "{energy}"},
        (_CID_ENERGY,),
    ),
    "timstof": Layout(
        {"Mass [m/z]": "{mz}", "Charge": "{z}", "Isolation Width [m/z]": "3"}
        | {"RT [s]": "{centre_s}", "RT Range [s]": "{width_s}", "Start IM [1/K0]": "0.6", "End IM [1/K0]": "1.6"}
        | {"CE [eV]": "{energy}", "External ID": "{row}", "Description": "{peptide}"},
        excludes=False,
    ),
    "agilent": Layout(
        {"On": "True", "Prec. m/z": "{mz}", "Delta m/z (ppm)": "{ppm}", "Z": "{z}", "Prec. Type": "{kind}"}
        | {"Ret. Time (min)": "{centre}", "Delta Ret. Time (min)": "{width}"}
        | {"Iso. Width": "Narrow (~1.3 m/z)", "Collision Energy": "{energy}"}
    ),
    "maxquant-live": Layout(
        {"Modified sequence": "_{name}_", "Mass": "{mass}", "Charge": "{z}", "Retention time": "{centre}"}
        | {"Apex Intensity": "0", "RealtimeCorrection": "FALSE", "TargetedMs2": "{wanted}"}
        | {"TopNExclusion": "{unwanted}"},
        delimiter="\t",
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
    energy: float = 27,
) -> int:
    """Replace `path`, in one step, by a list of the rows of one `action`, and return how many there are.

    `action` is by default that of the first decision. Times are cut to lie between 0 and `method_s`.
    """
    chosen, decisions = layout_named(layout), list(decisions)
    action = action or (decisions[0].action if decisions else "include")
    if action == "exclude" and not chosen.excludes:
        raise InputError(f"no exclusion file is known for {layout}; it takes inclusion lists only")
    columns = {
        key: cell for key, cell in chosen.columns.items() if action == "include" or key not in chosen.inclusion_only
    }
    rows = _importable([each for each in decisions if each.action == action], method_s or _LONGEST_METHOD_S)
    text = io.StringIO()
    table = csv.writer(text, delimiter=chosen.delimiter)
    table.writerow(columns)
    for number, row in enumerate(rows, 1):
        fields = _fields(row, number, energy)
        table.writerow(cell.format_map(fields) for cell in columns.values())
    _replace(path, text.getvalue().encode("ascii", "replace"))
    return len(rows)


def _importable(rows: list[Decision], method_s: float) -> list[Decision]:
    return [
        replace(row, charge=charge, rt_start_s=max(row.rt_start_s, 0), rt_end_s=min(row.rt_end_s, method_s))
        for row in rows
        if row.rt_start_s < method_s and row.rt_end_s > 0
        for charge in ([row.charge] if row.charge else _USUAL_CHARGES)
    ]


def _fields(row: Decision, number: int, energy: float) -> dict[str, object]:
    wanted, centre_s = row.action == "include", (row.rt_start_s + row.rt_end_s) / 2
    width_s = max(row.rt_end_s - row.rt_start_s, 0.6)  # once rounded, a window must not be empty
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
        "energy": f"{energy:g}",
        "threshold": "0" if wanted else "1E+20",  # an ion stronger than this is fragmented
        "kind": "Preferred" if wanted else "Exclude",
        "wanted": str(wanted).upper(),
        "unwanted": str(not wanted).upper(),
    }


def _replace(path: Path, content: bytes) -> None:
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
