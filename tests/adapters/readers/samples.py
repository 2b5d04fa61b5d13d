"""Small spectrum files of every text format, written from plain values."""

import base64
import zlib

import numpy as np

from pepstream.adapters.readers import CutOff, read_scans
from pepstream.engine.errors import InputError

PEAKS = [(100.25, 43.5), (351.125, 10200.0), (1105.75, 3.0)]
SPECTRA = [(868.5, 2, PEAKS), (500.25, 3, [(200.5, 4.0), (300.125, 2.0), (400.5, 1500.0)])]  # m/z, charge, peaks
PROTON = 1.00727646688


def term(accession, value="", more=""):
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="" value="{value}" {more}/>'


def binary(kind, numbers, terms=None, data=None):
    data = zlib.compress(np.array(numbers, "<f8").tobytes()) if data is None else data
    terms = term(1000523) + term(1000574) if terms is None else terms
    return f"<binaryDataArray>{term(kind)}{terms}<binary>{base64.b64encode(data).decode()}</binary></binaryDataArray>"


def precursor(ion, window="", activation="", parent=""):
    return (
        f"<precursor {parent}><isolationWindow>{window}</isolationWindow><selectedIonList><selectedIon>{ion}"
        f"</selectedIon></selectedIonList><activation>{activation}</activation></precursor>"
    )


def spectrum(number, level=2, peaks=PEAKS, precursors="", own="", scan="", scan_attributes="", arrays=None):
    if arrays is None:
        arrays = binary(1000514, [mz for mz, _ in peaks]) + binary(1000515, [height for _, height in peaks])
    return (
        f'<spectrum id="scan={number}">{term(1000511, level)}{own}\n'
        f"<scanList><scan {scan_attributes}>{scan}</scan></scanList>\n"
        + (f"<precursorList>{precursors}</precursorList>\n" if precursors else "")
        + f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )


def document(*spectra, head=""):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">{head}\n'
        f'<run defaultInstrumentConfigurationRef="first"><spectrumList>\n{"".join(spectra)}'
        "</spectrumList></run></mzML>\n"
    )


def mzml(spectra=SPECTRA):
    ions = [precursor(term(1000744, mz) + term(1000041, z)) for mz, z, _ in spectra]
    return document(*(spectrum(i + 1, 2, each[2], ions[i]) for i, each in enumerate(spectra)))


def mzxml(spectra=SPECTRA):
    scans = (
        f'<scan num="{i}" msLevel="2" retentionTime="PT1M2.5S"><precursorMz precursorCharge="{z}">{mz}</precursorMz>\n'
        f'<peaks precision="64">{base64.b64encode(np.array(peaks, ">f8").tobytes()).decode()}</peaks></scan>\n'
        for i, (mz, z, peaks) in enumerate(spectra, 1)
    )
    return f"<mzXML><msRun>\n{''.join(scans)}</msRun></mzXML>\n"


def _rows(peaks):
    return "".join(f"{mz} {height}\n" for mz, height in peaks)


def mgf(spectra=SPECTRA):
    return "".join(f"BEGIN IONS\nPEPMASS={mz}\nCHARGE={z}+\n{_rows(peaks)}END IONS\n" for mz, z, peaks in spectra)


def ms2(spectra=SPECTRA):
    return "".join(f"S 7 7 {mz}\nZ {z} {(mz - PROTON) * z + PROTON}\n{_rows(peaks)}" for mz, z, peaks in spectra)


def dta(spectra=SPECTRA):
    return "\n".join(f"{(mz - PROTON) * z + PROTON} {z}\n{_rows(peaks)}" for mz, z, peaks in spectra)


def pkl(spectra=SPECTRA):
    return "\n".join(f"{mz} 5000.5 {z}\n{_rows(peaks)}" for mz, z, peaks in spectra)


def asc(spectra=SPECTRA):
    return "".join(
        f"CHARGE={z}+\nLIST: run\nMode: ESI +DAU {mz} @ 25eV\nNo Mass Intensity %RA\n"
        + "".join(f"{i} {peak} {height} 50\n" for i, (peak, height) in enumerate(peaks, 1))
        for mz, z, peaks in spectra
    )


PEAK_LISTS = (mgf, ms2, dta, pkl, asc)
WRITERS = (mzml, mzxml, *PEAK_LISTS)


def plain(scans):
    """Scans in the form of SPECTRA."""
    return [
        (round(s.precursor.mz, 6), s.precursor.charge, list(zip(s.mz.tolist(), s.intensity.tolist(), strict=True)))
        for s in scans
    ]


def saved(folder, content, name="run"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, name="run"):
    return list(read_scans(saved(folder, content, name)))


def fault_in(folder, content, caplog):
    """The error if nothing can be read, and else the warnings about the spectra that were skipped."""
    try:
        read(folder, content)
    except InputError as error:
        return str(error)
    return "\n".join(message for message in caplog.messages if "is skipped" in message)


def read_until_cut(path):
    """The scans, and the message of the CutOff that followed them, if one did."""
    scans = []
    try:
        for scan in read_scans(path):
            scans.append(scan)
    except CutOff as error:
        return scans, str(error)
    return scans, None
