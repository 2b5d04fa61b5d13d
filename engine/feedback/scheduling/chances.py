"""The chance that an MS2 scan identifies an ion, learned from the run's own scans.

It is the product of two logistic curves. One is the chance that the ion is a peptide that the search tries at all. The
other is the chance that such a peptide gives a good enough spectrum, which rises with the ions that are collected:
intensity times injection time. So it takes no calibration, and follows any instrument's units and sensitivity.
"""

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.confidence.trend import median
from pepstream.engine.feedback.scheduling.ions import isolated, masses_da
from pepstream.engine.ms1.records import Rows

# Each term's weight before any scan, and its standard deviation.
_SEARCHED = {
    "constant": (0.3, 1.0),
    "in the library": (2.0, 1.0),
    "found when tried": (0.5, 0.5),
    "intensity, if not in the library": (0.0, 0.5),
    "without isotopes": (-0.5, 1.0),
    "4+ or more": (-0.5, 1.0),
    "unseen": (-1.5, 0.15),  # held tight: its intensity is a guess, so a failure more likely lacked ions
}
_READABLE = {
    "constant": (0.0, 2.0),
    "collected ions": (1.8, 0.2),
    "purity": (0.7, 0.5),
    "mass": (0.0, 1.0),
    "mass squared": (0.0, 1.0),
    "3+ or more": (0.0, 0.7),
    "in the library": (0.0, 0.5),
    "unseen": (-1.5, 1.5),
    "unseen, though it should be strong": (0.5, 0.5),
}
_PRIOR, _PRIOR_SD = np.array([*_SEARCHED.values(), *_READABLE.values()]).T
_SPLIT = len(_SEARCHED)
_INTENSITY, _COLLECTED = 3, _SPLIT + 1  # the places of the two terms that hold the intensity
_USUAL_MS, _USUAL_DA = 100.0, 1500.0  # before any scan, the median ion is taken to have an even chance in that time
_KEPT_SCANS, _MEMORY_S = 3000, 180.0
_LARGEST_STEP = 0.5


def terms_of(ions: Rows, purity: Doubles) -> Doubles:
    """What the chance of each ion depends on: a row of the terms above, at an injection time of `_USUAL_MS`."""
    matched, charge, unseen, ones = ions["matched"], ions["charge"], ions["unseen"], np.ones(len(ions))
    mass = np.log(masses_da(ions) / _USUAL_DA)
    searched = ones, matched, matched * ions["reliability"], 1 - matched, ions["lone"], charge > 3
    readable = ones, np.log(isolated(ions)), np.log(purity), mass, mass**2, charge > 2, matched
    return np.column_stack([*searched, unseen, *readable, unseen, ions["shortfall"]])


class Chances:
    """Fitted to the latest scans by one step of Fisher scoring for each cycle."""

    def __init__(self) -> None:
        self._weights = _PRIOR.copy()
        self._usual: float | None = None  # the logarithm of the median ion's intensity
        self._scans = np.zeros((0, len(_PRIOR) + 3))  # the terms, the injection time, the outcome and the time

    def predict(self, terms: Doubles, injection_ms: Doubles) -> tuple[Doubles, Doubles]:
        """For each ion the chance that it is searched, and then that it is readable, at each time in its row."""
        values, weights = self._centred(terms), self._weights
        odds = values[:, _SPLIT:] @ weights[_SPLIT:]
        longer = weights[_COLLECTED] * np.log(injection_ms / _USUAL_MS)
        return _logistic(values[:, :_SPLIT] @ weights[:_SPLIT]), _logistic(odds[:, None] + longer)

    def follow(self, terms: Doubles) -> None:
        """Take the scale of intensities from all ions of an MS1 scan."""
        usual = median(terms[:, _COLLECTED])
        self._usual = usual if self._usual is None else self._usual + 0.03 * (usual - self._usual)

    def add(self, terms: Doubles, injection_ms: Doubles, identified: Doubles, now_s: float) -> None:
        """Scans of ions that had not been tried before."""
        new = np.column_stack([terms, injection_ms, identified, np.full(len(identified), now_s)])
        self._scans = np.concatenate([self._scans, new])[-_KEPT_SCANS:]

    def fit(self, now_s: float) -> None:
        """Move the weights toward the best for the scans so far, of which the older count less."""
        values, weights = self._centred(self._scans[:, :-3]), self._weights
        injection_ms, identified, rt_s = self._scans[:, -3:].T
        values[:, _COLLECTED] += np.log(injection_ms / _USUAL_MS)
        searched = _logistic(values[:, :_SPLIT] @ weights[:_SPLIT])
        readable = _logistic(values[:, _SPLIT:] @ weights[_SPLIT:])
        chance, age = searched * readable, np.exp(-np.abs(now_s - rt_s) / _MEMORY_S)
        values[:, :_SPLIT] *= (1 - searched)[:, None]  # now the derivatives of the chance's logarithm
        values[:, _SPLIT:] *= (1 - readable)[:, None]
        gradient = (age * (identified - chance) / (1 - chance)) @ values - (weights - _PRIOR) / _PRIOR_SD**2
        information = (values.T * (age * chance / (1 - chance))) @ values + np.diag(_PRIOR_SD**-2)
        step = np.linalg.solve(information, gradient)
        self._weights = weights + step * _LARGEST_STEP / max(np.abs(step).max(), 1.0)

    def _centred(self, values: Doubles) -> Doubles:
        values = values.copy()
        values[:, _COLLECTED] -= self._usual or 0.0
        values[:, _INTENSITY] *= values[:, _COLLECTED]
        return values


def _logistic(log_odds: Doubles) -> Doubles:
    chance: Doubles = 1 / (1 + np.exp(-np.clip(log_odds, -15, 15)))
    return chance
