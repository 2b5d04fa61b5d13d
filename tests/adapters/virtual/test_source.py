from functools import cache

import numpy as np
import pytest

from pepstream.adapters.virtual.faults import Condition, Fault
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.adapters.virtual.source import IonSource

sample = cache(lambda: Sample(make_proteome(1), 5, complexity=0.1))


def source(*faults, **condition):
    return IonSource(sample(), 0.01, faults, np.random.default_rng(0), Condition(**condition))


def peak(source):
    """The area, the mean time and the standard deviation of one ion's peak."""
    ion, times_s = len(source.apex_s) // 2, np.arange(0, 300, 0.5)
    mz = source.ions.mz[ion]
    isolated = (source.isolate(mz - 0.01, mz + 0.01, time_s) for time_s in times_s)
    flux = np.array([each[ions == ion].sum() for ions, each in isolated])
    mean_s = np.average(times_s, weights=flux)
    return flux.sum(), mean_s, np.sqrt(np.average((times_s - mean_s) ** 2, weights=flux))


def test_a_worn_column_widens_a_peak_and_keeps_its_area():
    (area, _, spread_s), (worn_area, _, worn_spread_s) = peak(source()), peak(source(peak_width=2))

    assert (worn_area / area, worn_spread_s / spread_s) == pytest.approx((1, 2), rel=0.01)


def test_the_amount_the_source_and_the_pump_scale_and_move_a_peak():
    (area, mean_s, _), (less, later_s, _) = peak(source()), peak(source(injected=0.5, transmission=0.2, late_s=7))

    assert (less / area, later_s - mean_s) == pytest.approx((0.1, 7), rel=0.01)


def test_a_fading_spray_loses_a_factor_of_ten_in_100_s():
    sound, fading = (each.isolate(400, 900, 150)[1].sum() for each in (source(), source(Fault("spray-fading", 50))))

    assert fading / sound == pytest.approx(0.1)


def test_singly_charged_noise_is_there_without_a_sample_and_faims_removes_it():
    blank = source(injected=0)
    plain, filtered = (len(blank.ms1(150, faims_v).mz) for faims_v in (None, -50))

    assert plain > 300 and filtered < plain / 3


def test_offsets_add_up():
    off = source(Fault("calibration-jump", 50), offset_ppm=4)

    assert [off.offset_ppm(now_s) - source().offset_ppm(now_s) for now_s in (40, 60)] == pytest.approx([4, 34])
