"""What a scan carries besides its peaks, and the traps that other readers have fallen into."""

import numpy as np
import pytest

from pepstream.adapters.readers import embedded_settings, read_scans
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Precursor
from pepstream.engine.settings import Settings
from tests.adapters.readers.samples import (
    PEAKS,
    SPECTRA,
    binary,
    document,
    mgf,
    mzml,
    mzxml,
    plain,
    precursor,
    read,
    saved,
    spectrum,
    term,
)
from tests.support import shared

ION = term(1000744, 500.25)


def configuration(name, *analyzers):
    parts = "".join(f'<analyzer order="{i}">{term(each)}</analyzer>' for i, each in enumerate(analyzers, 2))
    return f'<instrumentConfiguration id="{name}"><componentList>{parts}</componentList></instrumentConfiguration>'


def block(*lines):
    return "\n".join(["BEGIN IONS", *lines, "100.5 7", "END IONS\n"])


def test_hybrids_ion_trap_scans_are_known_by_configuration_or_filter(tmp_path):
    ion_trap_filter = "ITMS + c NSI d Full ms2 457.72@cid35.00 [115.00-930.00]"
    text = document(
        spectrum(1),
        spectrum(2, scan_attributes='instrumentConfigurationRef="second"'),
        spectrum(3, scan=term(1000512, ion_trap_filter)),
        spectrum(4, own=f'<userParam name="filter string" value="{ion_trap_filter}"/>'),
        head=configuration("first", 1000081, 1000484) + configuration("second", 1000081, 1000083),
    )

    assert [scan.analyzer for scan in read(tmp_path, text)] == ["orbitrap", "ion_trap", "ion_trap", "ion_trap"]


@pytest.mark.parametrize(
    ("terms", "scan_filter", "activation"),
    [
        ([1000422], "", "hcd"),
        ([1000598], "", "etd"),
        ([1002631], "", "ethcd"),
        ([1000598, 1002678], "", "ethcd"),
        ([1000598, 1000133], "", "etcid"),
        ([1000598], "FTMS + p NSI d sa Full ms2 500.25@etd50.00@hcd25.00 [100-2000]", "ethcd"),
        ([1000133], "FTMS + p NSI d Full ms2 500.25@hcd30.00 [100-2000]", "hcd"),
        ([], "", None),
    ],
)
def test_activation_comes_from_the_terms_and_the_filter(tmp_path, terms, scan_filter, activation):
    selection = precursor(ION, activation="".join(map(term, terms)))

    (scan,) = read(tmp_path, document(spectrum(1, precursors=selection, scan=term(1000512, scan_filter))))

    assert scan.activation == activation


@pytest.mark.parametrize(
    ("file", "facts"),
    [
        ("data/bsa/BSA1.mzML.gz", {"analyzer": "ion_trap", "activation": "cid", "number": 2442}),
        ("formats/mzml/thermo_faims.mzML", {"faims_v": -55, "injection_ms": pytest.approx(70), "profile": False}),
        ("formats/mzml/thermo_profile.mzML.gz", {"profile": True, "analyzer": "orbitrap", "activation": "hcd"}),
        ("formats/mzml/bruker_pasef.mzML.gz", {"analyzer": "tof", "ion_mobility": pytest.approx(1.174039)}),
        ("formats/mzxml/bsa_zlib32.mzXML", {"analyzer": "ion_trap", "activation": "cid"}),
        ("formats/mgf/timstof_tabs.mgf", {"ion_mobility": pytest.approx(1.379286), "number": 2}),
    ],
)
def test_real_files_first_ms2_scan_carries_its_facts(file, facts):
    scan = next(scan for scan in read_scans(shared(file)) if scan.level == 2)

    assert {name: getattr(scan, name) for name in facts} == facts


