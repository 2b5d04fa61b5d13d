"""The guide's glue and the C# library between the real service and the virtual instrument, through StandIn.cs."""

from base64 import b64encode
from itertools import takewhile

import numpy as np
import pytest

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.picking import Order
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.scan import Scan
from pepstream.service.simulation.experiment import TUNED
from pepstream.service.store.reader import Store
from tests.adapters.csharp.thermo import PARAMETERS, header_and_trailer, level_and_mz, maps
from tests.adapters.synthetic import proteome, scans, searcher, unused_address
from tests.serving import in_thread, wait_until

START_S, LATE_S, AWAY_S, END_S = 15, 25, 40, 46
REQUESTED_MS = 123
POLICY = f"""
from pepstream.engine import Decision, Policy

class Faintest(Policy):
    '''Asks for the faintest ions of each MS1 scan. Later in the run its requests are 10 s old.'''

    def on_ms1_scan(self):
        scan = self.run.tracker.latest
        rt_s = scan.rt_s - 10 * (scan.rt_s > {LATE_S})
        for ion in sorted(scan.envelopes[scan.envelopes["charge"] == 2], key=lambda ion: ion["height"])[:4]:
            keys = dict(injection_ms={REQUESTED_MS}, parent=scan.number)
            yield Decision("include", ion["mz"], 2, 10, rt_s, rt_s + 3, "faintest: so", **keys)
"""


def arrive(stand_in, scan, access_id=-1):
    """Returns the values of the scan that the instrument has begun meanwhile, if that is a custom one."""
    mz = scan.precursor and scan.precursor.mz
    header, trailer = header_and_trailer(scan.level, scan.number, scan.rt_s, scan.injection_ms, mz, access_id)
    if mz and access_id == -1:
        trailer = f"Monoisotopic M/Z:={mz}|Charge State:={scan.precursor.charge}"
    peaks = b64encode(np.column_stack([scan.mz, scan.intensity]).tobytes()).decode()
    return next(iter(maps(stand_in("ended", header, trailer, peaks))), None)


class Steered:
    """The virtual instrument, which takes the stand-in's custom scans, or else its method's MS1 scan."""

    def __init__(self, stand_in):
        self.stand_in, self.values, self.taken = stand_in, None, []
        self.instrument = Instrument(Sample(proteome(), 1))
        self.instrument.now_s, self.instrument._control = START_S, self
        self._scans = self.instrument.scans()

    def next_order(self, now_s):
        level, mz = level_and_mz(self.values) if self.values else (1, None)
        return Order(level, None, mz or 0.0, 0, float(self.values["MaxIT"]) if mz else 0.0)

    def survey(self, *_):
        pass

    def run_until(self, end_s, answered):
        while self.instrument.now_s < end_s:
            scan, values = next(self._scans), self.values
            self.taken.append((scan, values))
            self.values = arrive(self.stand_in, scan, values["id"] if values else -1)
            if answered and scan.level == 2:  # the instrument's clock stands still while the service works
                assert self.stand_in("await") == "True"

    def injections_ms(self, start_s, end_s):
        return [
            float(values["MaxIT"]) for scan, values in self.taken if scan.level == 2 and start_s < scan.rt_s < end_s
        ]


@pytest.mark.parametrize("family", ["Tribrid", "Exploris"])
def test_the_loop_takes_requests_and_goes_on_by_top_n_when_the_service_is_late_or_away(stand_in, tmp_path, family):
    (tmp_path / "faintest.py").write_text(POLICY)
    policies, steered = {"feedback": {"faintest": {"class": "faintest.py:Faintest"}}}, Steered(stand_in)
    with in_thread(tmp_path, searcher(), sections=policies) as service:
        stand_in("begin", service.scans, stand_in.spool, family, *PARAMETERS[family])
        steered.run_until(AWAY_S, answered=True)
        assert stand_in("log") == ""
    steered.run_until(END_S, answered=False)

    timely, late, away = map(steered.injections_ms, (START_S, LATE_S + 3, AWAY_S), (LATE_S, AWAY_S, END_S))
    assert timely.count(REQUESTED_MS) >= 12 and REQUESTED_MS not in late + away
    assert len(late) > 10 * (AWAY_S - LATE_S - 3) and len(away) > 10 * (END_S - AWAY_S)
    assert np.diff([scan.rt_s for scan, _ in steered.taken if scan.level == 1]).max() < 1.5 + 0.2
    assert int(stand_in("fullest")) <= 2
    stored = [each for each in Store(service.data_dir).results("run", peaks=False) if each.scan.level == 2]
    assert all(each.scan.precursor.charge and each.scan.parent for each in stored)
    held = {number: set(map(fold_isoleucine, each.peptides)) for number, each in steered.instrument.truth.items()}
    found = [each for each in stored if each.identified]
    true = [each for each in found if fold_isoleucine(each.match.peptide) in held[each.scan.number]]
    assert len(true) > max(50, 0.9 * len(found))


def test_without_a_service_the_loop_reaches_about_as_many_peptides_as_the_virtual_instruments_top_n(stand_in):
    stand_in("begin", unused_address(), stand_in.spool, "QExactive", *PARAMETERS["QExactive"])
    steered, plain = Steered(stand_in), Instrument(Sample(proteome(), 1), TUNED)
    plain.now_s = START_S
    steered.run_until(END_S, answered=False)
    list(takewhile(lambda scan: scan.rt_s < END_S, plain.scans()))

    ours, its = (
        {each.peptides[0] for each in run.truth.values() if each.peptides} for run in (steered.instrument, plain)
    )
    assert len(ours) > 0.9 * len(its) > 100


@pytest.mark.parametrize(
    ("family", "columns"),
    [
        ("QExactive", ["Mass [m/z]", "Polarity", "CS [z]", "Start [min]", "End [min]"]),
        ("Exploris", ["Value", "Polarity"]),
    ],
)
def test_both_live_tables_follow_the_service_and_are_emptied_when_it_is_away(stand_in, tmp_path, family, columns):
    (tmp_path / "targets.csv").write_text("mz,charge\n777.7777,2\n")
    policies = {"feedback": {"include": {"targets": "targets.csv", "isotopes": 1}}}
    clock = iter(np.arange(scans()[-1].rt_s, 1e4, 0.2).tolist())

    def table(name):
        """A scan goes by, so that a swap may come due."""
        scan = Scan(1, np.array([100.0]), np.ones(1), number=999, rt_s=next(clock), injection_ms=1)
        arrive(stand_in, scan)
        return maps(stand_in("table", name))

    with in_thread(tmp_path, searcher(), sections=policies) as service:
        stand_in("begin", service.scans, stand_in.spool, family)
        for scan in scans():
            arrive(stand_in, scan)
            assert scan.level == 1 or stand_in("await") == "True"
        assert stand_in("log") == ""
        excluded = wait_until(lambda: table("IExclusionTable"))
        (included,) = wait_until(lambda: table("IInclusionTable"))
    wait_until(lambda: not table("IExclusionTable") and not table("IInclusionTable"))

    assert list(included) == list(excluded[0]) == columns
    assert float(included[columns[0]]) == pytest.approx(777.7777, abs=0.01)
    told = {round(each.mz, 4) for each in Store(service.data_dir).decisions("run") if each.action == "exclude"}
    assert {float(row[columns[0]]) for row in excluded} <= told
