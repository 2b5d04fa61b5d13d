"""The failures that show in a run's scans.

Each method returns what is wrong, "" if all is well, or None if it cannot tell: an alert then stays as it is. Between
the limit that raises an alert and the one that ends it lies a gap, so that none flaps.
"""

import math
import re
from collections.abc import Mapping

from pepstream.engine.database.proteome import Protein
from pepstream.engine.quality.alerts.options import AlertOptions
from pepstream.engine.quality.alerts.recent import RecentScans
from pepstream.engine.quality.kinds import SampleType
from pepstream.engine.quality.progress import Progress
from pepstream.engine.settings import Settings

_KERATIN = re.compile(r"(?:^|[|_])(?:K1[CHM]|K2[2CM]|KRT|KR[ABH]B?\d)|\b[Kk]eratin\b")  # names, or a description
_TYPICAL_MASS_DA = 1500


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
        self.expected = Progress()
        self._recent, self._options, self._settings, self._blank = recent, options, settings, blank
        tolerance_ppm = 1e6 * settings.precursor_tol.da_at(_TYPICAL_MASS_DA) / _TYPICAL_MASS_DA
        # A wide tolerance says that the instrument is not expected to be accurate.
        self._drift_ppm = options.drift_ppm or (5.0 if tolerance_ppm < 21 else 0.4 * tolerance_ppm)
        self._proteins = proteins
        self._keratins: dict[str, bool] = {}
        self._lost_tic: float | None = None  # what the ion current was before it fell
        self.kinds = ["spray_lost", "calibration_drift", "contamination"]  # each is the name of its method
        if not blank:
            self.kinds += ["empty_injection", "wrong_search"]
        if sample_type == "qc":
            self.kinds.append("qc_failing")
        if settings.enzyme.specific_ends:
            self.kinds.append("poor_digestion")

    def spray_lost(self) -> str | None:
        slices = self._recent.slices
        measured = [each for each in slices[-14:] if each.tic is not None]
        # At another FAIMS voltage, as in a lead-in, the ion current has another level.
        tics = [each.tic or 0.0 for each in measured if each.faims_v & measured[-1].faims_v]
        if len(tics) < 4:
            return None
        # The lower quartile, so that the end of a tall peak is not taken for a fall.
        before = self._lost_tic or sorted(tics[:-2])[(len(tics) - 2) // 4]
        if 10 * max(tics[-2:]) < before:
            self._lost_tic = before
            return f"The ion current has fallen to {max(tics[-2:]) / before:.1%} of what it was."
        if self._lost_tic and 3 * tics[-1] < before:
            return None
        self._lost_tic = None
        falls = sum(each.tenfold_falls for each in slices[-3:])
        if falls >= 4:
            return f"The spray is unstable: the ion current fell tenfold {falls} times in 30 s."
        return None if falls else ""

    def empty_injection(self) -> str | None:
        recent = self._recent
        precursors = sum(each.ms2 - each.singly_charged for each in recent.slices[-4:])
        if recent.proven or precursors >= 20:
            return ""
        if recent.watched > 4 and recent.has_ms1 and precursors <= 4:
            return f"Peptides should be eluting, but 40 s gave {precursors} multiply charged precursors."
        return None

    def wrong_search(self) -> str | None:
        recent = self._recent
        if recent.proven:
            return self._collapse()
        readable, hits = len(recent.readable), sum(recent.readable.values())
        if readable >= 25 and hits < 0.05 * readable:
            return f"The signal is normal, but of {readable} spectra that read as peptides {hits} found a match."
        # A BSA check or a protein standard matches only 2 to 5% of its scans, and at times none for hundreds of them.
        # A fast instrument also fragments that much background in a minute, so it takes peptides, or else patience.
        suspect = readable - hits >= 8 or recent.watched >= 18
        if suspect and recent.searched >= 600 and recent.hits < 0.005 * recent.searched:
            return f"{recent.searched:,} scans have matched no better than chance."
        return None

    def _collapse(self) -> str | None:
        """Matches that stop at once while the precursors keep coming."""
        before, now = self._recent.slices[-6:-3], self._recent.slices[-2:]
        searched, hits = sum(each.searched for each in now), sum(each.hits for each in now)
        if hits >= max(5, 0.05 * searched):
            return ""
        searched_before, hits_before = sum(each.searched for each in before), sum(each.hits for each in before)
        was_rich = hits_before >= max(60, 0.15 * searched_before)
        if not was_rich or 3 * (now[-1].tic or 0) < max(each.tic or 0 for each in before):
            return None
        if searched / 2 > 0.7 * searched_before / 3 and hits < 0.02 * searched:
            return f"The signal is normal, but matches fell from {hits_before / searched_before:.0%} of scans to none."
        return None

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
        if recent.all_hits < 0.4 * hits:
            return f"This QC run has {max(recent.all_hits, 0):,} good matches, where its baseline had {hits:,.0f}."
        if 0 < recent.all_signal < 0.2 * signal:
            return f"This QC run has {recent.all_signal / signal:.0%} of the ion current that its baseline had."
        return "" if recent.all_hits > 0.6 * hits and not 0 < recent.all_signal < 0.4 * signal else None

    def calibration_drift(self) -> str | None:
        errors = sorted(match.ppm for match in self._recent.recent_peptides(25))
        if len(errors) < 12:
            return None
        low, median, high = (errors[len(errors) * fifths // 10] for fifths in (2, 5, 8))
        if low > self._drift_ppm or high < -self._drift_ppm:
            return f"The median precursor error is {median:+.1f} ppm; the limit is {self._drift_ppm:.3g}."
        return "" if abs(median) < self._drift_ppm else None

    def contamination(self) -> str | None:
        options, slices, matches = self._options, self._recent.slices[-3:], self._recent.recent_peptides(30)
        if self._blank and len(matches) >= 30:
            return f"This blank gave {len(matches)} peptides in a short time: they were carried over."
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

    def _is_keratin(self, name: str) -> bool:
        if name not in self._keratins:
            protein = self._proteins.get(name)
            text = f"{name} {protein.description if protein else ''}"
            likely = "eratin" in text or "K1" in text or "K2" in text or "KR" in text  # the pattern is slow
            self._keratins[name] = likely and bool(_KERATIN.search(text))
        return self._keratins[name]

    def poor_digestion(self) -> str | None:
        matches, limit = self._recent.recent_peptides(100), self._options.missed_cleavage_share
        if len(matches) < 30:
            return None
        share = sum(match.missed_cleavages > 0 for match in matches) / len(matches)
        if share > limit + 3 * math.sqrt(limit * (1 - limit) / len(matches)):
            return f"{share:.0%} of the last {len(matches)} peptides have a missed cleavage; the limit is {limit:.0%}."
        return "" if share < limit else None
