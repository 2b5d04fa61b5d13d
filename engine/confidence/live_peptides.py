"""The peptides that passed while a run went on, and which of them have to be withdrawn."""

from typing import Any

import numpy as np

from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.confidence.inference import BestPsms, peptide_key
from pepstream.engine.confidence.online_fdr import BINS, bin_of
from pepstream.engine.confidence.qvalues import EVALUE
from pepstream.engine.results import Match

_MOST_CHECKED = 128  # peptides in one call of `withdraw`, which must not delay a reply
_SHARDS = 64  # one dict of all peptides would take milliseconds to grow
_NO_FEATURES = np.empty(0, np.float32)

# The best score, the best significance, the spectra that passed, whether the peptide stands accepted, and the
# essentials of its best match. Plain tuples are quick to pickle, and the garbage collector stops visiting them.
_Entry = tuple[float, float, int, bool, tuple[Any, ...]]


class LivePeptides:
    """Targets and decoys. Of each one's best match, the features, ranking, sites and second peptide are not kept."""

    def __init__(self) -> None:
        self.spectra = 0
        self._shards: list[dict[str, _Entry]] = [{} for _ in range(_SHARDS)]
        # Accepted peptides by the bin of their score, and of their significance. One that has gained a better spectrum
        # moves only when the cut-off reaches it.
        self._bins: tuple[list[list[str]], ...] = tuple([[] for _ in range(BINS)] for _ in range(2))

    def add(self, match: Match, score: float, significance: float, accepted: bool) -> None:
        """Count a match that passed. `accepted` makes its peptide stand, until `withdraw` gives it."""
        self.spectra += 1
        key = peptide_key(match)
        shard = self._shards[len(key) % _SHARDS]
        if (known := shard.get(key)) is None:
            stood = False
            shard[key] = score, significance, 1, accepted, _essentials(match)
        else:
            best_score, best_significance, spectra, stood, essentials = known
            if score > best_score:
                essentials = _essentials(match)
            else:
                score = best_score
            if best_significance > significance:
                significance = best_significance
            shard[key] = score, significance, spectra + 1, stood or accepted, essentials
        if accepted and not stood:
            by_score, by_significance = self._bins
            by_score[bin_of(score)].append(key)
            by_significance[bin_of(significance)].append(key)

    def withdraw(self, rule: str, cut_off: int) -> list[Match]:
        """The standing peptides whose bin under `rule` is `cut_off` or worse. Of very many, the weakest few."""
        measure = int(rule == EVALUE)
        bins, matches, checked = self._bins[measure], [], 0
        for keys in filter(None, reversed(bins[cut_off:])):
            while keys and checked < _MOST_CHECKED:
                key, checked = keys.pop(), checked + 1
                shard = self._shards[len(key) % _SHARDS]
                score, significance, spectra, stands, essentials = shard[key]
                if stands and (place := bin_of(significance if measure else score)) < cut_off:
                    bins[place].append(key)
                elif stands:
                    shard[key] = score, significance, spectra, False, essentials
                    matches.append(_match(essentials))
        return matches

    def __len__(self) -> int:
        return sum(map(len, self._shards))

    def __contains__(self, match: Match) -> bool:
        key = peptide_key(match)
        return key in self._shards[len(key) % _SHARDS]

    def stands(self, match: Match) -> bool:
        """Whether the match's peptide was accepted, and has not been withdrawn."""
        key = peptide_key(match)
        known = self._shards[len(key) % _SHARDS].get(key)
        return known is not None and known[3]

    def best_psms(self, enzyme: Enzyme, other: "LivePeptides") -> BestPsms:
        """Of the peptides here and in `other` together."""
        entries: list[_Entry] = []
        for own, others in zip(self._shards, other._shards, strict=True):
            both = {key: _joined(own[key], others[key]) for key in own.keys() & others.keys()}
            entries += (own | others | both).values()
        scores, significance, spectra = np.array([entry[:3] for entry in entries]).reshape(-1, 3).T
        matches = [_match(entry[-1]) for entry in entries]
        return BestPsms(matches, [enzyme] * len(entries), scores, significance, spectra.astype(np.int64))


def _joined(one: _Entry, other: _Entry) -> _Entry:
    best = one if one[0] >= other[0] else other
    return best[0], max(one[1], other[1]), one[2] + other[2], one[3] or other[3], best[4]


def _essentials(m: Match) -> tuple[Any, ...]:
    """The fields before `features`, in order."""
    named = m.peptide, m.proforma, m.charge, m.proteins, m.decoy
    return *named, m.xcorr, m.delta_cn, m.evalue, m.mass_da, m.ppm, m.isotope, m.missed_cleavages, m.candidates


def _match(essentials: tuple[Any, ...]) -> Match:
    values: tuple[Any, ...] = (*essentials, _NO_FEATURES)
    return Match(*values)
