"""Reading a list of any layout. Columns are known by their headings, in any order; unused ones are named."""

import csv
import logging
import re
from pathlib import Path

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.errors import InputError
from pepstream.engine.results import Action, Decision
from pepstream.engine.text.files import naming, read_lines
from pepstream.engine.text.numbers import check_marks, parse_number
from pepstream.engine.text.tables import is_comment, parse_truth, warn_of_unused
from pepstream.engine.text.wording import first_few

log = logging.getLogger(__name__)

WHOLE_RUN_S = 1e6
DEFAULT_PPM = 10.0
MOST_ROWS = 1_000_000
_WINDOW_S = 120.0  # around a time that comes without a width

# Headings in lower case, without spaces or punctuation. A time's heading also gives its unit, in seconds.
_HEADINGS = {
    "mz": ("massmz", "mz", "precmz", "precursormz"),
    "mass": ("mass",),
    "charge": ("csz", "z", "charge"),
    "ppm": ("deltamzppm", "ppm"),
    "name": ("modifiedsequence", "sequence", "peptide", "compound", "comment", "description"),
    "polarity": ("polarity",),
    "on": ("on",),
    "kind": ("prectype",),
    "wanted": ("targetedms2",),
    "unwanted": ("topnexclusion",),
}
_TIMES = {
    "start": {"startmin": 60, "tstartmin": 60, "starts": 1, "tstarts": 1},
    "end": {"endmin": 60, "tstopmin": 60, "tendmin": 60, "ends": 1, "tstops": 1, "tends": 1},
    "centre": {"rttimemin": 60, "rettimemin": 60, "retentiontime": 60, "rtmin": 60, "rts": 1},
    "width": {"windowmin": 60, "deltarettimemin": 60, "rtranges": 1},
}
_UNITLESS = ("start", "end", "tstart", "tstop", "tend", "rt", "rttime", "rettime", "time", "window")
_ROLES = {heading: role for role, headings in (_HEADINGS | _TIMES).items() for heading in headings}
_NUMBERS = ("mz", "mass", "charge", "ppm", *_TIMES)


def read_list(path: Path) -> list[Decision]:
    """The rows, as `include` unless the layout marks them as excluded. A row that is switched off is left out."""
    lines = enumerate(read_lines(path), 1)
    header = next(filter(None, (_header(number, line, path) for number, line in lines)), None)
    if header is None:
        raise InputError(f"{path} is not a mass list: no row of headings has a column m/z, Mass [m/z] or Prec. m/z")
    delimiter, titles = header
    headings = list(map(_plain, titles))
    rows: list[Decision] = []
    unused: set[int] = set()
    switched_off = []
    for number, line in lines:
        with naming(path):
            try:
                cells = _cells(line, delimiter)
                if any(cells) and not is_comment(line) and list(map(_plain, cells)) != headings:
                    row, used = _row(headings, cells)
                    if row:
                        rows.append(row)
                        unused.update(i for i, cell in enumerate(cells) if cell and headings[i] not in used)
                    else:
                        switched_off.append(number)
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
            if len(rows) > MOST_ROWS:
                raise InputError(f"it has more rows than the limit of {MOST_ROWS:,}")
    warn_of_unused(path, (titles[i] for i in sorted(unused)))
    if switched_off:
        log.info("%s: left out the rows that are switched off (lines %s)", path, first_few(switched_off))
    return rows


