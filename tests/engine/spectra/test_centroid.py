import numpy as np
import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.spectra.centroid import centroid
from tests.support import shared


def profile(peaks, width=0.004):
    mz = 500 + 0.003 * np.arange(1000) ** 1.02  # steps that grow, as an Orbitrap's do
    return mz, sum(top * np.exp(-0.5 * ((mz - at) / width) ** 2) for at, top in peaks).astype(np.float32)


def test_peak_between_two_points_is_found_at_its_true_place():
    mz, intensity = centroid(*profile([(500.50123, 1000), (502.0071, 10)]))

    assert mz == pytest.approx([500.50123, 502.0071], abs=1e-6)
    assert intensity == pytest.approx([1000, 10], rel=0.1)


def test_overlapping_peaks_are_parted_at_their_valley():
    mz, _ = centroid(*profile([(501.0, 1000), (501.016, 700)]))

    assert mz == pytest.approx([501.0, 501.016], abs=3e-4)


def test_zeros_that_a_converter_left_out_change_nothing():
    mz, intensity = profile([(500.5, 1000), (501.5, 30)])

    assert centroid(mz[intensity > 5], intensity[intensity > 5])[0] == pytest.approx([500.5, 501.5], abs=1e-6)


def test_flat_top_gives_one_peak_and_a_lone_point_stays():
    mz, intensity = centroid(100 + 0.1 * np.arange(9), np.array([0, 1, 5, 5, 1, 0, 0, 3, 0], np.float32))

    assert mz == pytest.approx([100.25, 100.7])
    assert intensity.tolist() == [5, 3]


@pytest.mark.parametrize("points", [0, 1, 2, 5])
def test_scan_without_signal_has_no_peaks(points):
    mz, intensity = centroid(100 + 0.1 * np.arange(points), np.zeros(points, np.float32))

    assert (mz.size, mz.dtype, intensity.dtype) == (0, np.float64, np.float32)


@pytest.mark.parametrize(
    "file", ["mzml/thermo_small_centroid.mzML", "mzml/thermo_faims.mzML", "mzml/thermo_tmt_ms3.mzML"]
)
def test_centroids_mislabelled_as_a_profile_come_back_unharmed(file):
    for scan in read_scans(shared(f"formats/{file}")):
        if scan.level == 2:
            assert centroid(scan.mz, scan.intensity)[0].tolist() == scan.mz.tolist()


@pytest.mark.parametrize("file", ["mzml/thermo_profile.mzML.gz", "mzml/waters.mzML"])
def test_real_profile_shrinks_to_ascending_peaks_with_the_same_base_peak(file):
    for scan in read_scans(shared(f"formats/{file}")):
        mz, intensity = centroid(scan.mz, scan.intensity)

        assert mz.size < scan.mz.size / 3
        assert (np.diff(mz) > 0).all()
        assert mz[intensity.argmax()] == pytest.approx(scan.mz[scan.intensity.argmax()], abs=0.05)
