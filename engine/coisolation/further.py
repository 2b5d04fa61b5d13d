"""A scan's further peptides: one ion after another, each from the peaks that the better matches leave over."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.coisolation.window import Ion, Window
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.chimeric import WORST_FIRST_EVALUE, ResidualSearch
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.residual import blind_window

WORST_EVALUE = 1.0  # a match that is expected by chance is not kept, and takes no peaks
# With `chimeric` on auto, the envelopes may cost a scan so many candidates, and so may the blind search. That is some
# milliseconds' worth, so a search in a very large space is not made several times as slow unasked.
_MOST_CANDIDATES = 500_000
_CHEAP_CANDIDATES = 250_000  # counted in the same way, which overrates a window of several daltons


def search_window(searcher: Searcher, window: Window) -> Match | None:
    """The best further match, with the others chained to it by `second`. No step asks whether a match is a decoy."""
    *_, further = window_steps(searcher, window)
    return further


def window_steps(searcher: Searcher, window: Window) -> Iterator[Match | None]:
    """The same, one search at a time. Each step gives None, and the last gives what `search_window` does."""
    search, first, settings = searcher.residual, window.first, searcher.settings
    assert search
    ions, blind = _affordable(window, settings)
    yield None
    if not (ions or blind):
        return
    rest, found, known = search.without(window.scan, first), [], {fold_isoleucine(first.peptide)}

    def is_new(match: Match) -> bool:
        return match.evalue <= WORST_EVALUE and fold_isoleucine(match.peptide) not in known

    while True:
        hits = []
        for ion in ions:
            yield None
            if (match := _best_for(ion, rest, search)) and is_new(match):
                hits.append((match, ion))
        if not hits:
            break
        best, ion = min(hits, key=lambda hit: hit[0].evalue)
        evidence = ion.share, ion.fit, ion.selected
        best.features, best.ranking = np.concatenate([best.features, evidence], dtype=np.float32), best.ranking[:2]
        found.append(best)
        known.add(fold_isoleucine(best.peptide))
        ions = [other for _, other in hits if other is not ion and not other.is_of(best)]
        if ions or blind:
            rest = search.without(rest, best)
    if blind and any(match.evalue <= WORST_FIRST_EVALUE for match in (first, *found)):
        yield None
        # With `chimeric` on, the reply may have needed this very search.
        second = None if found or window.ms1 else first.second
        match = replace(second) if second else search.blind(rest, window.blind_charges(settings))
        if match and is_new(match):
            found.append(match)
    found.sort(key=lambda match: match.evalue)
    for better, worse in pairwise(found):
        better.second = worse
    yield found[0] if found else None


def is_cheap(searcher: Searcher, window: Window) -> bool:
    """Whether no step will take much over a millisecond."""
    searched_da, blind_da = _widths_da(window, searcher.settings)
    return searcher.is_cheap(window.scan) and window.first.candidates * blind_da <= _CHEAP_CANDIDATES * searched_da


def _best_for(ion: Ion, rest: Scan, search: ResidualSearch) -> Match | None:
    """MS1 tells which peak is the monoisotopic one, so only an ion that it does not show needs `isotopes`."""
    mass_da = mass_of(ion.mz, ion.charge)
    return search.at(rest, ion.charge, mass_da, search.settings.precursor_tol.da_at(mass_da) if ion.share else None)


def _affordable(window: Window, settings: Settings) -> tuple[list[Ion], bool]:
    """The ions to search, and whether to search blind too. The first search tells how dense the candidates are."""
    ions, first = window.ions(settings), window.first
    if settings.chimeric:
        return ions, True
    searches = _MOST_CANDIDATES / max(first.candidates, 1)
    searched_da, blind_da = _widths_da(window, settings)
    kept = [ion for place, ion in enumerate(ions, 1) if ion.selected or place <= searches]
    return kept, window.ms1 is not None and blind_da <= searches * searched_da


def _widths_da(window: Window, settings: Settings) -> tuple[float, float]:
    """How wide a range of masses the first search covered, and how wide a one the blind search does."""
    searched_da = 2 * settings.precursor_tol.da_at(window.first.mass_da) * len(settings.isotopes)
    return searched_da, 2 * blind_window(window.scan)[1] * sum(window.blind_charges(settings))
