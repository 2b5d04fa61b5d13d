"""The second look's findings and their mass shifts, as tables and as a plot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from pepstream.engine.second_look.finding import Finding
from pepstream.engine.second_look.selection import Coverage
from pepstream.engine.second_look.tally import UNKNOWN, Share, Shift, preparation, tally
from pepstream.engine.settings import Settings
from pepstream.service.exports.output import write_table, written, xml_text

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 900, 300, 50, 20, 30, 45
_of_scan = attrgetter("seq", "scan", "id", "rt_s", "charge", "precursor_mz", "kind")
_of_peptide = attrgetter("shift_da", "proforma", "peptide", "proteins", "score")
_NAMED = 10
_LETTER_WIDTH, _LINE_HEIGHT = 6.5, 14


@dataclass(frozen=True)
class Survey:
    """What the second look made of one run."""

    findings: Sequence[Finding]
    coverage: Coverage
    shifts: Sequence[Shift]
    shares: Sequence[Share]

    @classmethod
    def of(cls, findings: Sequence[Finding], coverage: Coverage, settings: Settings) -> Self:
        shifts = tally(findings)
        return cls(findings, coverage, shifts, preparation(shifts, coverage.unchanged, settings))


def write_surveys(surveys: Mapping[str, Survey], folder: Path) -> list[Path]:
    """The tables have rows for each run, and the plot is of all runs together."""
    tables: dict[str, tuple[str, list[list[Any]]]] = {
        "findings.tsv": (
            "run seq scan id rt charge precursor_mz kind change shift proforma peptide proteins score",
            [
                [run, *_of_scan(f), _words(f), *_of_peptide(f)]
                for run, survey in surveys.items()
                for f in survey.findings
            ],
        ),
        "shifts.tsv": (
            "run name unimod shift spectra peptides sites",
            [
                [run, each.name, each.unimod, each.shift_da, each.spectra, each.peptides, each.sites_text]
                for run, survey in surveys.items()
                for each in survey.shifts
            ],
        ),
        "preparation.tsv": (
            "run figure percent findings spectra",
            [
                [run, each.name, each.percent and round(each.percent, 2), each.findings, each.of_spectra]
                for run, survey in surveys.items()
                for each in survey.shares
            ],
        ),
    }
    for name, (header, rows) in tables.items():
        write_table(folder / name, header.split(), rows)
    with written(plot_path := folder / "shifts.svg") as file:
        file.write(plot(tally(finding for survey in surveys.values() for finding in survey.findings)))
    return [*(folder / name for name in tables), plot_path]


def _words(finding: Finding) -> str:
    """A cell that starts with a sign would be a formula."""
    return f"{UNKNOWN} {finding.change}" if finding.change[0] in "+-" else finding.change


def plot(shifts: Sequence[Shift]) -> str:
    """Spectra against mass shift, as SVG in the colour of the text around it. The most frequent are named."""
    shifts = [each for each in shifts if each.shift_da]
    step_da = _step(max([100.0, *(abs(each.shift_da) for each in shifts)]) / 4)
    low_da = step_da * math.floor(min([0.0, *(each.shift_da for each in shifts)]) / step_da - 0.2)
    high_da = step_da * math.ceil(max([0.0, *(each.shift_da for each in shifts)]) / step_da + 0.2)
    most = max([4, *(each.spectra for each in shifts)])
    floor = _HEIGHT - _BOTTOM

    def x(shift_da: float) -> float:
        return round(_LEFT + (shift_da - low_da) / (high_da - low_da) * (_WIDTH - _LEFT - _RIGHT), 1)

    def y(spectra: float) -> float:
        return round(floor - spectra / most * (floor - _TOP), 1)

    parts = [f'<path d="M{_LEFT} {_TOP}V{floor}H{_WIDTH - _RIGHT}" fill="none" stroke="currentColor" opacity=".4"/>']
    parts += [_text(x(tick), floor + 16, f"{tick:+}" if tick else "0") for tick in range(low_da, high_da + 1, step_da)]
    parts += [_text(_LEFT - 6, y(tick) + 4, str(tick), "end") for tick in range(0, most + 1, _step(most / 4))]
    parts += [_text(_WIDTH / 2, _HEIGHT - 8, "Mass shift, Da"), _text(4, 14, "Spectra", "start")]
    taken: list[tuple[float, float, float]] = []  # each name's middle, half width and line
    for place, each in enumerate(shifts):
        name = f"{each.shift_da:+.3f}" if each.name == UNKNOWN else each.name
        middle, half, line = x(each.shift_da), _LETTER_WIDTH * len(name) / 2, y(each.spectra) - 5
        title = xml_text(f"{name}, {each.shift_da:+.4f} Da: {each.sites_text}")
        stem = f"M{middle} {floor}V{y(each.spectra)}"
        parts.append(f'<path d="{stem}" stroke="#3b82f6" stroke-width="2"><title>{title}</title></path>')
        crossed = any(abs(x(other.shift_da) - middle) < half and other.spectra > each.spectra for other in shifts)
        covered = any(abs(middle - at) < half + wide and abs(line - high) < _LINE_HEIGHT for at, wide, high in taken)
        if place < _NAMED and not (crossed or covered):
            taken.append((middle, half, line))
            parts.append(_text(middle, line, name))
    head = (
        f'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="12"'
    )
    return f'<svg {head} role="img" aria-label="Spectra against mass shift">{"".join(parts)}</svg>\n'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="currentColor">{xml_text(text)}</text>'


def _step(least: float) -> int:
    """The first of 1, 2, 5, 10, 20 ... that is at least so large."""
    return next(step for power in range(9) for digit in (1, 2, 5) if (step := digit * int(10**power)) >= least)
