"""The way from the starting settings to the best: first any that give matches, then one improvement at a time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product

from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.errors import InputError
from pepstream.engine.inspection.accuracy import fragment_changes, precursor_change
from pepstream.engine.inspection.changes import (
    DIMETHYL,
    ISOBARIC,
    NO_LABEL,
    PHOSPHATE,
    SILAC,
    Change,
    change,
    enzyme,
    organism,
)
from pepstream.engine.inspection.screening import Screening
from pepstream.engine.inspection.signs import Signs
from pepstream.engine.inspection.trials import BEST_SCANS, Comparison, Trial, Trials
from pepstream.engine.quantities.labels import LABELS, labels_of
from pepstream.engine.search.binning import LOW_RESOLUTION_BIN
from pepstream.engine.settings import Settings

Changes = tuple[Change, ...]

# Of the best scans. Fewer matches may be only the contaminants, or the few peptides that a label missed.
_FAIR_SHARE, _GOOD_SHARE = 0.1, 0.2
_FEWEST_PEPTIDES = 3
_WITH_REPORTERS = 0.3  # of the best scans
_MOST_ROUNDS = 3
# Trypsin finds enough of Lys-C's and Arg-C's peptides to go on from.
_ENZYMES = ("trypsin", "chymotrypsin", "glu-c", "asp-n", "lys-n")


class Inquiry:
    """Every set of changes is one to `home`, the first database with the settings that hold unless beaten."""

    def __init__(self, trials: Trials, signs: Signs, home: Settings) -> None:
        self._trials, self._signs, self._home = trials, signs, home
        self._databases = list(trials.databases)

    def outcome(self, changes: Changes) -> tuple[str, Settings]:
        """The database and the settings that the changes lead to."""
        found = self._databases[0], self._home
        for each in sorted(changes, key=lambda each: bool(each.variable)):
            found = each.apply(*found)
        return found

    def trial(self, changes: Changes, count: int | None = None) -> Trial:
        return self._trials.run(*self.outcome(changes), count)

    def compare(self, new: Changes, old: Changes) -> Comparison:
        return Comparison.of(self.trial(new), self.trial(old))

    def best(self) -> Changes:
        """The changes that identify the most, each of them clearly."""
        changes = self._first_matches()
        if self.trial(changes).peptides < _FEWEST_PEPTIDES:
            return ()
        for _ in range(_MOST_ROUNDS):
            before, changes = changes, self._improved(changes)
            if changes == before:
                break
        return self.pruned(changes)

    def pruned(self, changes: Changes) -> Changes:
        """Without those that are not clearly better than the starting settings."""
        for each in changes[::-1]:
            rest = without(changes, each)
            if self.outcome(rest) == self.outcome(changes) or not self.earns(each, changes, rest):
                changes = rest
        return changes

    def earns(self, new: Change, changes: Changes, rest: Changes) -> bool:
        """Whether `changes`, which hold the new one, are enough better than the `rest`."""
        comparison = self.compare(changes, rest)
        return comparison.gain >= new.least_gain if new.least_gain < 0 else comparison.is_clear(new.least_gain)

    def _first_matches(self) -> Changes:
        """The likeliest chemistry first, each with every database and ever wider windows, until one matches well."""
        organisms: list[Changes] = [(), *((organism(name),) for name in self._databases[1:])]
        best: Changes = ()

        def found_some() -> bool:
            return self._merit(best) >= _FAIR_SHARE

        for chemistry, windows in self._guesses(found_some):
            for each in organisms:
                with suppress(InputError):  # it cannot be combined with what was given
                    if self._merit(tried := (*each, *chemistry, *windows)) > 1.1 * self._merit(best) + 0.01:
                        best = tried
            if self._merit(best) >= _GOOD_SHARE:
                break
        return best

    def _guesses(self, found_some: Callable[[], bool]) -> Iterator[tuple[Changes, Changes]]:
        """A fair number of matches rules out other labels and enzymes, but not that the sample had no enzyme."""
        seen, unseen = self._labels
        labels: list[Changes] = [(each,) for each in seen]
        yield from product([*labels, ()], self._windows(thorough=True))
        for chemistry in self._chemistries(labels or [()], unseen):
            if not found_some():
                yield from product([chemistry], self._windows(thorough=False))
        for label in labels or [()]:
            yield (*label, enzyme("none", length=(8, 18))), next(self._windows(thorough=False))

    def _merit(self, changes: Changes) -> float:
        """The share of the best scans that match. With a choice of organisms, their contaminants tell nothing."""
        database, settings = self.outcome(changes)
        if any(each.fixed or each.subject == "enzyme" for each in changes):  # a smaller index is built sooner
            shortest, longest = settings.length
            length = shortest, max(shortest, min(longest, 25))
            settings = replace(settings, missed_cleavages=min(settings.missed_cleavages, 1), length=length)
        if unspecific := not settings.enzyme.specific_ends and settings.enzyme != self._home.enzyme:
            settings = replace(settings, max_variable_mods=0, isotopes=(0,))
        trial = self._trials.run(database, settings, BEST_SCANS // 3 if unspecific else BEST_SCANS)
        if trial.peptides < _FEWEST_PEPTIDES:
            return 0.0
        if len(self._databases) == 1:
            return trial.share
        proteome, hits = self._trials.databases[database], trial.hits()
        return trial.share * (1 - 0.8 * sum(any(map(proteome.is_contaminant, m.proteins)) for _, m in hits) / len(hits))

    def _chemistries(self, labels: list[Changes], unseen: list[Change]) -> Iterator[Changes]:
        if NO_LABEL.apply("", self._home)[1] != self._home:
            yield (NO_LABEL,)
        yield from ((*label, PHOSPHATE) for label in labels)
        yield from ((SILAC[lysine], SILAC[arginine]) for lysine, arginine in (("Lys8", "Arg10"), ("Lys6", "Arg6")))
        yield from ((each,) for each in (*unseen, *DIMETHYL))
        if self._home.ions is None and any(scan.activation is None for scan in self._trials.scans):
            yield (change("activation", "by electrons, with c and z ions", ions="cz"),)
        others = [enzyme(name) for name in _ENZYMES if name != self._home.enzyme.name]
        yield from ((*label, each) for each in others for label in labels)

    @cached_property
    def _labels(self) -> tuple[list[Change], list[Change]]:
        """The isobaric labels whose reporter ions are there, and the others. Ion traps and MS3 methods show none."""
        shares = {label.name: self._signs.reporter_share(label) for label in LABELS}
        tmt, itraq = (max(shares[name] for name in kits) for kits in (("TMT", "TMTpro"), ("iTRAQ4", "iTRAQ8")))
        # Only their reporters tell TMTpro from iTRAQ8, whose masses differ by 0.002 Da.
        names = ("iTRAQ4", "iTRAQ8", "TMT") if itraq > max(tmt, _WITH_REPORTERS) else ("TMT", "TMTpro", "iTRAQ4")
        seen = [name for name in names[:2] if max(tmt, itraq) > _WITH_REPORTERS]
        sign = (
            f"{max(tmt, itraq):.0%} of the best scans have reporter ions at m/z {126 if tmt >= itraq else 114} and up"
        )
        # Where the label that was given has other reporters, the matches cannot show it to be wrong.
        belied = any(shares[each.name] < _WITH_REPORTERS / 3 for each in labels_of(self._home))
        found = [replace(ISOBARIC[name], sign=sign, least_gain=-0.05 if belied else 0.03) for name in seen]
        return found, [ISOBARIC[name] for name in names[len(seen) :]]

    def _windows(self, thorough: bool) -> Iterator[Changes]:
        """Precursor windows and fragment bins that let matches through, even if the instrument is far off."""
        near, far = (self._wide(Tolerance(100, "ppm")), self._wide(Tolerance(1.5, "Da")))
        fine, medium, coarse = (
            change("fragments", f"in bins of {width:g} m/z", fragment_bin=width)
            for width in (0.04, 0.2, LOW_RESOLUTION_BIN)
        )
        if thorough:
            yield ()
        if self._signs.sharp:
            yield near, fine
            if thorough:
                yield far, medium
        else:
            yield from ((coarse,), (far, coarse))
            if thorough:
                yield near, medium

    def _wide(self, tolerance: Tolerance) -> Change:
        return change("precursors", f"within {tolerance}", precursor_tol=tolerance, isotopes=(0,))

    def _improved(self, changes: Changes) -> Changes:
        changes = self._fragments(self._precursors(changes))
        if len(self._databases) > 1:
            changes = self._best_of(changes, map(organism, self._databases))
        changes = self._best_of(changes, (each for each in self._labels[0] if each.least_gain < 0))
        screening = Screening(self._trials, *self.outcome(changes), self.trial(changes))
        changes = self._best_of(changes, screening.enzymes())
        changes = self._best_of(changes, screening.reagents())
        for each in screening.modifications():
            changes = self._best_of(changes, [each])
        return changes

    def _best_of(self, changes: Changes, rivals: Iterable[Change]) -> Changes:
        for each in rivals:
            with suppress(InputError):  # too many kinds of variable modification
                tried = with_change(changes, each)
                if self.outcome(tried) == self.outcome(changes):
                    changes = tried if each.sign and len(tried) == len(changes) else changes
                elif self.earns(each, tried, changes) or self._supersedes(each, tried, changes):
                    changes = tried
        return changes

    def _supersedes(self, new: Change, tried: Changes, changes: Changes) -> bool:
        """What was measured takes the place of a first guess, unless that is clearly better."""
        guessed = any(each.slot == new.slot and not each.sign for each in changes)
        return guessed and bool(new.sign) and not self.compare(changes, tried).is_clear(0.05)

    def _precursors(self, changes: Changes) -> Changes:
        """The errors are measured in a wider window than the present one, which may have cut them off."""
        database, settings = self.outcome(changes)
        tolerance = settings.precursor_tol
        wider = Tolerance(min(4 * tolerance.value, 600), "ppm") if tolerance.unit == "ppm" else Tolerance(3, "Da")
        hits = self.trial(changes).hits()
        in_doubt = self.trial(changes).share < 2 * _GOOD_SHARE or precursor_change(hits, settings)
        if in_doubt and wider.da_at(1500) > tolerance.da_at(1500):
            screening = Screening(self._trials, database, settings, self.trial(changes))
            more = screening.left_over(replace(settings, precursor_tol=wider, isotopes=(0,), max_variable_mods=0))
            hits = [*screening.hits, *more]
        rest = tuple(each for each in changes if each.subject != "precursors")
        measured = precursor_change(hits, self._home)
        if rest == changes:
            return self._best_of(changes, filter(None, [measured]))
        return with_change(changes, measured) if measured else rest if len(hits) >= 5 else changes

    def _fragments(self, changes: Changes) -> Changes:
        rivals = list(fragment_changes(self.trial(changes).hits(), self.outcome(changes)[1]))
        if not rivals:
            return changes
        best = max(rivals, key=lambda each: self.compare(with_change(changes, each), changes).gain)
        if any(each.subject == "fragments" for each in changes):  # the starting bins have lost already
            tried = with_change(changes, best)
            return changes if self.compare(changes, tried).is_clear(0.05) else tried
        return self._best_of(changes, [best])


def with_change(changes: Changes, new: Change) -> Changes:
    """In place of any that it rules out."""
    if any(each.slot == new.slot for each in changes):
        return tuple(new if each.slot == new.slot else each for each in changes)
    return *changes, new


def without(changes: Changes, gone: Change) -> Changes:
    return tuple(each for each in changes if each.slot != gone.slot)
