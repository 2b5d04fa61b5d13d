import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.methods.sequest.search import sp_1994
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.annotation import Annotation
from pepstream.engine.spectra.sp import sp
from tests.engine.methods.synthetic import proteome_of, scan_of

SEQUENCE = "LVNELTEFAHCK"


def test_sp_by_hand():
    scan = Scan(2, np.array([159.076, 175.119, 250.0, 304.162]), np.array([4, 25, 100, 64], np.float32))

    # The roots are scaled to 100; three of twelve ions match, and one follows another.
    assert sp(scan, Peptide.parse("SAMPLER"), 2, 0.02, "by") == pytest.approx((20 + 50 + 80) * 3 * 1.075 / 12)


@pytest.mark.parametrize("heights", [[], [0]])
def test_a_scan_without_signal_has_no_sp(heights):
    scan = Scan(2, np.full(len(heights), 175.119), np.array(heights, np.float32))

    assert sp(scan, Peptide.parse("SAMPLER"), 2, 0.02, "by") == 0


@pytest.mark.parametrize("charge", [1, 2, 3, 5])
@pytest.mark.parametrize(("fragment_bin", "ions"), [(0.02, "by"), (1.0005, "by"), (1.0005, "cz"), (0.02, "bycz")])
def test_the_search_gives_the_same_sp(fragment_bin, ions, charge):
    """It does so in a kernel of its own."""
    searcher = Searcher(proteome_of(P=SEQUENCE), Settings.parse({"fragment-bin": fragment_bin, "ions": ions}))
    scans = [scan_of(SEQUENCE, charge, noise) for noise in (20, 300, 600, 900, 1500)]
    found = [(scan, match) for scan in scans if (match := searcher.search(scan))]
    assert found
    for scan, match in found:
        features, peptide = dict(zip(FEATURE_NAMES, match.features, strict=True)), Peptide.parse(match.proforma)
        assert sp(scan, peptide, charge, fragment_bin, ions) == pytest.approx(features["sp"], rel=1e-5)
        assert Annotation(scan, peptide, charge, ions[:2], fragment_bin).predicted == features["ions_total"]


def test_the_search_of_1994_gives_its_own_sp():
    settings, scan = Settings.parse({"scoring": "sequest-1994"}), scan_of(SEQUENCE, analyzer="orbitrap")

    match = Searcher(proteome_of(P=SEQUENCE), settings).search(scan)

    assert sp_1994(scan, SEQUENCE, 2, settings) == pytest.approx(match.features[FEATURE_NAMES.index("sp")])
