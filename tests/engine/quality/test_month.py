"""The essentials of the benchmark `quality`."""

from tests.benchmarks.quality import CARRY_OVER, FAILED_INJECTION, QC, REAL, Tally, clean_blank, month, real, slow
from tests.support import spectra


def test_a_staged_week_on_the_virtual_instrument():
    tally, wear = Tally(), slow("worn column", "peak_width_s", 3, peak_width=1.2)

    month(0, tally, [QC, QC, QC, *CARRY_OVER, clean_blank(), FAILED_INJECTION, *wear])

    assert tally.healthy == {"pass": 5}
    assert tally.sudden["failed injection"] == ["fail"]
    assert (tally.sudden["carry-over"], tally.misnamed) == (["fail"], 0)
    assert [told < 2 for told, _ in tally.slow["worn column"]] == [True]


def test_a_real_run_altered_to_fail_is_told_from_its_sound_repeats():
    tally = Tally()

    real(spectra("human-hcd")[1], 0, tally, REAL[:21])

    assert (tally.healthy["fail"], tally.healthy.total(), tally.misnamed) == (0, 9, 0)
    assert list(tally.sudden.values()) == [["fail"]] * 5
    assert [told < 3 for told, _ in tally.slow["falling signal"]] == [True]