def test_faims_voltage_is_the_parents_or_unknown_but_never_zero(tmp_path):
    text = document(
        spectrum(1, 1, own=term(1001581, -45)),
        spectrum(2, 1, own=term(1001581, -65)),
        spectrum(3, precursors=precursor(ION, parent='spectrumRef="scan=1"')),
        spectrum(4, precursors=precursor(ION)),
    )

    assert [scan.faims_v for scan in read(tmp_path, text)] == [-45, -65, -45, None]


def test_ms3_keeps_its_level_and_does_not_mix_its_precursors(tmp_path):
    notches = precursor(term(1000744, 300.5)) + precursor(term(1000744, 400.5) + term(1000041, 2))

    (scan,) = read(tmp_path, document(spectrum(1, 3, precursors=notches)))

    assert (scan.level, scan.precursor) == (3, Precursor(300.5))


@pytest.mark.parametrize(
    ("below", "above", "window"), [(1, 0.5, (499, 500.5)), (-0.5, -0.5, None), (0, 0, None), ("", 1, None)]
)
def test_negative_or_missing_isolation_width_is_unknown(tmp_path, below, above, window):
    selection = precursor(ION, term(1000827, 500) + term(1000828, below) + term(1000829, above))

    assert read(tmp_path, document(spectrum(1, precursors=selection)))[0].precursor.isolation == window


def test_blank_values_are_unknown_and_the_scan_is_still_read(tmp_path):
    selection = precursor(ION + term(1000041, " ") + term(1000042))
    in_mzml = document(spectrum(1, precursors=selection, scan=term(1000016) + term(1000927) + term(1001581)))

    for text in (in_mzml, block("PEPMASS=500.25", "CHARGE=", "RTINSECONDS=", "SCANS=")):
        (scan,) = read(tmp_path, text)
        assert (scan.precursor, scan.rt_s, scan.injection_ms, scan.faims_v) == (Precursor(500.25), None, None, None)


def test_scans_without_precursor_or_peaks_do_not_stop_the_file(tmp_path):
    in_mzml = document(spectrum(1), spectrum(2, peaks=[], precursors=precursor(ION)))
    in_mgf = block("PEPMASS=0") + "BEGIN IONS\nPEPMASS=500.25\nEND IONS\n"

    for text in (in_mzml, in_mgf):
        first, second = read(tmp_path, text)
        assert (first.precursor, second.precursor.mz, second.mz.size) == (None, 500.25, 0)


def test_negative_mode_gives_a_negative_charge(tmp_path):
    text = document(spectrum(1, own=term(1000129), precursors=precursor(ION + term(1000041, 2))))

    assert read(tmp_path, text)[0].precursor.charge == -2


def test_uv_spectra_are_passed_over(tmp_path):
    light = spectrum(1, arrays=binary(1000617, [280])).replace(term(1000511, 2), term(1000804))

    assert [scan.id for scan in read(tmp_path, document(light, spectrum(2)))] == ["scan=2"]


def test_array_settings_in_parameter_groups_are_resolved(tmp_path):
    group = f'<referenceableParamGroup id="g">{term(1000521)}{term(1000576)}</referenceableParamGroup>'
    arrays = "".join(
        binary(kind, [], '<referenceableParamGroupRef ref="g"/>', np.array(numbers, "<f4").tobytes())
        for kind, numbers in zip((1000514, 1000515), zip(*PEAKS, strict=True), strict=True)
    )

    (scan,) = read(tmp_path, document(spectrum(1, arrays=arrays), head=group))

    assert list(zip(scan.mz, scan.intensity, strict=True)) == PEAKS
    with pytest.raises(InputError, match="parameter group 'g' is not defined"):
        read(tmp_path, document(spectrum(1, arrays=arrays)))


