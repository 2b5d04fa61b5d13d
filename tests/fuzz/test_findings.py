"""Inputs on which the fuzzer once made a parser crash."""

import pytest

from tests.fuzz.targets import TARGETS

FINDINGS = [
    ("spectra", b'2" 1\n\x1f\n'),  # white space to str.split, but not to str.strip(" ")
]


@pytest.mark.parametrize(("target", "data"), FINDINGS)
def test_finding_is_now_read_or_refused(target, data):
    check, _ = TARGETS[target]

    check(data)
