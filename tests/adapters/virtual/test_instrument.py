import math
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from pepstream.adapters.virtual.faults import Fault
from pepstream.adapters.virtual.instrument import Instrument, Method
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine import Decision, InputError, Proteome
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.confidence.retention import Retention, compositions
from pepstream.engine.database.proteome import Protein
from pepstream.engine.settings import Settings
from tests.support import fasta


@cache
def sample():
    return Sample(make_proteome(2), 2, seed=1)


def stretch(instrument, start_s=50, end_s=60):
    instrument.now_s = start_s
    for scan in instrument.scans():
        if scan.rt_s > end_s:
            return
        yield scan


def precursors(scans):
    return [scan.precursor.mz for scan in scans if scan.level == 2]


def test_a_seed_gives_the_same_run_and_another_seed_another():
    first, again, other = (precursors(stretch(Instrument(sample(), seed=seed))) for seed in (1, 1, 2))

    assert first == again != other


def test_a_cycle_takes_the_strongest_ions_once():
    instrument = Instrument(sample(), Method(top_n=5))
    scans = list(stretch(instrument))
    intensities = [scan.precursor.intensity for scan in scans[1:6]]
    selected = [truth.selected for truth in instrument.truth.values()]

    assert [scan.level for scan in scans[:7]] == [1, 2, 2, 2, 2, 2, 1]
    assert intensities == sorted(intensities, reverse=True) and len(set(selected)) > 0.98 * len(selected)
    assert all(b.rt_s - a.rt_s >= a.injection_ms / 1000 and (np.diff(a.mz) >= 0).all() for a, b in pairwise(scans))


def test_spectra_hold_their_peptides_ions_and_get_worse_as_ions_get_weaker():
    instrument, found = Instrument(sample()), []
    for scan in stretch(instrument, 40, 80):
        ions = instrument.source.ions
        if scan.level == 2 and not ions.shift_da[ion := instrument.truth[scan.number].selected]:
            y = Peptide.with_fixed(sample().peptides[ions.peptide[ion]], Settings().fixed_mod).fragment_mz("y")
            found.append((scan.precursor.intensity, np.mean(np.abs(scan.mz[:, None] / y - 1).min(axis=0) < 2e-5)))
    shares = [share for _, share in sorted(found)]

    assert np.mean(shares[-30:]) > max(0.6, np.mean(shares[:30]) + 0.2)
    assert any(len(truth.peptides) > 1 for truth in instrument.truth.values())


@pytest.mark.parametrize("delay_s", [0.001, 4])
def test_decisions_are_obeyed_after_the_delay(delay_s):
    instrument = Instrument(sample(), Method(delay_s=delay_s))
    instrument.now_s = 50
    instrument.receive(Decision("exclude", mz, 2, 30_000, 0, 99, "test") for mz in range(350, 1500, 10))
    last_s = max((s.rt_s for s in stretch(instrument) if s.level == 2 and s.precursor.charge == 2), default=50)

    assert 50 + delay_s - 1 < last_s < 50 + delay_s


def test_an_included_ion_goes_first_however_weak():
    ms1 = Instrument(sample()).source.ms1(50)
    instrument = Instrument(sample())
    weak = len(ms1.ions) * 2 // 3
    charge = int(instrument.source.ions.charge[ms1.ions[weak]])
    instrument.receive([Decision("include", ms1.ion_mz[weak], charge, 10, 0, 99, "test")])

    assert precursors(stretch(instrument))[0] == ms1.ion_mz[weak]


def test_retention_is_as_hard_to_predict_as_in_real_runs():
    ions = sample().ions
    apexes = {
        sample().peptides[ions.peptide[i]]: ions.apex[i]
        for i in np.flatnonzero((ions.flux > 200) & (ions.shift_da == 0))
    }
    peptides = sorted(apexes, key=apexes.get)
    model = Retention.fit(np.array([apexes[peptide] for peptide in peptides]), compositions(peptides))

    assert 0.05 < np.std(model.predict(peptides) - [apexes[peptide] for peptide in peptides]) < 0.15


def test_a_sample_can_be_drawn_from_a_fasta_file():
    proteome = Proteome.read([fasta("crap")])
    drawn = Sample(proteome, 1)

    assert all(peptide in proteome[drawn.protein_of[peptide]].sequence for peptide in drawn.peptides)
    assert max(drawn.abundance.values()) > 1e4 * min(drawn.abundance.values())
    with pytest.raises(InputError, match="trypsin leaves no peptide"):
        Sample(Proteome([Protein("tiny", "", "AK")]))


def test_a_fault_lasts_from_its_start_to_its_end():
    faults = [Fault.parse("spray-lost@52-54"), Fault.parse("stopped@56-58")]
    scans = list(stretch(Instrument(sample(), Method(top_n=2), faults=faults)))
    current = {scan.rt_s: scan.intensity.sum() for scan in scans if scan.level == 1}

    assert all((total < 0.01 * current[50]) == (52 <= rt_s < 54) for rt_s, total in current.items())
    assert not [rt_s for rt_s in current if 56 <= rt_s < 58] and max(current) > 58
    assert Fault.parse("flood") == Fault("flood", 0, math.inf)


@pytest.mark.parametrize(
    ("text", "message"), [("leak", "choose from"), ("flood@x", "write it"), ("flood@9-3", "end after")]
)
def test_a_wrong_fault_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        Fault.parse(text)
