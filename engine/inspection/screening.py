"""Quick searches of the scans that are left over, which tell what deserves a full trial."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pepstream.engine.chemistry.enzymes import ENZYMES
from pepstream.engine.chemistry.modifications import Modification
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.inspection.changes import CYSTEINE, DIMETHYL_CHANNELS, MODIFICATIONS, SILAC, Change
from pepstream.engine.inspection.cleavage import enzyme_changes
from pepstream.engine.inspection.trials import Trial, Trials
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.settings import MOST_VARIABLE_KINDS, Settings

_SCANS, _PROTEINS = 150, 100
_EVALUE = 1e-3
_SAME_DA = 0.002


class Screening:
    """For the settings that gave `trial`."""

    def __init__(self, trials: Trials, database: str, settings: Settings, trial: Trial) -> None:
        self._trials, self._proteome, self._settings = trials, trials.databases[database], settings
        pairs = list(enumerate(zip(trial.scans, trial.matches, strict=True)))
        left = [(place, scan) for place, (scan, match) in pairs if not match or match.decoy or match.evalue > _EVALUE]
        self._left: list[Scan] = [scan for _, scan in left[:_SCANS]]
        covered = left[_SCANS][0] if len(left) > _SCANS else len(trial)
        self.hits = trial.first(covered).hits(_EVALUE)  # of the scans that are as good as those
        self._matches = [match for _, match in self.hits]

    def left_over(self, settings: Settings, proteome: Proteome | None = None) -> list[tuple[Scan, Match]]:
        """The good matches that other settings give to the best of the scans that are left."""
        try:
            return self._trials.search(proteome or self._proteome, settings, self._left).hits(_EVALUE)
        except InputError:  # the modifications cannot be combined with the user's
            return []

    def reagents(self) -> Iterator[Change]:
        """All are searched at once, as variable modifications that take the place of the fixed one."""
        own_da = sum(each.mass_da for each in self._settings.fixed_mod if each.fits("C"))
        others = [each for each in CYSTEINE if abs(each.fixed[0].mass_da - own_da) > _SAME_DA]
        mods = tuple(Modification(each.fixed[0].mass_da - own_da, "C", meeting="adds") for each in others)
        found = self._peptides(mods)
        for each in others:
            if (count := sum(_carries(peptide, each.fixed[0], 0) for peptide in found)) >= 2:
                own = len({match.peptide for match in self._matches if "C" in match.peptide})
                yield replace(
                    each, sign=f"{count} of the best peptides have their cysteine so, and {own} as it was set"
                )

    def modifications(self) -> Iterator[Change]:
        """Those that enough peptides have, the most frequent first."""
        settings, counts = self._settings, {}
        dimethyl = any(each.name.startswith("Dimethyl") for each in settings.fixed_mod)
        labels = DIMETHYL_CHANNELS if dimethyl else list(SILAC.values())
        for group in (labels, MODIFICATIONS):
            new = [each for each in group if not self._is_searched(each.variable[0])]
            found = self._peptides(
                tuple(mod for each in new for mod in each.variable), 2 if group is labels and dimethyl else 1
            )
            for each in new:
                counts[each] = sum(any(self._has(peptide, mod) for mod in each.variable) for peptide in found)
        for each in sorted(counts, key=counts.__getitem__, reverse=True):
            if counts[each] >= max(2, each.least_gain / 2 * len(self._matches)):
                yield each

    def enzymes(self) -> Iterator[Change]:
        """Without an enzyme, the scans are searched only in proteins that have a match, which makes it cheap."""
        settings, matches = self._settings, self._matches
        if settings.enzyme.specific_ends and matches:
            names = list(dict.fromkeys(match.proteins[0] for match in matches))[:_PROTEINS]
            few = Proteome(
                replace(each, sequence=each.sequence[:2000]) for each in map(self._proteome.__getitem__, names)
            )
            anywhere = replace(settings, enzyme=ENZYMES["none"], length=(7, 25), isotopes=(0,), max_variable_mods=1)
            matches = [*matches, *(match for _, match in self.left_over(anywhere, few) if match.evalue < _EVALUE / 10)]
        return enzyme_changes(matches, self._proteome, settings)

    def _peptides(self, mods: Sequence[Modification], most: int = 1) -> list[Peptide]:
        values = {"variable_mod": tuple(mods[:MOST_VARIABLE_KINDS]), "max_variable_mods": most, "isotopes": (0,)}
        found = self.left_over(replace(self._settings, **values)) if mods else []  # type: ignore[arg-type]
        return [Peptide.parse(proforma) for proforma in {match.proforma for _, match in found}]

    def _is_searched(self, mod: Modification) -> bool:
        searched = (*self._settings.fixed_mod, *self._settings.variable_mod)
        return any(each.meets(mod) and abs(each.own_da - mod.mass_da) < _SAME_DA for each in searched)

    def _has(self, peptide: Peptide, mod: Modification) -> bool:
        """In place of the site's fixed modification, or on top of it."""
        fixed_da = sum(each.mass_da for each in self._settings.fixed_mod if each.meets(mod))
        return _carries(peptide, mod, 0) or _carries(peptide, mod, fixed_da)


def _carries(peptide: Peptide, mod: Modification, beside_da: float) -> bool:
    sites = zip(peptide.sequence, peptide.shifts_da, strict=True)
    shifts_da = [peptide.nterm_da] if mod.terminus else [shift for letter, shift in sites if mod.fits(letter)]
    return any(abs(shift - beside_da - mod.mass_da) < _SAME_DA for shift in shifts_da)
