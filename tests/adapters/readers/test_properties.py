"""Properties of the readers on made-up input."""

import gzip
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepstream.adapters.readers import numpress
from pepstream.adapters.readers.formats import read_stream
from tests.adapters.readers.samples import WRITERS, plain
from tests.fuzz.targets import TARGETS
from tests.support import package

peaks = st.dictionaries(
    st.integers(400, 3000).map(lambda n: n / 8), st.integers(1, 2**20).map(lambda n: n / 4), min_size=1, max_size=6
)
spectra = st.lists(
    st.tuples(st.integers(3200, 16000).map(lambda n: n / 8), st.integers(1, 6), peaks.map(lambda p: sorted(p.items()))),
    min_size=1,
    max_size=4,
)
words = st.sampled_from(
    ["\n", " ", "\t", ",", ";", '"', "=", "-", ".", "0", "2", "1e999", "<", "/>", "&", "\0", "é", "S", "Z"]
)


@settings(max_examples=150)
@given(
    spectra,
    st.sampled_from(WRITERS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.lists(st.integers(0, 1000)),
)
def test_what_is_written_is_read_back_in_whatever_pieces_it_arrives(spectra, write, encoding, line_end, zipped, cuts):
    data = write(spectra).replace("\n", line_end).encode(encoding)
    data = gzip.compress(data) if zipped else data
    pieces = [data[start:end] for start, end in pairwise([0, *sorted(cuts), None])]

    assert plain(read_stream(pieces, Path("run"))) == spectra


@settings(max_examples=150)
@given(st.data(), st.sampled_from(sorted(TARGETS)))
def test_mangled_input_is_read_or_refused_but_never_crashes(data, name):
    check, seeds = TARGETS[name]
    content = data.draw(st.sampled_from(seeds))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(content)))
        content = content[:at] + data.draw(words).encode() + content[at + data.draw(st.integers(0, 5)) :]

    check(content)


@given(st.lists(st.floats(0, 2e4), min_size=2, max_size=40))
def test_numpress_agrees_with_the_reference_library(numbers):
    package("pynumpress")
    import pynumpress as reference

    numbers = np.array(numbers)
    for ours, packed, theirs in [
        (numpress.linear, reference.encode_linear(numbers, 2e4), reference.decode_linear),
        (numpress.positive_integers, reference.encode_pic(numbers), reference.decode_pic),
        (numpress.short_logged, reference.encode_slof(numbers, 3000.0), reference.decode_slof),
    ]:
        assert ours(packed.tobytes()) == pytest.approx(theirs(packed), abs=1e-9)


def test_numpress_linear_reads_arrays_of_one_value_and_of_none():
    scale = np.array(1000, ">f8").tobytes()

    assert numpress.linear(scale + (445_120).to_bytes(4, "little")).tolist() == [445.12]
    assert numpress.linear(scale).size == numpress.linear(b"").size == 0
