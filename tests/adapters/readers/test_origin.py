"""Where a scan came from, what else was isolated with it, and what measured it."""

import re
from datetime import UTC, datetime
from itertools import islice

import pytest
from pyteomics import mgf as their_mgf

from pepstream.adapters.readers import read_scans
from pepstream.adapters.readers.thermo_child import sps_masses
from pepstream.engine.scan import Precursor, SourceFile
from tests.adapters.readers.samples import (
    SPECTRA,
    WRITERS,
    binary,
    document,
    dta,
    ms2,
    mzxml,
    precursor,
    read,
    saved,
    spectrum,
    term,
)
from tests.adapters.readers.test_scan_facts import ION, block, configuration
from tests.support import package, program, shared, spectra


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_file_and_place(tmp_path, write):
    scans = read(tmp_path, write(), "my run.dat")

    assert [scan.index for scan in scans] == [0, 1]
    assert scans[0].file is scans[1].file
    assert scans[0].file == SourceFile("my run.dat", write.__name__, str(tmp_path / "my run.dat"))


def test_index_is_the_place_that_another_reader_finds():
    path = shared("cases/faults/mgf-out-of-order/bymass.mgf")

    with their_mgf.MGF(str(path)) as theirs:
        titles = [each["params"]["title"] for each in theirs]

    assert [(scan.index, scan.id) for scan in read_scans(path)] == list(enumerate(titles))


def test_spectrum_of_light_keeps_its_place_and_is_reported(tmp_path, caplog):
    light = spectrum(1, arrays=binary(1000617, [280])).replace(term(1000511, 2), term(1000804))

    assert [scan.index for scan in read(tmp_path, document(light, light, spectrum(3)))] == [2]
    assert caplog.text.count("not used: spectra that are not mass spectra") == 1


def test_folder_of_dta_files_is_one_source(tmp_path, caplog):
    saved(tmp_path, dta(SPECTRA[:1]), "a.10.10.2.dta")
    saved(tmp_path, "no spectrum", "a.11.11.2.dta")
    saved(tmp_path, dta(SPECTRA[1:]), "a.12.12.3.dta")
    saved(tmp_path, "", "b.mgf")

    found = [(scan.file.name, scan.file.format, scan.index, scan.id) for scan in read_scans(tmp_path)]

    assert found == [(tmp_path.name, "dta", 0, "a.10.10.2.dta"), (tmp_path.name, "dta", 2, "a.12.12.3.dta")]
    assert "a.11.11.2.dta" in caplog.text
    assert "not used: b.mgf" in caplog.text


@pytest.mark.parametrize(
    ("stamp", "unix_time"),
    [("2018-01-19T15:44:55.5-05:00", 1516394695.5), ("0001-01-01T00:00:00", None), ("yesterday", None)],
)
def test_time_of_acquisition_is_read_if_it_is_one(tmp_path, stamp, unix_time):
    (scan,) = read(tmp_path, document(spectrum(1)).replace("<run ", f'<run startTimeStamp="{stamp}" '))

    assert scan.file.acquired_at == unix_time


@pytest.mark.parametrize("file", ["mzml/thermo_tmt_ms3.mzML", "mzxml/tmt_ms3_64bit.mzXML"])
def test_ms3_has_its_ms2_for_a_parent_and_only_its_sps_masses(file):
    scans = {scan.number: scan for scan in read_scans(shared(f"formats/{file}"))}

    assert (scans[501].parent, scans[502].parent, scans[502].polarity) == (497, 501, "positive")
    assert [round(ion.mz, 2) for ion in scans[502].further_precursors] == [748.61, 755.27, 768.57, 784.43, 786.49]


def test_multiplexed_scans_keep_all_their_precursors():
    path = shared("cases/faults/two-precursors/msx.mzML")
    written = re.findall(r'name="selected ion m/z" value="([0-9.]+)"', path.read_text())

    ions = [ion.mz for scan in read_scans(path) for ion in (scan.precursor, *scan.further_precursors)]

    assert ions == [float(mz) for mz in written]
    assert len(ions) == 12


