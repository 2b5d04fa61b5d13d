"""The failures that show in a run's scans.

Each method returns what is wrong, "" if all is well, or None if it cannot tell: an alert then stays as it is. Between
the limit that raises an alert and the one that ends it lies a gap, so that none flaps.
"""

import math
from collections.abc import Collection, Iterator, Mapping

from pepstream.engine.database.proteome import Protein
from pepstream.engine.quality.alerts.options import AlertOptions
from pepstream.engine.quality.alerts.recent import RecentScans
from pepstream.engine.quality.alerts.spray import Spray
from pepstream.engine.quality.background import is_keratin
from pepstream.engine.quality.kinds import SampleType
from pepstream.engine.quality.progress import Progress
from pepstream.engine.settings import Settings

_TYPICAL_MASS_DA = 1500
_LEAST_OFFSET_PPM = 10.0  # light fragments are some ppm off on a sound instrument
_CUTTING_OFF = frozenset({"spray_lost", "calibration_lost", "wrong_search"})  # the identifications
# These know for themselves when to be quiet; the others wait until peptides should elute.
_ALWAYS = frozenset({"spray_lost", "calibration_lost", "qc_failing"})


class Failures:
    def __init__(
        self,
        recent: RecentScans,
        options: AlertOptions,
        settings: Settings,
        proteins: Mapping[str, Protein],
        sample_type: SampleType,
    ) -> None:
        blank = sample_type == "blank"
        self.expected = Progress()  # of a QC run
        self._recent, self._options, self._settings, self._blank = recent, options, settings, blank
        tolerance_ppm = 1e6 * settings.precursor_tol.da_at(_TYPICAL_MASS_DA) / _TYPICAL_MASS_DA
        # A wide tolerance says that the instrument is not expected to be accurate.
        self._drift_ppm = options.drift_ppm or (5.0 if tolerance_ppm < 21 else 0.4 * tolerance_ppm)
        self._proteins = proteins
        self._keratins: dict[str, bool] = {}
        self._tolerance_ppm = tolerance_ppm
        self._offset_ppm: float | None = None  # while it is beyond the tolerance
        self._lost_rate = 0.0  # the share of scans that matched before they stopped to
        self._spray = Spray(recent)
        self._failing: set[str] = set()
        # Each is the name of its method.
        self._kinds = ["spray_lost", "calibration_lost", "calibration_drift", "contamination"]
        if not blank:
            self._kinds += ["empty_injection", "wrong_search"]
        if not blank and settings.enzyme.specific_ends:
            self._kinds.append("poor_digestion")
        if sample_type == "qc":
            self._kinds.append("qc_failing")

    def review(self, active: Collection[str]) -> Iterator[tuple[str, str]]:
        """Call once for each finished slice. Yields each kind that something can be said of, and its finding."""
        recent, was_cut_off = self._recent, bool(self._failing)
        for kind in self._kinds:
            due = recent.watched or kind in _ALWAYS or kind in active or self._offset_ppm
            if due and (finding := getattr(self, kind)()) is not None:
                if kind in _CUTTING_OFF:
                    (self._failing.add if finding else self._failing.discard)(kind)
                yield kind, finding
        if self._failing or was_cut_off:
            for each in recent.slices[-1 if was_cut_off else -3 :]:  # it took so long to tell
                each.failed = True

    def spray_lost(self) -> str | None:
        return self._spray.review()

    def empty_injection(self) -> str | None:
        recent = self._recent
        precursors = sum(each.ms2 - each.singly_charged for each in recent.slices[-4:])
        if recent.proven or precursors >= 20 or recent.ms1_shows_peptides:
            return ""
        # A file may hold all its MS1 scans first, or no others. They show then that there was something to select.
        ions = max(each.ms1_ions for each in recent.slices[-4:])
        if recent.watched >= 4 and recent.slices[-1].tics and precursors <= 4 and ions <= 2:
            return f"Peptides should be eluting, but 40 s gave {precursors} multiply charged precursors."
        return None

    def wrong_search(self) -> str | None:
        recent = self._recent
        if self._offset_ppm:  # the cause is known
            return None
        if recent.proven:
            return self._collapse()
        readable, hits = len(recent.readable), sum(recent.readable.values())
        if readable >= 25 and hits < 0.05 * readable:
            return f"The signal is normal, but of {readable} spectra that read as peptides {hits} found a match."
        # A BSA check or a protein standard matches only 2 to 5% of its scans, and at times none for hundreds of them.
        # A fast instrument also fragments that much background in a minute, so it takes peptides, or else patience.
        suspect = readable - hits >= 8 or recent.watched >= 18
        if suspect and recent.searched >= 600:
            share = 0.005 if len(recent.recent_peptides(2)) >= 2 else 0.015
            if recent.hits < share * recent.searched:
                return f"{recent.searched:,} scans have matched hardly better than chance."
        return None

    def _collapse(self) -> str | None:
        """Matches that stop at once while the precursors keep coming."""
        before, now = self._recent.slices[-6:-3], self._recent.slices[-2:]
        searched, hits = sum(each.searched for each in now), sum(each.hits for each in now)
        searched_before, hits_before = sum(each.searched for each in before), sum(each.hits for each in before)
        if hits >= max(5, 0.05 * searched, 0.2 * self._lost_rate * searched):
            self._lost_rate = 0.0
            if hits * searched_before >= 0.08 * hits_before * searched:
                return ""
        if not self._lost_rate:
            was_rich = hits_before >= max(40, 0.15 * searched_before) and not any(each.failed for each in before)
            if not was_rich or 3 * (now[-1].tic or 0) < max(each.tic or 0 for each in before):
                return None
            rate = hits_before / searched_before
            if searched / 2 <= 0.7 * searched_before / 3 or hits >= max(0.02, 0.08 * rate) * searched:
                return None
            self._lost_rate = rate
        share = max(hits, 0) / max(searched, 1)
        return f"With a normal signal, matches fell from {self._lost_rate:.0%} of scans to {share:.0%}."

    def calibration_lost(self) -> str | None:
        recent, limit_ppm = self._recent, max(0.9 * self._tolerance_ppm, _LEAST_OFFSET_PPM)
        offset_ppm = recent.known_ions.offset_ppm
        beside_ppm = abs((offset_ppm or 0) - self._settings.precursor_offset_ppm)  # the middle of the tolerance
        matching = all(each.many_match for each in recent.slices[-2:])
        if matching or (offset_ppm is not None and beside_ppm < 0.8 * limit_ppm):
            self._offset_ppm = None
            return ""
        if offset_ppm is None or beside_ppm < limit_ppm or not (recent.in_gradient or self._offset_ppm):
            return None
        self._offset_ppm = offset_ppm
        return (
            f"The calibration is {offset_ppm:+.0f} ppm off, so peptides miss the precursor tolerance of "
            f"{self._tolerance_ppm:.3g} ppm and are not identified."
        )

    def qc_failing(self) -> str | None:
        """By the matches and the signal so far. Peptides may come late, so the baseline is read a little earlier."""
        recent, expected = self._recent, self.expected
        if not expected.times_s or recent.rt_s is None:
            return None
        late_s = 0.05 * (expected.times_s[-1] - expected.times_s[0])
        (hits, signal), missed = expected.at(recent.rt_s - late_s), expected.at(recent.first_s)
        hits, signal = hits - missed[0], signal - missed[1]
        if hits < max(30, 0.2 * expected.hits[-1]):
            return None
        if recent.ms1_shows_peptides and not recent.has_ms2:  # a file that has all its MS1 scans first
            return None
        if recent.all_hits < 0.4 * hits:
            return f"This QC run has {max(recent.all_hits, 0):,} good matches, where its baseline had {hits:,.0f}."
        if 0 < recent.all_signal < 0.2 * signal:
            return f"This QC run has {recent.all_signal / signal:.0%} of the ion current that its baseline had."
        return "" if recent.all_hits > 0.6 * hits and not 0 < recent.all_signal < 0.4 * signal else None

    def calibration_drift(self) -> str | None:
        if self._offset_ppm:  # the few matches that are left are those with the least error
            return f"Ions of known mass are {self._offset_ppm:+.0f} ppm off; the limit is {self._drift_ppm:.3g}."
        errors = sorted(match.ppm for match in self._recent.recent_peptides(25))
        if len(errors) < 12:
            offset_ppm = self._recent.known_ions.offset_ppm
            return "" if offset_ppm is not None and abs(offset_ppm) < self._drift_ppm else None
        low, median, high = (errors[len(errors) * fifths // 10] for fifths in (2, 5, 8))
        if low > self._drift_ppm or high < -self._drift_ppm:
            return f"The median precursor error is {median:+.1f} ppm; the limit is {self._drift_ppm:.3g}."
        return "" if abs(median) < self._drift_ppm else None

    def contamination(self) -> str | None:
        options, slices, matches = self._options, self._recent.slices[-3:], self._recent.recent_peptides(30)
        if self._blank:
            return self._carry_over()
        ms2 = sum(each.ms2 for each in slices)
        polymer = min(each.polymer_share for each in slices) if len(slices) == 3 else 0.0
        singly = sum(each.singly_charged for each in slices) / ms2 if ms2 >= 100 else 0.0
        keratin = sum(self._is_keratin(each.proteins[0]) for each in matches) / max(len(matches), 30)
        signs = (
            (polymer, options.polymer_share, "of the ion current is in ladders of 44.026 Da, as from PEG"),
            (keratin, options.keratin_share, "of the recent peptides are from keratins"),
            (singly, 1.0 if 1 in self._settings.charges else 0.6, "of the precursors are singly charged"),
        )
        for share, limit, text in signs:
            if share > limit:
                return f"{share:.0%} {text}."
        return "" if all(share <= limit / 2 or limit == 1 for share, limit, _ in signs) else None

    def _carry_over(self) -> str | None:
        """Keratins, polymers and singly charged ions are all that a clean blank has, so their shares mean nothing."""
        matches = self._recent.recent_peptides(100)
        count = sum(not any(map(self._is_contaminant, match.proteins)) for match in matches)
        return f"This blank has given {count} peptides: they were carried over." if count >= 30 else None

    def _is_contaminant(self, name: str) -> bool:
        protein = self._proteins.get(name)
        return bool(protein and protein.contaminant) or self._is_keratin(name)

    def _is_keratin(self, name: str) -> bool:
        if name not in self._keratins:
            protein = self._proteins.get(name)
            self._keratins[name] = is_keratin(name, protein.description if protein else "")
        return self._keratins[name]

    def poor_digestion(self) -> str | None:
        matches, limit = self._recent.recent_peptides(100), self._options.missed_cleavage_share
        if len(matches) < 30:
            return None
        share = sum(match.missed_cleavages > 0 for match in matches) / len(matches)
        if share > limit + 3 * math.sqrt(limit * (1 - limit) / len(matches)):
            return f"{share:.0%} of the last {len(matches)} peptides have a missed cleavage; the limit is {limit:.0%}."
        return "" if share < limit else None
