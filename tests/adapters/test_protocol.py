import math
from dataclasses import asdict, replace

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepstream.adapters import protocol
from pepstream.adapters.protocol import ProtocolError, decode, decode_reply, pack_scan, scan_from
from pepstream.engine.results import Match, Result, Verdict
from pepstream.engine.scan import Precursor, Scan, SourceFile
from tests.adapters.synthetic import decision, small_scan

GOOD = {"v": 1, "type": "scan", "run": "r", "seq": 7, "level": 2, "mz": [100.0, 200.0], "intensity": [1.0, 2.0]}
GOOD["precursor"] = {"mz": 500.0, "charge": 2}


def read(**changes):
    return scan_from(decode(msgpack.packb(GOOD | changes)))


def refusal(frame):
    with pytest.raises(ProtocolError) as caught:
        scan_from(decode(frame))
    return caught.value


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def test_every_field_of_a_scan_crosses_the_wire():
    precursor = Precursor(464.2504, 2, 1e6, (463.5, 465.0), (2, 3))
    mz, intensity = np.array([100.123456789012, 200.5]), np.array([1.5, 2.5], np.float32)
    sent = Scan(2, mz, intensity, precursor, 12, "scan=12 µ", 61.5, 22.0, "ion_trap", "ethcd", -45.0, 0.9, True)
    sent.file, sent.index = SourceFile("µ.raw", "thermo", "D:\\µ.raw", 1.7e9), 0
    sent.polarity, sent.parent = "negative", 9
    sent.further_precursors, sent.mobilities = (precursor, Precursor(600.5)), np.array([0.8, 1.1], np.float32)

    np.testing.assert_equal(asdict(scan_from(decode(pack_scan("run", 1, sent)))), asdict(sent))


def test_scans_of_one_file_share_it_and_mobilities_are_sorted_with_their_peaks():
    file = {"name": "a.d", "format": "bruker"}

    assert read(file=file).file is read(file=file).file
    assert read(mz=[200.0, 100.0], mobilities=[1.5, 0.5]).mobilities.tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    "wrong",
    [
        {"file": "a.mgf"},
        {"file": {"name": ["a"], "format": "mgf"}},
        {"file": {"name": "a" * 5000, "format": "mgf"}},
        {"file": {"name": "a"}},
        {"file": {"name": "a", "format": "mgf", "acquired_at": 1.7e12}},
        {"index": -1},
        {"parent": "x"},
        {"further_precursors": [{"mz": math.nan}]},
        {"further_precursors": [{"mz": 500}] * 1001},
        {"mobilities": [1.0]},
        {"mobilities": [1.0, math.inf]},
    ],
    ids=lambda wrong: str(wrong)[:40],
)
def test_a_wrong_origin_is_named_once_and_costs_no_scan(wrong, caplog):
    taken = [read(run=str(id(wrong)), **wrong) for _ in range(2)]

    assert [(scan.file, scan.index, scan.parent, scan.mobilities) for scan in taken] == [(None,) * 4] * 2
    (warning,) = caplog.messages
    assert next(iter(wrong)) in warning.partition("': ")[2]


def test_arrays_arrive_as_the_kernels_want_them_whatever_the_sender_had():
    sent = Scan(1, np.array([1, 2, 3, 4], np.float32)[::2], np.array([5, 6]), number=np.int64(3), rt_s=np.float32(2))

    scan = scan_from(decode(pack_scan("run", 1, sent)))

    assert (scan.mz.dtype, scan.intensity.dtype, scan.number, scan.rt_s) == (np.float64, np.float32, 3, 2.0)
    assert scan.mz.tolist() == [1, 3]
    assert scan.mz.flags.writeable and scan.intensity.flags.writeable


def test_unsorted_peaks_are_sorted_with_their_intensities():
    scan = read(mz=[300, 100, 200], intensity=[3, 1, -2])

    assert (scan.mz.tolist(), scan.intensity.tolist()) == ([100, 200, 300], [1, 0, 3])


def test_nil_zero_and_negative_widths_mean_unknown():
    scan = read(rt=None, analyzer="sector", extra={"a": 1}, precursor={"mz": 500, "charge": 0, "isolation": [501, 499]})

    assert (scan.rt_s, scan.analyzer, scan.precursor) == (None, None, Precursor(500.0))


def test_a_scan_without_peaks_or_precursor_is_left_for_the_search_to_skip():
    scan = read(mz=b"", intensity=b"", precursor=None)

    assert (len(scan.mz), scan.precursor) == (0, None)


@pytest.mark.parametrize(
    ("changes", "code", "cause"),
    [
        ({"v": 2}, "version", "version 2"),
        ({"v": None}, "version", "v must be 1"),
        ({"type": "scna"}, "type", "'scna'"),
        ({"type": ["scan"]}, "type", "unknown message type"),
        ({"mz": [100.0]}, "invalid", "unequal length: 1 m/z"),
        ({"mz": b"12345"}, "invalid", "5 bytes"),
        ({"mz": None}, "invalid", "mz is missing"),
        ({"mz": ["100", "200"]}, "invalid", "list of numbers"),
        ({"mz": [100.0, math.nan]}, "invalid", "mz holds NaN or infinity at peak 2"),
        ({"mz": [math.nan], "intensity": [1]}, "invalid", "NaN"),
        ({"mz": [-1.0, 2.0]}, "invalid", "mz is -1.0"),
        ({"mz": [1.0, 1e300]}, "invalid", "mz is 1e+300"),
        ({"intensity": [math.nan, 1]}, "invalid", "intensity holds NaN"),
        ({"intensity": [1e300, 1]}, "invalid", "infinity"),
        ({"precursor": {"mz": math.nan}}, "invalid", "precursor mz is NaN"),
        ({"precursor": {"mz": -5}}, "invalid", "precursor mz is -5"),
        ({"precursor": {"mz": 1e12}}, "invalid", "precursor mz"),
        ({"precursor": {"mz": 500, "charge": 10**6}}, "invalid", "charge is 1000000"),
        ({"precursor": {"mz": 500, "charge": 2.5}}, "invalid", "charge is 2.5"),
        ({"precursor": {"mz": 500, "isolation": 2}}, "invalid", "isolation"),
        ({"precursor": 500}, "invalid", "a map"),
        ({"rt": math.inf}, "invalid", "rt is inf"),
        ({"level": 0}, "invalid", "level is 0"),
        ({"id": "x" * 2001}, "invalid", "2,000 characters"),
        ({"mz": bytes(8 * 1_000_001)}, "too_large", "1,000,001 peaks"),
    ],
)
def test_a_bad_scan_is_refused_by_cause_and_seq(changes, code, cause):
    error = refusal(msgpack.packb(GOOD | changes))

    assert (error.code, error.run, error.seq) == (code, "r", 7)
    assert cause in error.message
    assert len(protocol.pack_error(error)) < 300


