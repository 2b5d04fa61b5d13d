"""Our own parsers, each with inputs to start from. A check may meet an InputError; anything else is a fault."""

import gzip
import io
import math
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np

from pepstream.adapters import protocol
from pepstream.adapters.masslists import read_list
from pepstream.adapters.readers import embedded_settings, numpress
from pepstream.adapters.readers.formats import read_stream
from pepstream.engine.database.fasta import read_fasta
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Precursor, Scan
from tests.adapters.readers import samples


@contextmanager
def _file(data):
    """Stands in for the disk, which would take most of the time."""
    with mock.patch.object(Path, "open", lambda *_: io.BytesIO(data)), suppress(InputError):
        yield Path("fuzzed")


def _check_scan(scan):
    assert (scan.mz.dtype, scan.intensity.dtype, scan.mz.shape) == (np.float64, np.float32, scan.intensity.shape)
    assert np.isfinite(scan.mz).all() and np.isfinite(scan.intensity).all() and (scan.mz[1:] >= scan.mz[:-1]).all()
    assert scan.precursor is None or math.isfinite(scan.precursor.mz)
    protocol.pack_scan("run", 1, scan)


def spectra(data):
    with suppress(InputError):
        for scan in read_stream([data], Path("run")):
            _check_scan(scan)


def mgf_header(data):
    with _file(data) as path:
        embedded_settings(path)


def packed_numbers(data):
    for unpack in (numpress.linear, numpress.positive_integers, numpress.short_logged):
        with suppress(InputError):
            assert unpack(data).size <= 2 * len(data)


def fasta(data):
    with _file(data) as path:
        for header, sequence in read_fasta(path):
            assert header.split() and set(sequence) <= set("ABCDEFGHIJKLMNOPQRSTUVWXYZ*")


def mass_list(data):
    with _file(data) as path:
        for row in read_list(path):
            assert 0 < row.mz < math.inf and 0 <= row.rt_start_s <= row.rt_end_s < math.inf


def message(data):
    with suppress(InputError):
        request = protocol.decode(data)
        if request["type"] == "scan":
            _check_scan(protocol.scan_from(request))


_SCAN = Scan(
    2, np.array([100.5, 200.5]), np.ones(2, np.float32), Precursor(500.25, 2, 9.0, (499.0, 501.0)), 7, "id", 1.5
)
_FULL_MGF = (
    "TOL=10\nTOLU=ppm\nITOL=0.5\nMODS=Oxidation (M)\nCLE=Trypsin\nPFA=1\nPEP_ISOTOPE_ERROR=1\n"
    "CHARGE=2+ and 3+\nBEGIN IONS\n"
    "TITLE=a.5.5.2\nPEPMASS=500,25 7 2+\nRTINSECONDS=1-2\nSCANS=5\nION_MOBILITY=1.1\nMSLEVEL=2\n100,5;7\nEND IONS\n"
)
_FULL_MZML = samples.document(
    samples.spectrum(
        1,
        precursors=samples.precursor(samples.term(1000633, 2), "".join(samples.term(1000827 + i, 2) for i in range(3))),
        scan=samples.term(1000016, 1, 'unitName="minute"') + samples.term(1000512, "ITMS cv=-45 5@etd9"),
    ),
    head='<instrumentConfiguration id="first"><analyzer order="1"/></instrumentConfiguration>',
)
_TABLES = [
    "Title\nm/z;Intensity\n100,5;7\n",
    '"Peak Table"\n100.4 43 1\nC 0 43\n',
    "S 1 1 5\nI RTime 1\nI Filter ITMS\n5 5\n",
]
_LISTS = [
    "m/z,z,t start (min),t end (min),Compound\n464.2504,2,23.40,24.40,YLYEIAR\n",
    "Mass\tCharge\tRetention time\tTopNExclusion\n926,4862\t2\t23,9\tTRUE\n",
    "On;Prec. m/z;Delta m/z (ppm);Prec. Type;RT [s];RT Range [s]\nTrue;464,25;20;Exclude;1434;60\n",
]

TARGETS = {
    "spectra": (
        spectra,
        [text.encode() for text in (*(write() for write in samples.WRITERS), _FULL_MGF, _FULL_MZML, *_TABLES)]
        + [gzip.compress(samples.mgf().encode(), mtime=0), samples.dta().encode("utf-16")],
    ),
    "mgf-header": (mgf_header, [_FULL_MGF.encode()]),
    "numpress": (packed_numbers, [np.array(1000, ">f8").tobytes() + bytes(range(40, 70))]),
    "fasta": (fasta, [b"; note\n>sp|P1|A b\x01c\nMKW vt*\n\n>P1;B\ntitle\nAC-D\n>x \\PName=(n|o) \\Length=1\nK\n"]),
    "mass-list": (mass_list, [text.encode() for text in _LISTS]),
    "protocol": (
        message,
        [
            protocol.pack_scan("run", 1, _SCAN),
            protocol.pack("scan", run="r", seq=2, level=2, mz=[1.5, 1], intensity=[2, 3], precursor={"mz": 5}),
            protocol.pack("open", run="r", instrument="i", metadata={"sample": "s", "list": [1, {"a": 2.5}]}),
            protocol.pack("decisions", run="r", after=3),
        ],
    ),
}
