"""The instrument's own method."""

from collections import Counter

import numpy as np

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.method import Method
from tests.adapters.virtual.test_instrument import sample, stretch


def taken(seed=0, earlier=(), **method):
    """The instrument after 15 s, and its MS2 scans, each with the true ion."""
    instrument = Instrument(sample(), Method(route="tables", **method), seed, drift=0, earlier=earlier)
    scans = [scan for scan in stretch(instrument, 50, 65) if scan.level == 2]
    return instrument, [(scan, instrument.truth[scan.number].selected) for scan in scans]


def test_the_apex_trigger_takes_ions_nearer_their_apex():
    def height(**method):
        instrument, scans = taken(top_n=100, cycle_s=1, **method)
        source = instrument.source
        return np.mean([source.change(ion, source.apex_s[ion], scan.rt_s) for scan, ion in scans if scan.rt_s > 57])

    assert height(apex_growth=1.15) > max(0.8, height() + 0.2)


def test_one_charge_of_an_ion_is_enough():
    def repeats(**method):
        instrument, scans = taken(**method)
        ions = instrument.source.ions
        return len(scans) - len({(ions.peptide[ion], ions.shift_da[ion]) for _, ion in scans})

    assert repeats(one_charge=True) < repeats() / 5


def test_a_fainter_ion_gets_a_longer_injection():
    _, scans = taken(max_injection_ms=100, precursor_ions=30_000)
    allowed_ms = np.array([np.clip(3e7 / scan.precursor.intensity, 32, 100) for scan, _ in scans])
    used_ms = np.array([scan.injection_ms for scan, _ in scans])

    assert (used_ms <= allowed_ms + 1e-9).all() and np.isclose(used_ms, allowed_ms).mean() > 0.7
    assert len(np.unique(used_ms[used_ms > 32])) > 20


def test_iterative_exclusion_leaves_out_what_an_earlier_run_fragmented():
    def shared(iterative_s):
        second, scans = taken(seed=1, earlier=first.fragmented, iterative_s=iterative_s)
        return np.mean([second.source.ions.mz[ion] in before for _, ion in scans])

    first, scans = taken()
    before = {first.source.ions.mz[ion] for _, ion in scans}

    assert shared(0) > 0.5 and shared(20) < 0.05


def test_a_fifth_of_the_picks_are_not_monoisotopic_and_a_live_source_sends_no_intensity():
    instrument, scans = taken(sends_intensity=False)
    ions = instrument.source.ions
    isotopes = Counter(round((scan.precursor.mz - ions.mz[ion]) * ions.charge[ion]) for scan, ion in scans)

    assert isotopes.keys() <= {0, 1, 2} and 0.7 < isotopes[0] / len(scans) < 0.9
    assert all(scan.precursor.intensity is None for scan, _ in scans)


def test_faims_voltages_take_turns_and_pass_different_ions():
    instrument = Instrument(sample(), Method(faims_v=(-45, -70)))
    scans = {scan.number: scan for scan in stretch(instrument)}
    high, low = (set(instrument.source.ms1(55, faims_v).ions) for faims_v in (-45, -70))

    assert [scan.faims_v for scan in scans.values() if scan.level == 1][:4] == [-45, -70, -45, -70]
    assert all(scan.faims_v == scans[scan.parent].faims_v for scan in scans.values() if scan.level == 2)
    assert len(high & low) < 0.3 * len(high | low)
