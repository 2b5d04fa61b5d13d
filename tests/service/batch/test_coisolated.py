import pickle
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.results import further_matches
from pepstream.engine.scan import Precursor
from pepstream.service.batch.searching import RunSearch
from pepstream.service.batch.sources import FileSource
from pepstream.service.batch.summary import run_lines
from pepstream.service.exports.matches import scan_matches
from pepstream.service.store.columns import ColumnReader
from tests.engine.coisolation import real
from tests.engine.coisolation.synthetic import ms2, mz, run, searcher, trios


@dataclass
class Listed(FileSource):
    listed: list

    def scans(self):
        for seq, scan in enumerate(self.listed, 1):
            if isinstance(scan, Exception):
                raise scan
            yield seq, scan


def searched(scans, **settings):
    """The work goes through a pickle, as to a Dask worker."""
    own = searcher(**settings)
    search = RunSearch(Listed("run", Path(), scans), own.settings, own.proteome)
    return search.run(lambda job, items: partial(job, own, pickle.loads(pickle.dumps(items))), 3, 2, False, id)


def psms(run):
    return list(scan_matches(run.run, ColumnReader().open(lambda: run.matches), {}))


def chains(found):
    return [
        [(m.proforma, m.evalue) for m in [each.match, *further_matches(each.match)]] for each in found if each.match
    ]


@pytest.mark.parametrize("chimeric", ["auto", "on"])
def test_batch_finds_what_the_live_analysis_finds(chimeric):
    own = searcher(chimeric=chimeric)
    batch = chains(psms(searched(run(20), chimeric=chimeric)))

    assert batch == chains(real.analyse(run(20), own, own.settings))
    assert min(map(len, batch)) >= 3


def test_a_file_out_of_time_order_gives_the_same_matches_as_far_as_it_can_be_read():
    scans = run(20)
    disordered = searched([*scans[::2], *reversed(scans[1::2]), InputError("cut off")])

    assert chains(psms(disordered)) == chains(psms(searched(scans)))[::-1]
    assert ([psm.seq for psm in psms(disordered)], disordered.problem) == (list(range(21, 41)), "cut off")


def test_the_summary_says_what_was_not_searched():
    (a, *_), (b, *_) = trios()[20], trios()[60]
    multiplexed = ms2([a, b], further_precursors=(Precursor(mz(b), 2),))
    early = [replace(ms2([a]), rt_s=1.0), *run(2)]

    off, auto = ("\n".join(run_lines(searched([multiplexed], chimeric=each), 1)) for each in ("off", "auto"))
    assert "1 have further precursors, which were not searched: --chimeric is off" in off
    assert "further precursors" not in auto
    assert "1 follow no usable MS1 scan" in "\n".join(run_lines(searched(early), 1))
