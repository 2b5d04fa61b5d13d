import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepstream.engine.confidence.final import Report
from pepstream.engine.results import FEATURE_NAMES, Verdict
from pepstream.engine.scan import Precursor, SourceFile
from pepstream.service.store import browse
from pepstream.service.store.compression import compress_peaks, expand_peaks
from pepstream.service.store.database import connection
from pepstream.service.store.psms import PsmQuery
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic
from tests.service.store.synthetic import plain

VALUES = st.floats() | st.floats(width=32) | st.integers(0, 10**9).map(lambda n: n / 10**5)


def further(store, peptide):
    rows = store.psms("run", PsmQuery(peptides=(peptide,), limit=None)).rows
    return [(row["seq"], row["place"]) for row in rows if row["place"]]


@given(st.lists(st.lists(st.tuples(VALUES, st.binary(min_size=4, max_size=4)), max_size=20), min_size=1, max_size=4))
def test_any_peaks_come_back_bit_for_bit(scans):
    peaks = {
        seq: (np.array([mz for mz, _ in scan], "<f8").tobytes(), b"".join(height for _, height in scan))
        for seq, scan in enumerate(scans)
    }

    assert expand_peaks(compress_peaks(peaks)) == peaks


@pytest.mark.parametrize(
    ("recorded", "most_bytes"), [(np.float32, 6.2), (lambda mz: mz.round(5), 6.5), (np.float64, 9.8)]
)
def test_a_peak_takes_less_than_its_twelve_bytes(recorded, most_bytes):
    rng = np.random.default_rng(0)
    mz = recorded(np.sort(rng.uniform(100, 1500, (64, 200)))).astype("<f8")
    heights = rng.lognormal(8, 1, mz.shape).astype("<f4")
    peaks = {seq: (mz[seq].tobytes(), heights[seq].tobytes()) for seq in range(64)}

    assert expand_peaks(packed := compress_peaks(peaks)) == peaks
    assert len(packed) / mz.size < most_bytes


@pytest.mark.parametrize("shuffled", [False, True])
def test_scans_come_back_whole_whatever_their_order_gaps_and_repeats(tmp_path, shuffled):
    rng, seqs = random.Random(0), [seq for seq in range(1, 700) if seq % 50]
    sent = seqs + seqs[::7]
    if shuffled:
        rng.shuffle(sent)
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run")
        for seq in sent:
            writer.add_result("run", synthetic.result(seq, peaks=seq % 9))
            if rng.random() < 0.05:
                writer.flush().result()

    store, expected = Store(tmp_path), [synthetic.result(seq, peaks=seq % 9) for seq in seqs]
    assert plain(list(store.results("run"))) == plain(expected)
    assert (plain(store.result("run", 65)), store.result("run", 100)) == (plain(expected[63]), None)
    assert [seq for seq, _ in further(store, "VVEEAENGR")] == list(range(3, 700, 10))
    with connection(store.path) as db:
        for table in ("details", "peaks"):  # all but the last block is compressed
            assert db.execute(f"SELECT min(seq) FROM {table}").fetchone() == (641,)


def test_a_scan_keeps_its_origin_also_when_its_run_is_taken_up_again(tmp_path):
    files = [SourceFile("a.mzML", "mzml", "/day1/a.mzML", 1.7e9), SourceFile("a.mzML", "mzml", "/day2/a.mzML", 1.6e9)]
    results = [synthetic.result(seq) for seq in range(1, 151)]
    for n, scan in enumerate(result.scan for result in results[:-1]):
        scan.file, scan.index, scan.polarity, scan.parent = files[n // 100], n % 100, "negative", n - n % 10
        if scan.level == 1:
            scan.mobilities = np.linspace(0.6, 1.6, scan.mz.size, dtype=np.float32)
        else:
            scan.further_precursors = (Precursor(300.5), Precursor(400.25, 2, 1e4, (399.0, 401.0), (2, 3)))
    for some in (results[:70], results[70:]):
        with Writer(tmp_path) as writer:
            synthetic.open_run(writer, "run")
            for result in some:
                writer.add_result("run", result)

    store = Store(tmp_path)
    assert plain(list(store.results("run"))) == plain(results)
    assert (store.files("run"), store.run("run").acquired_at) == (files, 1.7e9)
    assert store.result("run", 1, peaks=False).scan.mobilities is None


@pytest.mark.parametrize(
    ("said", "expected"),
    [(5.5e8, 5.5e8), ("2001-09-09T01:46:40Z", 1e9), ("at noon", 7e8), (True, 7e8), (1e300, 7e8), (None, 7e8)],
)
def test_the_time_of_acquisition_is_the_metadata_s_or_else_the_first_file_s(tmp_path, said, expected):
    result = synthetic.result(1)
    result.scan.file = SourceFile("a.raw", "thermo", acquired_at=7e8)
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run", metadata={"acquired_at": said})
        writer.add_result("run", result)

    assert Store(tmp_path).run("run").acquired_at == expected


def test_every_coisolated_peptide_keeps_its_features_proteins_and_verdicts(tmp_path):
    results, last = [synthetic.result(seq) for seq in range(1, 101)], synthetic.match("QQHSSDFIK")
    last.features = np.append(last.features, np.float32([7, 8]))
    for result in results[2::10]:
        result.match.second.second, result.verdict.second.second = last, Verdict(1.5, 0.25, False, "evalue")
    final = Verdict(3, 0, True, "evalue", Verdict(2, 0.5, False, "evalue", Verdict(1, 0.01, True, "target-decoy")))
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run")
        for result in results:
            writer.add_result("run", result)
        synthetic.close(writer, "run", [3], Report([final], [], [], [], "evalue"))

    store = Store(tmp_path)
    assert plain(list(store.results("run"))) == plain(results)
    assert store.verdicts("run") == {3: final}
    assert further(store, "QQHSSDFIK") == [(seq, 2) for seq in range(3, 101, 10)]
    renamed = next(store.results("run", 2, feature_names=[FEATURE_NAMES[1], "new"]))
    assert renamed.match.second.second.features.tolist() == [3.25, 0, 7, 8]


def test_a_long_list_of_proteins_is_stored_once_and_read_whole(tmp_path):
    names = (*(f"sp|P{n:05}|SHARED" for n in range(5000)), synthetic.PROTEOME.names[0])
    results = [synthetic.result(seq) for seq in range(1, 101)]
    for match in (each for result in results if result.match for each in (result.match, result.match.second) if each):
        match.proteins = names
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run")
        for result in results:
            writer.add_result("run", result)

    store = Store(tmp_path)
    assert store.path.stat().st_size < 600_000  # each copy would take 85 kB
    read = list(store.results("run"))
    assert [result.match and replace(result.match, features=None, second=None) for result in read] == [
        result.match and replace(result.match, features=None, second=None) for result in results
    ]
    assert read[2].match.second.proteins == browse.accepted_peptides(store, "run")[0].proteins == names
    for query in (PsmQuery(protein=names[-1], limit=1), PsmQuery(search=names[-1], limit=1)):
        page = store.psms("run", query)
        assert (page.total, page.rows[0]["proteins"]) == (80, list(names))
