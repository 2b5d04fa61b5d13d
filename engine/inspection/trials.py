"""Trial searches of a few scans, and the test of whether one is clearly better than another."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from pepstream.engine.arrays import Bools, Bytes, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mass_of
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.compiled.kernels import Records
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.alphabet import make_alphabet
from pepstream.engine.index.cache import Index, padded_text
from pepstream.engine.index.entries import CELLS_PER_DA, TICKS_PER_DA
from pepstream.engine.index.partial import count_by_cell, partial_index
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.exhaustive import ExhaustiveSearch
from pepstream.engine.search.precursor import Skipped, charges_to_try
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.search.space import make_combinations
from pepstream.engine.settings import Settings

CONFIDENT_EVALUE, STRONG_EVALUE = 0.01, 1e-4
BEST_SCANS = 200  # how well settings fit is judged on these
_MOST_ENTRIES = 16_000_000  # in a trial's index: 128 MB
_KEPT_ENTRIES = 24_000_000  # in the indexes that are kept for later trials
_SURE = 3.0  # standard deviations: a chance of about one in a thousand
_OF_THE_INSTRUMENT = ("precursor_tol", "isotopes", "precursor_offset_ppm", "fragment_bin", "fragment_offset_ppm")
_kept_alphabet = lru_cache(32)(make_alphabet)


@dataclass(frozen=True)
class Trial:
    """The best match of each scan. Where the index would be too large, only the first scans are searched."""

    scans: Sequence[Scan]
    matches: Sequence[Match | None]

    def __len__(self) -> int:
        return len(self.matches)

    def first(self, count: int) -> "Trial":
        return Trial(self.scans[:count], self.matches[:count])

    def hits(self, evalue: float = CONFIDENT_EVALUE) -> list[tuple[Scan, Match]]:
        """The targets with so low an E-value."""
        pairs = zip(self.scans, self.matches, strict=True)
        return [(scan, match) for scan, match in pairs if match and not match.decoy and match.evalue <= evalue]

    @cached_property
    def count(self) -> int:
        """The confident targets less the confident decoys, which stand for as many wrong targets."""
        return max(sum(-1 if each.decoy else 1 for each in self._confident), 0)

    @cached_property
    def peptides(self) -> int:
        """The same, by distinct peptides."""
        return max(sum({each.peptide: -1 if each.decoy else 1 for each in self._confident}.values()), 0)

    @property
    def share(self) -> float:
        """Of the best scans, how many match. Where most spectra are poor, only the very best count."""
        return max(best.count / max(len(best), 1) for best in map(self.first, (BEST_SCANS // 3, BEST_SCANS)))

    @property
    def _confident(self) -> list[Match]:
        return [each for each in self.matches if each and each.evalue <= CONFIDENT_EVALUE]


@dataclass(frozen=True)
class Comparison:
    """Two trials, on the scans that both have searched."""

    new: Trial
    old: Trial

    @classmethod
    def of(cls, new: Trial, old: Trial) -> "Comparison":
        return cls(new.first(len(old)), old.first(len(new)))

    @cached_property
    def gain(self) -> float:
        """As a share of what the old one is worth."""
        return sum(self._gains) / max(sum(map(_worth, self.old.matches)), 1)

    def is_clear(self, least_gain: float) -> bool:
        """Whether the new one gains so much, and not by chance.

        Either its gains outweigh its losses in a paired test, in which a peptide's n scans count as √n. Or it has
        several strong matches where the old one had nothing, and few the other way round.
        """
        differences = self._by_peptide()
        paired = sum(differences) > _SURE * math.sqrt(sum(each**2 for each in differences))
        won, lost = _only_in(self.new, self.old), _only_in(self.old, self.new)
        return self.gain >= least_gain and (paired or won[False] >= 3 + 3 * (lost[False] + won[True]))

    @property
    def counts(self) -> tuple[int, int]:
        """The confident matches of the new one and of the old. One that both have counts for both, or for neither."""
        pairs = zip(self.new.matches, self.old.matches, strict=True)
        alike = [new if new and old and _same(new, old) else old for new, old in pairs]
        return self.new.count, Trial(self.old.scans, alike).count

    def __str__(self) -> str:
        return "of {:,} scans {:,} match this way, and {:,} otherwise".format(len(self.new), *self.counts)

    @cached_property
    def _gains(self) -> list[float]:
        """By scan. More candidates raise the same match's E-value, but that is no loss: rescoring makes up for it."""
        pairs = zip(self.new.matches, self.old.matches, strict=True)
        return [0 if new and old and _same(new, old) else _worth(new) - _worth(old) for new, old in pairs]

    def _by_peptide(self) -> list[float]:
        sums: dict[str, float] = {}
        for gain, *both in zip(self._gains, self.new.matches, self.old.matches, strict=True):
            if gain:
                peptide = min(filter(None, both), key=lambda match: match.evalue).peptide
                sums[peptide] = sums.get(peptide, 0) + gain
        return [total / math.sqrt(max(abs(total), 1)) for total in sums.values()]


def _same(one: Match, other: Match) -> bool:
    return one.proforma == other.proforma and math.isclose(one.xcorr, other.xcorr, rel_tol=1e-3)


def _worth(match: Match | None) -> float:
    """From 0 at an E-value of 0.3 to 1 at 0.001. A decoy's is negative, so that chance matches cancel."""
    if match is None:
        return 0.0
    return (-1 if match.decoy else 1) * min(max((-math.log10(match.evalue) - 0.5) / 2.5, 0), 1)