def _plain(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", heading.lower())


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(str(error)) from None


def _header(number: int, line: str, path: Path) -> tuple[str, list[str]] | None:
    for delimiter in sorted("\t;,|", key=line.count, reverse=True):
        titles = _cells(line[:10_000], delimiter)
        headings = list(map(_plain, titles))
        roles = [_ROLES.get(heading) for heading in headings]
        if "mz" in roles or ("mass" in roles and "charge" in roles):
            for heading in headings:
                if heading in _UNITLESS:
                    raise InputError(f"{path}: line {number}: add the unit, (min) or (s), to the heading {heading!r}")
                if _ROLES.get(heading) in _NUMBERS and roles.count(_ROLES[heading]) > 1:
                    raise InputError(f"{path}: line {number}: two columns hold the {_ROLES[heading]}; remove one")
            return delimiter, titles
    return None


def _row(headings: list[str], cells: list[str]) -> tuple[Decision | None, set[str]]:
    """None for a row that is switched off; and the headings of the cells that were used."""
    if any(cells[len(headings) :]):
        raise InputError(f"{len(cells)} cells stand under {len(headings)} headings; put a decimal comma in quotes")
    if any(_ROLES.get(heading) in _NUMBERS for heading in headings[len(cells) :]):
        raise InputError(f"only {len(cells)} cells stand under {len(headings)} headings; is the row cut off or broken?")
    if cells[0].lower().rstrip(":") in ("total", "sum"):
        raise InputError("a row of totals is not an ion; remove it")
    filled = [(heading, cell) for heading, cell in zip(headings, cells, strict=False) if cell and heading in _ROLES]
    text = {_ROLES[heading]: cell for heading, cell in reversed(filled)}
    check_marks([text[role] for role in _NUMBERS if role in text])
    number = {
        role: parse_number(cell.removesuffix("+")) * _TIMES.get(role, {}).get(heading, 1)
        for heading, cell in filled
        if (role := _ROLES[heading]) in _NUMBERS
    }
    if not parse_truth(text.get("on", "true")):
        return None, set()
    charge, ppm = number.get("charge", 0), number.get("ppm") or DEFAULT_PPM
    if text.get("polarity", "+")[0] in "Nn-":
        raise InputError("its polarity is negative, and only positive ions are searched")
    if charge not in range(101):
        raise InputError(f"the charge {text['charge']!r} is not a whole number from 0 to 100")
    mz = number.get("mz") or (mz_of(number["mass"], int(charge)) if charge and "mass" in number else None)
    if mz is None:
        raise InputError("it has no m/z, nor a mass with a charge")
    if not (50 <= mz <= 20_000 and 0 < ppm <= 1e5):
        raise InputError(f"{mz:g} m/z within {ppm:g} ppm is not an ion that an instrument selects")
    unwanted = parse_truth(text.get("unwanted", "false")) and not parse_truth(text.get("wanted", "false"))
    action: Action = "exclude" if unwanted or text.get("kind", "").lower().startswith("excl") else "include"
    row = Decision(action, mz, int(charge), ppm, *_window_s(number), "list", _peptide(text.get("name", "")))
    idle = {"mass"} if number.get("mz") else set()
    idle |= {"centre", "width"} if "centre" not in number or {"start", "end"} & number.keys() else set()
    return row, {heading for heading, cell in filled if _ROLES[heading] not in idle and text[_ROLES[heading]] == cell}


def _window_s(number: dict[str, float]) -> tuple[float, float]:
    start, end = number.get("start", 0.0), number.get("end", WHOLE_RUN_S)
    if "centre" in number and not {"start", "end"} & number.keys():
        half = (number.get("width") or _WINDOW_S) / 2
        start, end = number["centre"] - half, number["centre"] + half
    if not start <= end <= 10 * WHOLE_RUN_S or end < 0:
        raise InputError(f"from {start / 60:g} to {end / 60:g} min is not a time window")
    return max(start, 0.0), end


def _peptide(name: str) -> str | None:
    """The residues of `_YLYEIAR_`, `PEPM(ox)K` or `PEPC[+57.0]K (light)`; None for any other kind of name."""
    bare = re.sub(r"\([^()]*(\([^()]*\))?\)|\[[^\[\]]*\]|[_\s-]", "", name[:500])
    return bare if re.fullmatch(r"[AC-IK-WY]{5,}", bare) else None
