"""The sites of the variable modifications, in the positions of the accepted proteins."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple, TextIO

import numpy as np

from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.quantities.amounts import known
from pepstream.engine.results import Match
from pepstream.service.exports.amounts import accepted_holders
from pepstream.service.exports.modified import Searched, searched
from pepstream.service.exports.output import tab_line
from pepstream.service.exports.subject import Subject

_COLUMNS = (
    *("protein_group", "proteins", "position", "positions", "residue", "terminus", "modification", "mass", "window"),
    *("probability", "localised", "q_value", "spectra", "runs", "unique", "proforma"),
)
_LOCALISED = 0.75  # the usual limit for a site of class I
_NEIGHBOURS = 7
_SAME_DA = 0.001


class _Key(NamedTuple):
    group: int  # its place
    position: int  # in the group's first protein, from 1
    terminus: str
    modification: str
    mass_da: float


@dataclass(slots=True)
class _Evidence:
    positions: tuple[str, ...]  # in each of the group's proteins
    probability: float = 0.0
    proforma: str = ""  # of the match that gave that probability
    q_value: float = 1.0
    spectra: int = 0
    unique: bool = False
    runs: set[str] = field(default_factory=set)
    precursors: set[int] = field(default_factory=set)  # those in which it was localised


def write(subject: Subject, file: TextIO) -> None:
    found, amounts = subject.found, subject.found.amounts
    sites = sorted(_sites(subject).items())
    pairs = [(number, row) for row, (_, each) in enumerate(sites) for number in sorted(each.precursors)]
    numbers, rows = np.array(pairs, np.int64).reshape(-1, 2).T
    file.write(tab_line([*_COLUMNS, *(column.name for column in amounts.columns)]))
    for (key, each), values in zip(sites, amounts.table(numbers, rows, len(sites)), strict=True):
        proteins, ends = found.groups()[key.group].proteins, "_" * _NEIGHBOURS
        window = f"{ends}{found.proteins[proteins[0]].sequence}{ends}"[
            key.position - 1 : key.position + 2 * _NEIGHBOURS
        ]
        place = key.group + 1, proteins, key.position, each.positions, window[_NEIGHBOURS], key.terminus
        certainty = round(each.probability, 3), each.probability >= _LOCALISED, each.q_value
        evidence = each.spectra, len(each.runs), each.unique, each.proforma
        row = *place, key.modification, key.mass_da, window, *certainty, *evidence, *map(known, values.tolist())
        file.write(tab_line(row))


def _sites(subject: Subject) -> dict[_Key, _Evidence]:
    found, holders = subject.found, accepted_holders(subject.found)
    searches = dict.fromkeys(run.settings for run in subject.runs.values())
    variable = [each for settings in searches for each in searched(settings) if not each.fixed]
    modified, places = cache(partial(_modified, variable)), cache(found.place)
    sites: dict[_Key, _Evidence] = {}
    for psm, hits in found.hits():
        for _, match, verdict, _, _ in (hit for hit in hits if hit.verdict.accepted and "[" in hit.match.proforma):
            groups = holders.get(fold_isoleucine(match.peptide), [])
            for at, terminus, name, mass_da in modified(match.proforma):
                probability = 1.0 if terminus else _probability(match, at, name)
                for group in groups:
                    own = [places(match.peptide, protein) for protein in found.groups()[group].proteins]
                    if own[0] is None:
                        continue
                    key = _Key(group, own[0].start + at - 1, terminus, name, mass_da)
                    if key not in sites:
                        sites[key] = _Evidence(tuple(str(each.start + at - 1) if each else "" for each in own))
                    site = sites[key]
                    if probability > site.probability:
                        site.probability, site.proforma = probability, match.proforma
                    if probability >= _LOCALISED:
                        site.precursors.add(found.amounts.precursors.number(match.proforma, match.charge))
                    site.q_value, site.unique = min(site.q_value, verdict.q_value), site.unique or len(groups) == 1
                    site.spectra += 1
                    site.runs.add(psm.run)
    return sites


def _modified(variable: list[Searched], proforma: str) -> list[tuple[int, str, str, float]]:
    """Each variable modification's residue, from 1; the terminus beside it, if it is on that; its name; its mass."""
    return [
        (at, terminus, each.unimod.name if each.unimod else f"{each.mass_da:+.4f}", round(each.mass_da, 6))
        for at, letter, terminus, shift_da in _shifts(Peptide.parse(proforma))
        for each in [next((each for each in variable if _fits(each, letter, terminus, shift_da)), None)]
        if each
    ]


def _shifts(peptide: Peptide) -> Iterator[tuple[int, str, str, float]]:
    letters = peptide.sequence
    yield 1, letters[0], "nterm", peptide.nterm_da
    yield from ((at, letters[at - 1], "", shift_da) for at, shift_da in enumerate(peptide.shifts_da, 1))
    yield len(letters), letters[-1], "cterm", peptide.cterm_da


def _fits(each: Searched, letter: str, terminus: str, shift_da: float) -> bool:
    there = each.terminus.removeprefix("protein-") == terminus and each.residue in (
        "",
        letter,
        letter.replace("U", "C"),
    )
    return there and abs(each.site_da - shift_da) < _SAME_DA


def _probability(match: Match, at: int, name: str) -> float:
    """A match has probabilities only for a modification that has a choice of places."""
    chances = {kind: probability for position, kind, probability in match.sites if position == at}
    return chances.get(name, 1.0)