def test_filtered_run_keeps_its_own_numbers_and_ids(tmp_path):
    titles = block("TITLE=run.5120.5120.2") + block("TITLE=x scan=90") + block("SCANS=77-79") + block("SCANS=MS: 5/6")

    assert [(s.number, s.id) for s in read(tmp_path, document(spectrum(900), spectrum(17)))] == [
        (900, "scan=900"),
        (17, "scan=17"),
    ]
    assert [scan.number for scan in read(tmp_path, titles)] == [5120, 90, 77, None]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["PEPMASS=500.25"], Precursor(500.25, possible_charges=(2, 3))),
        (["PEPMASS=500.25 1e4", "CHARGE=4"], Precursor(500.25, 4, 1e4)),
        (["PEPMASS=500.25\t1e4\t1+", "CHARGE=4+"], Precursor(500.25, 1, 1e4)),
        (["CHARGE=4+", "PEPMASS=500,25 70,5 1"], Precursor(500.25, 1, 70.5)),
        (["PEPMASS=500.25", "CHARGE=0"], Precursor(500.25)),
    ],
)
def test_charge_in_pepmass_beats_the_spectrums_which_beats_the_files(tmp_path, lines, expected):
    assert read(tmp_path, "CHARGE=2+ and 3+\n" + block(*lines))[0].precursor == expected


@pytest.mark.parametrize(
    ("text", "seconds"), [("218.5", 218.5), ("218,5", 218.5), ("218-219.7", 218), ("218.5,219.5", 218.5)]
)
def test_time_range_gives_its_start(tmp_path, text, seconds):
    assert read(tmp_path, block(f"RTINSECONDS={text}"))[0].rt_s == seconds


def test_mzxml_duration_may_have_minutes(tmp_path):
    assert read(tmp_path, mzxml())[0].rt_s == 62.5


def test_profile_points_in_a_text_format_are_recognised(tmp_path):
    points = next(scan for scan in read_scans(shared("formats/mzml/thermo_profile.mzML.gz")) if scan.level == 2)
    centroids = next(read_scans(shared("formats/mgf/msconvert_no_charge.mgf")))

    text = mgf([(500, 2, zip(scan.mz, scan.intensity, strict=True)) for scan in (points, centroids)])

    assert [scan.profile for scan in read(tmp_path, text)] == [True, False]


def test_any_valid_path_is_read(tmp_path):
    folder = tmp_path / "Läufe 試料 #1 100%"
    folder.mkdir()

    assert plain(read(folder, mzml(), "λβδ's.mzML")) == SPECTRA


def test_mgf_header_gives_search_settings(tmp_path):
    header = (
        "tol=12,5\nTOLU=ppm\nITOL=50\nITOLU=mmu\nCLE=Lys-C\nPFA=1\nMODS=Cys B propionamide\nUSERNAME=x\n"
        "IT_MODS=Oxidation (M),Acetyl (Protein N-term)\nIT_MODS=Gln->pyro-Glu (N-term Q),Label:13C(6) (K)\n"
    )

    found = embedded_settings(saved(tmp_path, header + block("TOL=3")))

    assert Settings.parse(found) == Settings.parse(
        {"precursor-tol": "12.5ppm", "fragment-bin": 0.05, "enzyme": "lys-c", "missed-cleavages": 1}
        | {"fixed-mod": "Propionamide:C"}
        | {"variable-mod": ["Oxidation:M", "Acetyl:protein-nterm", "Gln->pyro-Glu:nterm-Q", "Label:13C(6):K"]}
    )
    assert embedded_settings(saved(tmp_path, mzml())) == {}


def test_unknown_modification_in_an_mgf_is_refused_unless_overridden(tmp_path):
    path = saved(tmp_path, "COM=x\nMODS=Nonesuch (C)\n" + block())

    with pytest.raises(InputError, match=r"line 2: MODS: .*unknown modification 'Nonesuch'"):
        embedded_settings(path)
    assert embedded_settings(path, overridden={"fixed-mod"}) == {}


def test_parameter_of_a_single_spectrum_is_reported_once(tmp_path, caplog):
    read(tmp_path, block("TOL=3") * 3)

    assert caplog.text.count("not used: a single spectrum's TOL") == 1