def test_second_ion_in_one_window_is_kept_and_a_repeated_one_is_not(tmp_path):
    two_ions = precursor(f"{ION}</selectedIon><selectedIon>{term(1000744, 500.75)}{term(1000041, 3)}")
    text = document(spectrum(1, precursors=two_ions), spectrum(2, precursors=precursor(ION) * 2))
    in_mzxml = mzxml().replace("</precursorMz>", "</precursorMz><precursorMz>600.5</precursorMz>", 1)

    assert [scan.further_precursors for scan in read(tmp_path, text)] == [(Precursor(500.75, 3),), ()]
    assert [scan.further_precursors for scan in read(tmp_path, in_mzxml)] == [(Precursor(600.5),), ()]


@pytest.mark.parametrize(
    ("lines", "charges"),
    [
        (["PEPMASS=500.25", "PEPMASS=600.5", "CHARGE=2+"], (2, 2)),
        (["PEPMASS=500.25", "CHARGE=2+", "PEPMASS=600.5", "CHARGE=3+"], (2, 3)),
        (["CHARGE=2+", "PEPMASS=500.25", "PEPMASS=600.5 0 4+"], (2, 4)),
    ],
)
def test_repeated_pepmass_lines_are_all_kept(tmp_path, lines, charges):
    (scan,) = read(tmp_path, block(*lines))

    assert (scan.precursor, *scan.further_precursors) == (Precursor(500.25, charges[0]), Precursor(600.5, charges[1]))


def test_polarity_and_parent_in_the_other_formats(tmp_path):
    lists = block("PEPMASS=500", "CHARGE=2-") + block("PEPMASS=500", "IONMODE=Negative") + block("PEPMASS=500")

    assert [scan.polarity for scan in read(tmp_path, lists)] == ["negative", "negative", None]
    assert read(tmp_path, mzxml().replace("msLevel", 'polarity="-" msLevel'))[0].polarity == "negative"
    assert read(tmp_path, document(spectrum(1, scan=term(1000512, "FTMS - p NSI Full ms"))))[0].polarity == "negative"
    assert read(tmp_path, ms2().replace("Z ", "I PrecursorScan 5\nZ "))[0].parent == 5
    assert [scan.parent for scan in read_scans(shared("formats/mzxml/nested_crlf.mzXML"))] == [None, 19]


def test_missing_intensity_is_read_from_the_parent_scan(tmp_path):
    text = document(
        spectrum(1, 1, [(500.251, 70), (500.3, 900)]),
        spectrum(2, 1, [(500.25, 5)]),
        spectrum(3, precursors=precursor(ION, parent='spectrumRef="scan=1"')),
        spectrum(4, precursors=precursor(ION + term(1000042, 33), parent='spectrumRef="scan=1"')),
        spectrum(5, precursors=precursor(term(1000744, 700), parent='spectrumRef="scan=1"')),
        spectrum(6, precursors=precursor(ION)),
    )

    assert [scan.precursor.intensity for scan in read(tmp_path, text)[2:]] == [70, 33, None, None]


def test_mobilities_of_an_ms1_scan_stay_with_their_peaks(tmp_path):
    arrays = binary(1000514, [300, 100, 200]) + binary(1000515, [3, 1, 2]) + binary(1003006, [1.5, 0.5, 1.0])
    real = next(scan for scan in read_scans(shared("formats/mzml/bruker_pasef.mzML.gz")) if scan.level == 1)

    assert read(tmp_path, document(spectrum(1, 1, arrays=arrays)))[0].mobilities.tolist() == [0.5, 1.0, 1.5]
    assert real.mobilities.size == real.mz.size
    assert 0.5 < real.mobilities.min() < real.mobilities.max() < 1.7


def test_isolation_window_from_a_width_and_around_the_filters_centre(tmp_path):
    in_mzml = document(spectrum(1, precursors=precursor(ION, term(1000023, 2))))
    in_mzxml = mzxml().replace("msLevel", 'filterLine="FTMS + c d Full ms2 869.00@hcd30.00" msLevel')
    in_mzxml = in_mzxml.replace("precursorCharge", 'windowWideness="2" precursorCharge')

    assert read(tmp_path, in_mzml)[0].precursor.isolation == (499.25, 501.25)
    assert read(tmp_path, in_mzxml)[0].precursor.isolation == (868, 870)


