"""De novo by the spectrum graph: whole sequences with their ambiguities, and short tags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import CO_DA, PROTON_DA, RESIDUE_DA, WATER_DA, mass_of
from pepstream.engine.chemistry.modifications import residue_masses_da, terminal_shifts_da
from pepstream.engine.chemistry.peptide import Peptide, shift_label
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.database.digest import Chemistry, settings_from
from pepstream.engine.errors import InputError
from pepstream.engine.methods.denovo.evidence import Evidence
from pepstream.engine.methods.denovo.paths import best_paths, makeable_counts
from pepstream.engine.methods.denovo.tags import best_tags
from pepstream.engine.methods.shared.frequencies import TYPICAL
from pepstream.engine.methods.shared.peaks import FINE_TOLERANCE_DA, precursor_charges
from pepstream.engine.methods.shared.tags import Tag
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.settings import Settings

_BEAM = 40
_CLEAVAGE_BONUS = 3.0
_VARIABLE_PENALTY = 1.0
_INTERNAL_BONUS = 0.7
_SOFTNESS = 2.0  # the breaks of one peptide are less independent than their scores assume


@dataclass(frozen=True, slots=True)
class DeNovoSequence:
    """L stands for I or L."""

    peptide: str  # in ProForma
    reading: str  # the same, with residues that no peak parts in brackets: (AK)PVLEDLR
    score: float
    ppm: float
    confidence: tuple[float, ...]  # of each residue: the share of the good paths, by score, that agree with it


@dataclass(frozen=True, slots=True)
class DeNovo:
    """What one scan gives without a database: whole sequences and tags, the best first."""

    charge: int
    mass_da: float  # neutral; set right by complementary fragments
    sequences: tuple[DeNovoSequence, ...]
    tags: tuple[Tag, ...]


def sequence_de_novo(
    scan: Scan,
    settings: Chemistry = None,
    *,
    tol: str | None = None,
    fragment_tol: str | None = None,
    top: int = 5,
    tag_length: int = 3,
) -> DeNovo | None:
    """The `top` best sequences and tags of a scan. None if it has no precursor or hardly any peaks.

    `tol` defaults to the settings' precursor-tol, `fragment_tol` to 0.02 Da, or 0.5 Da for an ion trap's scan.
    """
    settings, best = settings_from(settings), None
    alphabet = _alphabet(settings)
    for evidence, reach_da in evidence_for(scan, settings, tol, fragment_tol):
        paths = alphabet.paths(evidence, reach_da)
        if best is None or (paths and (not best[1] or paths[0][0] > best[1][0][0])):
            best = evidence, paths
    if best is None:
        return None
    evidence, paths = best
    ladders = [np.r_[0.0, alphabet.masses_da[path].cumsum()] + alphabet.nterm_da for _, path in paths]
    weights = np.exp([(score - paths[0][0]) / _SOFTNESS for score, _ in paths])
    sequences = [
        alphabet.spelled(evidence, path, score, _agreement(ladder, ladders, weights, evidence.tolerance_da))
        for (score, path), ladder in zip(paths[:top], ladders, strict=False)
    ]
    tags = best_tags(evidence, settings, tag_length, top, ladders[0] if ladders else None)
    return DeNovo(evidence.charge, evidence.mass_da, tuple(sequences), tuple(tags))


def tags_de_novo(
    scan: Scan,
    settings: Settings,
    *,
    tol: str | None = None,
    fragment_tol: str | None = None,
    top: int = 2,
    lengths: Sequence[int] = (3, 4, 5),
) -> list[Tag]:
    """The `top` best tags of each length, at each charge that the scan may have. Short ones survive more changes in
    a protein; long ones prove more.
    """
    found = evidence_for(scan, settings, tol, fragment_tol)
    return [tag for evidence, _ in found for length in lengths for tag in best_tags(evidence, settings, length, top)]


def evidence_for(
    scan: Scan, settings: Settings, tol: str | None = None, fragment_tol: str | None = None
) -> list[tuple[Evidence, float]]:
    """The scan's evidence at each charge that it may have, with the precursor's tolerance in Da."""
    tolerance = Tolerance.parse(tol) if tol else settings.precursor_tol
    fragment_da = (
        Tolerance.parse(fragment_tol).da_at(1000) if fragment_tol else Scoring.choose(settings, scan).tolerance_mz
    )
    fragment_da, found = min(max(fragment_da, 0.005), 1.0), []
    for charge in precursor_charges(scan, settings.charges):
        assert scan.precursor
        reach_da = min(tolerance.da_at(mass_of(scan.precursor.mz, charge)), 5.0)
        if evidence := Evidence.of(scan, charge, fragment_da, reach_da, settings.isotopes):
            found.append((evidence, reach_da))
    return found


class _Alphabet:
    """The graph's edges: each residue but I, and its forms with a variable modification."""

    def __init__(self, settings: Settings) -> None:
        fixed_da = residue_masses_da(settings.fixed_mod)
        self.nterm_da, self.cterm_da = terminal_shifts_da(settings.fixed_mod)
        shares = {**TYPICAL, "L": TYPICAL["L"] + TYPICAL["I"]}
        edges = [(letter, 0.0) for letter in shares if letter != "I"]
        modifications = [mod for mod in settings.variable_mod if not mod.terminus]
        edges += [(letter, mod.mass_da) for mod in modifications for letter in mod.residues if letter in shares]
        self.letters = [letter for letter, _ in edges]
        self.masses_da = np.array([fixed_da[letter] + shift for letter, shift in edges])
        self.shifts_da = [round(fixed_da[letter] - RESIDUE_DA[letter] + shift, 6) for letter, shift in edges]
        if self.masses_da.min() < 50:
            raise InputError("a modification leaves a residue lighter than 50 Da, which de novo cannot read")
        priors = np.array(
            [0.5 * math.log(12 * shares[letter]) - _VARIABLE_PENALTY * bool(shift) for letter, shift in edges]
        )
        cleaved = np.array([letter in settings.enzyme.after for letter in self.letters])
        self._priors, self._last_priors = priors - cleaved, (1 + _CLEAVAGE_BONUS) * cleaved
        self._makeable = makeable_counts(self.masses_da)

    def paths(self, evidence: Evidence, reach_da: float) -> list[tuple[float, Ints]]:
        """Whole paths with their scores, best first."""
        total_da, reach_da = evidence.residues_da, min(reach_da, 2 * evidence.tolerance_da)
        graph = evidence.b, evidence.y, evidence.step_da, evidence.tolerance_da
        ends = self.cterm_da, total_da - self.nterm_da, total_da, reach_da
        rows = best_paths(*graph, *ends, self.masses_da, self._priors, self._last_priors, self._makeable, _BEAM)
        scored = []
        for path in (row[row >= 0] for row in rows if row[1] >= 0):
            masses_da = self._with_ends(path)
            error = (masses_da.sum() - total_da) / reach_da
            prior = self._priors[path].sum() + self._last_priors[path[-1]] - 2 * error**2
            scored.append((float(evidence.of_breaks(masses_da).sum() + _internal(evidence, masses_da) + prior), path))
        return sorted(scored, key=lambda each: -each[0])

    def spelled(self, evidence: Evidence, path: Ints, score: float, confidence: Doubles) -> DeNovoSequence:
        shifts = tuple(self.shifts_da[edge] for edge in path)
        peptide = Peptide("".join(self.letters[edge] for edge in path), shifts, self.nterm_da, self.cterm_da)
        labels = np.array([self.letters[edge] + shift_label(self.shifts_da[edge]) for edge in path])
        runs = np.split(labels, np.flatnonzero(evidence.of_breaks(self._with_ends(path)) > 0) + 1)
        reading = "".join(f"({''.join(run)})" if len(run) > 1 else run[0] for run in runs)
        ppm = round(1e6 * (evidence.mass_da / peptide.mass_da - 1), 2)
        return DeNovoSequence(peptide.proforma, reading, round(score, 2), ppm, tuple(confidence.round(2).tolist()))

    def _with_ends(self, path: Ints) -> Doubles:
        masses_da = self.masses_da[path]
        masses_da[0] += self.nterm_da
        masses_da[-1] += self.cterm_da
        return masses_da


