"""How often chance matches a tag, and a whole set of them. The paper gives no formulas, so these are our own."""

import math

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.database.digest import Digest
from pepstream.engine.methods.shared.frequencies import frequencies_in
from pepstream.engine.methods.shared.tag_sites import alike
from pepstream.engine.methods.shared.tags import Reading

MODES = ("123", "12", "23", "13")  # the regions that match: N-terminal flank, stretch, C-terminal flank
_FLOOR = 1e-9
_NEVER = 1e-300
_WEIGHT_STEP = 0.1
_LARGEST_SUM = 7000  # in steps; the chance of more is below what a float can hold


class PeptideChances:
    """The chance that one random peptide of the database matches a tag in each mode."""

    def __init__(self, digest: Digest, heaviest_da: float, finest_tolerance_da: float) -> None:
        self._digest, self._frequency = digest, frequencies_in(digest.text)
        self._cleaved = digest.enzyme.after or digest.enzyme.before
        self._step_da = min(max(finest_tolerance_da / 10, 0.001), 0.005)
        # Like the search, the model lets a flank hold only so many cleavage residues: layer k holds k of them.
        steps = {residue: round(digest.residue_da[residue] / self._step_da) for residue in self._frequency}
        pad, block = max(steps.values()), min(steps.values())
        size = pad + round((heaviest_da + 10) / self._step_da) + block
        below, total = np.zeros(size), np.zeros(size)
        for layer in range(digest.settings.missed_cleavages + 1):
            ways = np.zeros(size)
            ways[pad] = layer == 0
            for first in range(pad + block, size - block, block):
                for residue, step in steps.items():
                    source = below if residue in self._cleaved else ways
                    ways[first : first + block] += (
                        self._frequency[residue] * source[first - step : first - step + block]
                    )
            below, total = ways, total + ways
        self._cumulative = np.r_[0.0, total[pad:].cumsum()]

    def of(self, reading: Reading) -> tuple[float, float, float, float]:
        """In the order of MODES."""
        digest, frequency = self._digest, self._frequency
        shares = [
            sum(frequency.get(residue, 1e-4) for residue in alike(letter, min(reading.n_tol_da, reading.c_tol_da)))
            for letter in reading.sequence
        ]
        stretch = math.prod(shares)
        one_changed = stretch * sum((1 - share) / share for share in shares)
        n_flank = reading.n_da - digest.nterm_da, reading.n_tol_da
        c_flank = reading.c_da - digest.cterm_da, reading.c_tol_da
        # The flank that holds the enzyme's residue must end in it. The other starts where a peptide does.
        mirrored = not digest.enzyme.after
        plain, (mass_da, tolerance_da) = (c_flank, n_flank) if mirrored else (n_flank, c_flank)
        opening = max(self._within(*plain), _FLOOR)
        closing = sum(frequency[r] * self._within(mass_da - digest.residue_da[r], tolerance_da) for r in self._cleaved)
        closing = 1.0 if abs(mass_da) <= tolerance_da else max(closing, _FLOOR)
        sides = opening * stretch, stretch * closing / sum(frequency[residue] for residue in self._cleaved)
        return opening * stretch * closing, sides[mirrored], sides[not mirrored], opening * one_changed * closing

    def _within(self, mass_da: float, tolerance_da: float) -> float:
        """The chance that a random sequence has a prefix of this mass."""
        edges = np.array([mass_da - tolerance_da, mass_da + tolerance_da]) / self._step_da
        first, last = np.clip([math.ceil(edges[0]), math.floor(edges[1]) + 1], 0, self._cumulative.size - 1)
        return float(self._cumulative[last] - self._cumulative[first])


class EntryChances:
    """For entries of `peptides` peptides. `chances` is indexed by tag, alternative reading and mode."""

    def __init__(self, chances: Doubles, peptides: float) -> None:
        # A tag's outcome is the rarest way in which it matches. q is the chance of that way or a rarer one.
        shape, chances = chances.shape, chances.reshape(len(chances), -1)
        order = np.argsort(chances, axis=1, kind="stable")
        rising = -np.expm1(-peptides * np.take_along_axis(chances, order, axis=1).cumsum(axis=1)).clip(max=-_NEVER)
        self.q = np.take_along_axis(rising, np.argsort(order, axis=1), axis=1).reshape(shape)
        self._outcomes, self._steps = np.diff(rising, prepend=0.0), self._rounded(rising)
        self._none = 1 - rising[:, -1]

    def tails(self, observed_q: list[Doubles]) -> Doubles:
        """For each entry's matches: the chance that all the tags together weigh as much, a match weighing -ln q."""
        sums = np.minimum([self._rounded(q).sum() for q in observed_q], _LARGEST_SUM)
        at_least = np.zeros(sums.max() + 1)
        at_least[0] = 1.0
        for outcomes, steps, none in zip(self._outcomes, self._steps, self._none, strict=True):
            before, at_least = at_least, at_least * none
            possible = outcomes > _NEVER
            for chance, step in zip(outcomes[possible].tolist(), steps[possible].tolist(), strict=True):
                at_least[:step] += chance
                at_least[step:] += chance * before[: max(before.size - step, 0)]
        return at_least[sums]

    @staticmethod
    def _rounded(q: Doubles) -> Ints:
        return np.round(-np.log(q) / _WEIGHT_STEP).astype(np.int64)
