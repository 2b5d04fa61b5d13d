"""What else is in a sample: the second look's findings by their mass shift, and what they say of its preparation."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from pepstream.engine.chemistry.unimod import unimod_named
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.settings import Settings

_PLACED = re.compile(r"(.+) on (?:the ([NC]) terminus|([A-Z])\d+)")
_SUBSTITUTED = re.compile(r"([A-Z])\d+([A-Z])(\[.*\])?")
_THREE_LETTERS = "Ala Cys Asp Glu Phe Gly His Xle Lys Xle Met Asn Pro Gln Arg Ser Thr Val Trp Tyr"
_RESIDUE_NAMES = dict(zip("ACDEFGHIKLMNPQRSTVWY", _THREE_LETTERS.split(), strict=True))
_SAME_SHIFT_DA = 0.01
_FEWEST_SPECTRA = 50  # for a share
UNKNOWN = "Unknown"


@dataclass(frozen=True, slots=True)
class Shift:
    """All findings of one change."""

    name: str  # Unimod's, as `Deamidated` or `Ala->Val`; `No NAME` for a fixed modification that is missing
    unimod: int | None  # the accession
    shift_da: float
    spectra: int
    peptides: int
    sites: dict[str, int]  # spectra by residue, `N-term` or `C-term`, the most first

    @property
    def sites_text(self) -> str:
        return ", ".join(f"{site} {count}" for site, count in self.sites.items())


@dataclass(frozen=True, slots=True)
class Share:
    """A figure of the sample's preparation. `percent` is None if too few spectra were read."""

    name: str
    percent: float | None
    findings: int
    of_spectra: int

    def __str__(self) -> str:
        if self.percent is None:
            return f"{self.name}: not known, as only about {self.of_spectra} spectra could be read"
        return f"{self.name}: {self.percent:.1f}% ({self.findings:,} findings in about {self.of_spectra:,} spectra)"


def tally(findings: Iterable[Finding]) -> list[Shift]:
    """The most frequent first."""
    by_name: dict[str, list[tuple[Finding, str]]] = defaultdict(list)
    for finding in findings:
        if finding.kind != "homologue":
            name, site = _name_and_site(finding)
            by_name[name].append((finding, site))
    unknown = [(UNKNOWN, members) for members in _by_mass(by_name.pop(UNKNOWN, []))]
    shifts = [
        Shift(
            name,
            entry.accession if (entry := unimod_named(name)) else None,
            round(median(finding.shift_da for finding, _ in members), 4),
            len(members),
            len({finding.peptide for finding, _ in members}),
            dict(Counter(site for _, site in members).most_common()),
        )
        for name, members in [*by_name.items(), *unknown]
    ]
    return sorted(shifts, key=lambda shift: (-shift.spectra, -shift.peptides, shift.shift_da))


def preparation(shifts: Sequence[Shift], unchanged: int, settings: Settings) -> list[Share]:
    """Shares of all spectra that the second look could read, `unchanged` or not, as far as the settings have them."""
    spectra = unchanged + sum(shift.spectra for shift in shifts)

    def share(name: str, changes: Iterable[str], *, without: bool = False) -> Share:
        wanted = set(changes)
        found = sum(shift.spectra for shift in shifts if shift.name in wanted)
        percent = 100 * (spectra - found if without else found) / spectra if unchanged >= _FEWEST_SPECTRA else None
        return Share(name, percent, found, spectra)

    reagents = [each.name for each in settings.fixed_mod if each.residues == "C" and not each.terminus]
    labels = [each.name for each in settings.fixed_mod if each.fits("K") or each.fits("R") or each.fits("A", "nterm")]
    shares = []
    if labels:
        shares.append(share("Labelling efficiency", (f"No {name}" for name in labels), without=True))
        shares.append(share("Over-labelling", labels))
    if reagents:
        shares.append(share("Missed alkylation", (f"No {name}" for name in reagents)))
        shares.append(share("Over-alkylation", reagents))
    if settings.enzyme.specific_ends == 2:
        shares.append(share("Non-specific cleavage", ["Non-specific cleavage"]))
    return shares


def _name_and_site(finding: Finding) -> tuple[str, str]:
    """From its words, which is all that a stored finding has."""
    if found := _SUBSTITUTED.fullmatch(finding.change):
        old, new = (_RESIDUE_NAMES[letter] for letter in found.group(1, 2))
        return f"{old}->{new}{found[3] or ''}", found[1]
    if found := _PLACED.fullmatch(finding.change):
        return UNKNOWN if found[1][0] in "+-" else found[1], found[3] or f"{found[2]}-term"
    return finding.change, ""


def _by_mass(members: list[tuple[Finding, str]]) -> Iterator[list[tuple[Finding, str]]]:
    ordered = sorted(members, key=lambda member: member[0].shift_da)
    steps_da = [later.shift_da - earlier.shift_da for (earlier, _), (later, _) in pairwise(ordered)]
    breaks = [place for place, step_da in enumerate(steps_da, 1) if step_da > _SAME_SHIFT_DA]
    return (ordered[start:end] for start, end in pairwise([0, *breaks, len(ordered)]) if start < end)