_alphabet = lru_cache(maxsize=4)(_Alphabet)


def _internal(evidence: Evidence, masses_da: Doubles) -> float:
    """Credit for peaks that only internal ions explain. They order the residues where the ladders have gaps."""
    if evidence.tolerance_da > FINE_TOLERANCE_DA:
        return 0.0
    ladder, reach_da = masses_da.cumsum(), evidence.tolerance_da / 2
    inner = ladder[:-1]
    runs = np.concatenate([inner[length:] - inner[:-length] for length in (2, 3, 4)])
    terminal = np.r_[inner, inner - CO_DA, ladder[-1] + WATER_DA - inner]
    peaks = evidence.mz[evidence.mz < 600, None] - PROTON_DA
    explained = (np.abs(peaks - np.r_[runs, runs - CO_DA, masses_da[0] - CO_DA]) <= reach_da).any(axis=1)
    return _INTERNAL_BONUS * np.count_nonzero(explained & (np.abs(peaks - terminal) > reach_da).all(axis=1))


def _agreement(ladder: Doubles, ladders: list[Doubles], weights: Doubles, tolerance_da: float) -> Doubles:
    votes = np.zeros(ladder.size - 1)
    for other, weight in zip(ladders, weights, strict=True):
        same = np.abs(ladder[:, None] - other) <= min(tolerance_da, 0.02)
        votes += weight * (same[:-1, :-1] & same[1:, 1:]).any(axis=1)
    return votes / float(weights.sum())
