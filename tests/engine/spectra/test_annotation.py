import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.annotation import Annotation


def annotate(peaks, proforma="SAMPLER", charge=2, ions="by"):
    mz = sorted(peaks)
    scan = Scan(2, np.array(mz, float), np.array([peaks[each] for each in mz], np.float32))
    return Annotation(scan, Peptide.parse(proforma), charge, ions, 0.02), mz


def names(annotation, mz):
    def name(ion):
        return f"{ion['series']}{ion.get('number', '')}{'+' * ion['charge']}{ion.get('loss') or ''}"

    return {mz[ion["peak"]]: name(ion) for ion in annotation.labels()}


def test_peaks_are_named_after_their_ions():
    expected = {
        86.096: "iL+",
        131.082: "a2+",
        141.066: "b2+H2O",
        159.076: "b2+",
        175.119: "y1+",
        304.162: "y2+",
        402.208: "M++",
    }

    assert names(*annotate({**dict.fromkeys(expected, 10), 250.0: 99})) == expected


def test_an_ion_takes_the_highest_peak_within_the_tolerance():
    assert names(*annotate({175.09: 99, 175.11: 20, 175.119: 10})) == {175.11: "y1+"}


def test_a_loss_is_named_only_beside_its_ion_but_for_that_of_phosphate():
    assert names(*annotate({141.066: 10})) == {}
    assert names(*annotate({141.066: 10}, "S[+79.9663]AMPLER")) == {141.066: "b2+H3PO4"}


def test_etd_scans_get_c_and_z_ions_and_higher_charges_their_own_ladders():
    annotation, mz = annotate({176.103: 10, 159.100: 10}, charge=3, ions="cz")

    assert names(annotation, mz) == {159.100: "z1+", 176.103: "c2+"}
    assert (annotation.matched, annotation.predicted) == (2, 24)


@pytest.mark.parametrize("peaks", [{}, {175.119: 0}])
def test_a_scan_without_signal_explains_nothing(peaks):
    annotation, _ = annotate(peaks)

    assert (annotation.labels(), annotation.matched) == ([], 0)