def _only_in(one: Trial, other: Trial) -> Counter[bool]:
    """The distinct peptides that match strongly in one, where the other has nothing; by whether they are decoys."""
    pairs = zip(one.matches, other.matches, strict=True)
    found = {
        fold_isoleucine(match.peptide): match.decoy
        for match, rival in pairs
        if match and match.evalue <= STRONG_EVALUE and _worth(rival) <= 0
    }
    return Counter(found.values())


@dataclass
class _Digest:
    """A database under one enzyme and one set of fixed modifications. Its index serves any variable ones."""

    text: Bytes
    counts: Ints | None = None  # by cell; None if `index` is whole
    cells: Bools | None = None  # that `index` holds
    index: Index | None = None


class Trials:
    """Searches `scans`, the best first, with any database and settings. No index is written to disk."""

    def __init__(self, scans: Sequence[Scan], databases: Mapping[str, Proteome], searcher: Searcher | None) -> None:
        self.scans, self.databases = scans, databases
        self._digests: dict[object, _Digest] = {}
        self._found: dict[tuple[str, Settings], tuple[int, Trial]] = {}  # with how many scans were asked for
        self._searcher = searcher
        if searcher and searcher.index:
            self._digests[_key(searcher.proteome, searcher.settings)] = _Digest(
                searcher.index.text, index=searcher.index
            )

    def run(self, database: str, settings: Settings, count: int | None = None) -> Trial:
        """Search the first `count` scans, or all. No search is made twice."""
        scans, (asked, done) = self.scans[:count], self._found.get((database, settings), (0, Trial((), ())))
        if asked < len(scans) and len(done) == asked:  # or else the index had no room for more
            more = self.search(self.databases[database], settings, scans[asked:])
            done = Trial([*done.scans, *more.scans], [*done.matches, *more.matches])
            self._found[database, settings] = len(scans), done
        return done.first(len(scans))

    def search(self, proteome: Proteome, settings: Settings, scans: Sequence[Scan]) -> Trial:
        """Any proteins and any scans."""
        searcher = self._searcher
        if searcher and searcher.proteome is proteome and searcher.settings == settings:
            first = searcher.first
        else:
            index, count = self._index(proteome, settings, scans)
            if not len(index.entries):
                return Trial(scans[:count], [None] * count)
            index, scans = replace(index, alphabet=_alphabet(settings)), scans[:count]
            first = ExhaustiveSearch(proteome, settings, index, trial=True).first
        matches: list[Match | None] = [None] * len(scans)
        for place, scan in enumerate(scans):
            with suppress(Skipped):
                matches[place] = first(scan)
        return Trial(scans, matches)

    def _index(self, proteome: Proteome, settings: Settings, scans: Sequence[Scan]) -> tuple[Index, int]:
        """An index, and how many of the scans it serves."""
        key, alphabet = _key(proteome, settings), _alphabet(replace(settings, variable_mod=()))
        if (digest := self._digests.pop(key, None)) is None:
            text = padded_text(proteome)
            digest = _Digest(text, count_by_cell(text, alphabet, settings.mass_range[1]))
        count = len(scans)
        if (counts := digest.counts) is not None:
            cells = np.ones(len(counts), bool)
            if counts.sum() <= _MOST_ENTRIES:
                digest.counts = None
            else:
                cells, count = _cells_for(scans, settings, counts)
            if digest.cells is None or (cells & ~digest.cells).any():
                digest.index = None
                self._make_room(int(counts[cells].sum()))
                digest.cells, digest.index = cells, partial_index(digest.text, alphabet, counts, cells)
        self._digests[key] = digest
        assert digest.index
        return digest.index, count

    def _make_room(self, entries: int) -> None:
        """Drop the indexes that were used the longest ago. The caller's costs nothing to keep."""
        for key, digest in reversed(list(self._digests.items())):
            if digest.index and digest.cells is not None:
                entries += len(digest.index.entries) + len(digest.cells)
                if entries > _KEPT_ENTRIES:
                    del self._digests[key]


def _alphabet(settings: Settings) -> Records:
    return _kept_alphabet(replace(settings, **{name: getattr(Settings, name) for name in _OF_THE_INSTRUMENT}))


def _key(proteome: Proteome, settings: Settings) -> object:
    rules = settings.enzyme, settings.missed_cleavages, settings.clip_methionine, settings.length
    return proteome.digest, *rules, settings.mass_range, settings.fixed_mod


def _cells_for(scans: Sequence[Scan], settings: Settings, counts: Ints) -> tuple[Bools, int]:
    """The cells that hold all candidates of as many of the first scans as an index has room for, and their number."""
    shifts_da = make_combinations(settings)["ticks"][:, None] / TICKS_PER_DA
    shifts_da = (shifts_da + ISOTOPE_STEP_DA * np.array(settings.isotopes)).ravel()
    cells, entries = np.zeros(len(counts), bool), 0
    for place, scan in enumerate(scans):
        assert scan.precursor
        mz, windows = scan.precursor.mz / (1 + settings.precursor_offset_ppm * 1e-6), []
        with suppress(Skipped):
            for mass_da in (mass_of(mz, charge) for charge in charges_to_try(scan, settings)):
                reach_da = settings.precursor_tol.da_at(mass_da + 2) + 1e-4
                ends = (mass_da - shifts_da[:, None] + [-reach_da, reach_da]).clip(0) * CELLS_PER_DA
                windows += [np.arange(low, min(high + 1, len(cells))) for low, high in ends.astype(int).tolist()]
        new = np.unique(np.concatenate([np.empty(0, int), *windows]))
        entries += int(counts[new[~cells[new]]].sum())
        if entries > _MOST_ENTRIES:
            return cells, place
        cells[new] = True
    return cells, len(scans)