def test_raw_file_has_the_trailers_width_an_intensity_a_parent_and_its_time():
    package("fisher_py")
    program("mono")

    _, ms1, scan = islice(read_scans(shared("formats/thermo/small.RAW")), 3)
    recent = next(each for each in read_scans(shared("formats/thermo/really_small.raw")) if each.level == 2)

    assert scan.precursor.isolation[1] - scan.precursor.isolation[0] == pytest.approx(2)
    assert (scan.index, scan.polarity, scan.file.format) == (2, "positive", "thermo")
    assert scan.file.acquired_at == datetime(2005, 7, 20, 14, 44, 22, tzinfo=UTC).timestamp()  # as in its mzML
    assert scan.precursor.intensity == ms1.intensity[abs(ms1.mz - scan.precursor.mz) < 0.4].max()  # of the ion trap
    assert (recent.number, recent.parent) == (36, 34)
    assert recent.precursor.intensity > 0


@pytest.mark.parametrize(
    "trailer",
    [
        {"sps masses": "651.35,764.43,", "sps masses continued": "488.28,"},
        {"sps mass 1": "651.35", "sps mass 2": "764,43", "sps mass 3": "488.28", "sps mass 4": "0.0000"},
    ],
)
def test_sps_masses_in_both_styles(trailer):
    assert sps_masses(trailer | {"charge state": "2"}) == [651.35, 764.43, 488.28]


@pytest.mark.parametrize(
    ("data", "word", "shown"),
    [
        ("human-hcd", "quadrupole", "tof"),
        ("human-hcd", "ion trap", "orbitrap"),
        ("human-hcd", "orbitrap", "orbitrap"),
        ("ion-trap", "quadrupole", "quadrupole"),
        ("ion-trap", "ion trap", "ion_trap"),
        ("ion-trap", "orbitrap", "ion_trap"),
    ],
)
def test_doubtful_analyser_is_judged_by_the_peaks(tmp_path, caplog, data, word, shown):
    path = shared("formats/mzxml/bsa_zlib32.mzXML") if data == "ion-trap" else spectra(data)[0]
    real = islice((scan for scan in read_scans(path) if scan.level == 2), 20)
    peaks = [(scan.precursor.mz, 2, list(zip(scan.mz, scan.intensity, strict=True))) for scan in real]
    in_mzxml = mzxml(peaks).replace("<msRun>", f'<msRun><msInstrument><msMassAnalyzer value="{word}"/></msInstrument>')
    accession = {"quadrupole": 1000081, "ion trap": 1000264, "orbitrap": 1000484}[word]
    in_mzml = document(*(spectrum(1, 2, each[2]) for each in peaks), head=configuration("first", accession))

    for text in (in_mzxml, in_mzml):
        assert {scan.analyzer for scan in read(tmp_path, text)} == {shown}
    assert caplog.text.count("the peaks show") == 2 * (shown != word.replace(" ", "_"))


def test_q_exactive_is_an_orbitrap_from_its_first_scan(tmp_path):
    head = '<msRun><msInstrument><msModel value="Q Exactive"/><msMassAnalyzer value="quadrupole"/></msInstrument>'

    assert read(tmp_path, mzxml().replace("<msRun>", head))[0].analyzer == "orbitrap"


def test_whatever_an_mgf_gives_in_vain_is_named_once(tmp_path, caplog):
    text = "TAXONOMY=yeast\nTOL=5\n1234.5\n" + (block("RAWFILE=a", "90.5 3 1+") + "IT_MODS=Phospho (S)\n") * 3

    read(tmp_path, text)

    assert [message.removeprefix("run: not used: ") for message in caplog.messages] == [
        "TAXONOMY above the spectra",
        "numbers outside BEGIN IONS and END IONS",
        "a single spectrum's RAWFILE",
        "what follows a peak's m/z and intensity, such as its charge",
        "IT_MODS between the spectra",
    ]
