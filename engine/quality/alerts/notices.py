"""Signs, in a run's first fragment scans, that it is DIA or that the search is set up for other data."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from pepstream.engine.quality.alerts.spectra import has_tmt_reporters
from pepstream.engine.results import Result
from pepstream.engine.scan import Precursor
from pepstream.engine.settings import Settings

_LOOKS = (8, 24, 64, 256)  # after so many scans; then the count starts again, as the first may all be background
_TMT_DA = (229.163, 304.207)
_WIDE_MZ = 5.0
_ADVICE = {
    "no precursor": "Most MS2 scans come without a precursor. Check that the adapter passes its m/z on.",
    "mass out of range": "Most precursors lie outside mass-range. Check that setting, and that m/z is sent, not mass.",
    "charge out of range": "Most precursors have a charge that is not searched. Check the polarity.",
    "ion trap": "The scans are from an ion trap, but fragment-bin is narrow. Set it to auto or 1.0005.",
    "electrons": "The scans are ETD or ECD, but only b and y ions are searched. Set ions to auto.",
    "reporters": "The scans have TMT reporter ions, but the search has no TMT label. Use the preset tmt or tmtpro.",
}


class Notices:
    def __init__(self, settings: Settings) -> None:
        self._narrow_bins = settings.fragment_bin is not None and settings.fragment_bin < 0.5
        self._only_by = settings.ions == "by"
        masses = [each.mass_da for each in (*settings.fixed_mod, *settings.variable_mod)]
        self._unlabelled = not any(abs(mass - label) < 0.2 for mass in masses for label in _TMT_DA)
        self._signs: Counter[str | None] = Counter()
        self._precursors: list[Precursor] = []
        self._times_s: list[float] = []
        self._scans = 0

    def add(self, result: Result) -> list[tuple[str, str]]:
        """Take an MS2 scan. Returns the kind and the text of whatever has become clear."""
        scan, signs = result.scan, self._signs
        self._scans += 1
        signs[result.skipped and result.skipped.partition(":")[0]] += 1
        signs["ion trap"] += self._narrow_bins and scan.analyzer == "ion_trap"
        signs["electrons"] += self._only_by and scan.activation in ("etd", "ecd")
        signs["reporters"] += self._unlabelled and has_tmt_reporters(scan)
        if scan.precursor:
            self._precursors.append(scan.precursor)
        if scan.rt_s is not None:
            self._times_s.append(scan.rt_s)
        if self._scans not in _LOOKS:
            return []
        found = list(self._findings())
        if self._scans == _LOOKS[-1]:
            self._signs, self._precursors, self._times_s, self._scans = Counter(), [], [], 0
        return found

    def _findings(self) -> Iterator[tuple[str, str]]:
        if len(self._precursors) >= _LOOKS[0] and _is_dia(self._precursors):
            advice = "pepstream looks for one precursor in each scan, so it will identify little. Use a DDA method."
            yield "dia", f"This run looks like DIA: its isolation windows follow a fixed scheme. {advice}"
        if self._scans < _LOOKS[2]:
            return
        for sign, advice in _ADVICE.items():
            if self._signs[sign] > 0.7 * self._scans:
                yield "wrong_setup", advice
        times_s = self._times_s
        if len(times_s) == _LOOKS[-1] and 0 < max(times_s) - min(times_s) < len(times_s) / 500:
            yield "wrong_setup", "Retention times hardly advance. Check that the adapter sends seconds, not minutes."


def _is_dia(precursors: list[Precursor]) -> bool:
    """Windows that march in equal steps; or wide ones that come round again, or that no charge was found for."""
    half = len(precursors) / 2
    steps = Counter(round(later.mz - earlier.mz, 1) for earlier, later in pairwise(precursors))
    widths = [each.isolation[1] - each.isolation[0] for each in precursors if each.isolation]
    longest_step = max(widths) + 1 if widths else 40  # a DDA method that picks a polymer's rungs also marches
    if any(count > half and 1 <= abs(step) <= longest_step for step, count in steps.items()):
        return True
    wide = sum(width >= _WIDE_MZ for width in widths)
    distinct, charged = len({each.mz for each in precursors}), sum(bool(each.charge) for each in precursors)
    return wide > half and (distinct <= half or not charged)
