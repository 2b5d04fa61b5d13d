"""SPS-MS3 scans: which MS2 scan each belongs to, and how many of its notches that scan's match explains."""

from collections.abc import Sequence

import numpy as np

from pepstream.engine.chemistry.peptide import Peptide, fragment_charges
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.matching import highest_peaks

_SAME_MZ = 0.01


def parent_of(ms3: Scan, earlier: Sequence[Scan]) -> int | None:
    """The place of an MS3's MS2 scan among the recent ones.

    It is the one that `parent` names. Without that, it is the latest with the same precursor, or else the only one
    that has a peak at every notch.
    """
    places = range(len(earlier) - 1, -1, -1)
    if ms3.parent is not None:
        for place in places:
            if earlier[place].number == ms3.parent:
                return place
    listed = [ion.mz for ion in (ms3.precursor, *ms3.further_precursors) if ion]
    for place in places:
        if (ion := earlier[place].precursor) and listed and abs(ion.mz - listed[0]) <= _SAME_MZ:
            return place
    if not listed or ms3.parent is not None:
        return None
    holders = [place for place in places[:40] if (highest_peaks(earlier[place], np.array(listed), _SAME_MZ) >= 0).all()]
    return holders[0] if len(holders) == 1 else None


def notches_of(ms3: Scan, ms2: Scan) -> list[float]:
    """The m/z of the fragments that were isolated. Some sources give only one, as the precursor."""
    ions = ms3.further_precursors or ((ms3.precursor,) if ms3.precursor else ())
    return [ion.mz for ion in ions if not ms2.precursor or abs(ion.mz - ms2.precursor.mz) > _SAME_MZ]


def explained_share(notches: Sequence[float], match: Match, tolerance_mz: float) -> float | None:
    """The share of the notches that lie at a b or y ion of the match. None if there are none."""
    if not notches:
        return None
    peptide = Peptide.parse(match.proforma)
    ions = np.concatenate([peptide.fragment_mz(series, z) for series in "by" for z in fragment_charges(match.charge)])
    return float((np.abs(np.array(notches)[:, None] - ions) <= tolerance_mz).any(axis=1).mean())