@pytest.mark.parametrize(
    ("frame", "code", "cause"),
    [
        (b"", "not_msgpack", "msgpack"),
        (b"\xc1", "not_msgpack", "msgpack"),
        (b'{"v": 1}', "not_msgpack", "msgpack"),
        (msgpack.packb([1, 2]), "not_msgpack", "map"),
        (msgpack.packb({1: 2}), "not_msgpack", "text keys"),
        (b"\x81\x90\x01", "not_msgpack", "text keys"),
        (msgpack.packb(GOOD)[:-3], "not_msgpack", "whole"),
        (b"\x91" * 5000 + b"\x00", "too_large", "nested"),
        (b"\xdd\x00\x0f\x00\x00" * 1000 + bytes(10**6), "not_msgpack", "whole"),  # announces a billion values
        (msgpack.packb(GOOD | {"extra": [{}] * 10**6}), "too_large", "more values"),
        (bytes(protocol.MAX_MESSAGE_BYTES + 1), "too_large", "16,777,216"),
        (msgpack.packb(GOOD | {"run": "x" * 201}), "invalid", "200 characters"),
        (msgpack.packb(GOOD | {"run": "a\nb"}), "invalid", "control characters"),
        (msgpack.packb(GOOD | {"seq": 0}), "invalid", "seq is 0"),
        (msgpack.packb(GOOD | {"seq": 2**64 - 1}), "invalid", "seq is"),
        (protocol.pack("decisions", run="r"), "invalid", "after is missing"),
        (protocol.pack("open", run="r", instrument=5), "invalid", "instrument is 5"),
        (protocol.pack("open", run="r", metadata={"a": nested(7)}), "too_large", "8 levels"),
        (protocol.pack("open", run="r", metadata={"a": "x" * 70_000}), "too_large", "metadata"),
        (protocol.pack("open", run="r", metadata={"a": b"bin"}), "invalid", "metadata"),
        (protocol.pack("open", run="r", metadata={"sample": []}), "invalid", "metadata.sample"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_by_cause(frame, code, cause):
    error = refusal(frame)

    assert error.code == code
    assert cause in error.message
    assert "\n" not in error.message


def test_the_largest_scan_and_the_deepest_metadata_are_taken():
    assert len(scan_from(decode(pack_scan("r", 1, small_scan(peaks=protocol.MAX_PEAKS)))).mz) == protocol.MAX_PEAKS
    assert decode(protocol.pack("open", run="r", metadata={"a": nested(6)}))["metadata"] == {"a": nested(6)}


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)
KEYS = st.sampled_from([*GOOD, "scan", "id", "rt", "injection_ms", "analyzer", "activation", "faims_v", "profile"])
PRECURSOR_KEYS = st.sampled_from(["mz", "charge", "intensity", "isolation", "possible_charges"])


@given(st.dictionaries(KEYS, VALUES, max_size=1), st.dictionaries(PRECURSOR_KEYS, VALUES, max_size=1))
def test_any_value_gives_a_sound_scan_or_a_refusal(changes, of_precursor):
    try:
        scan = read(**{"precursor": GOOD["precursor"] | of_precursor} | changes)
    except ProtocolError as error:
        assert decode_reply(protocol.pack_error(error))["message"]
    else:
        assert len(scan.mz) == len(scan.intensity)
        assert np.isfinite(scan.mz).all() and (np.diff(scan.mz) >= 0).all() and (scan.intensity >= 0).all()


def test_a_result_carries_its_match_its_verdict_and_its_decisions():
    second = Match("AAAK", "AAAK", 2, ("P2",), False, 1.0, 0.1, 0.5, 359.2, 0.0, 0, 0, 9, np.zeros(1, np.float32))
    match = replace(second, peptide="PEPTK", xcorr=np.float32(2.5), sites=((4, "Phospho", 0.9),), second=second)
    result = Result(3, small_scan(40), match, Verdict(7.0, 0.001, True, "evalue", Verdict(1.0, 0.5, False, "evalue")))
    asked = decision("ms3", peptide="PEPTK", priority=2.0, notches=(600.0, 700.0), n=5)

    message = decode_reply(protocol.pack_result("r", result, [asked]))

    psm = message["psm"]
    assert (message["seq"], message["scan"], message["status"]) == (3, 40, "identified")
    assert (psm["peptide"], psm["xcorr"], psm["q_value"], psm["sites"]) == ("PEPTK", 2.5, 0.001, [[4, "Phospho", 0.9]])
    assert (psm["second"]["peptide"], psm["second"]["accepted"]) == ("AAAK", False)
    assert [protocol.decision_from(each) for each in message["decisions"]] == [asked]
