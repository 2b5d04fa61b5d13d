"""pyOpenMS and psm_utils read the exports with the right modifications. They have an environment of their own."""

import json
import os
import shutil
import subprocess

import pytest

from pepstream.engine.chemistry.masses import HYDROGEN_DA
from pepstream.engine.settings import Settings
from pepstream.service.project import stored
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic
from tests.support import ROOT, absent

PROGRAM = """
import json, sys
import pyopenms as oms
from psims.controlled_vocabulary import obo_cache
obo_cache.use_remote = False
from psm_utils.io import read_file

def openms(reader, path):
    proteins, peptides = [], oms.PeptideIdentificationList()
    read = reader.load(path, proteins, peptides)
    hits = [each.getHits()[0].getSequence() for each in (read[1] if read else peptides)]
    return [[each.toString(), each.getMonoWeight()] for each in hits]

def psm_utils(kind, path):
    return [[str(each.peptidoform), each.peptidoform.theoretical_mass] for each in read_file(path, filetype=kind)]

print(json.dumps([
    {
        "OpenMS, mzid": openms(oms.MzIdentMLFile(), folder + "/run.mzid"),
        "OpenMS, pepXML": openms(oms.PepXMLFile(), folder + "/run.pep.xml"),
        "psm_utils, mzid": psm_utils("mzid", folder + "/run.mzid"),
        "psm_utils, pepXML": psm_utils("pepxml", folder + "/run.pep.xml"),
    }
    for folder in sys.argv[1:]
]))
"""
SEARCHES = [  # settings, and each match with the names that it must be given
    (
        {"variable-mod": ["Oxidation:M", "Gln->pyro-Glu:nterm-Q", "nterm-C-17.026549", "Acetyl:protein-nterm"]},
        {
            "[+42.0106]-M[+15.9949]DEVLATGR": ["Acetyl", "Oxidation"],
            "[-17.0265]-QQHSSDFIK": ["Gln->pyro-Glu"],
            "[-17.0265]-C[+57.0215]FESTHEK": ["Ammonia-loss", "Carbamidomethyl"],
        },
    ),
    (
        {"preset": "tmtpro", "variable-mod": ["K-262.196581", "Phospho:STY"]},
        {"[+304.2071]-AK[+42.0106]ES[+79.9663]DK[+304.2071]": ["TMTpro", "Acetyl", "Phospho"]},
    ),
]


@pytest.fixture
def exports(tmp_path, monkeypatch):
    """A folder for each of the searches, and the masses of its matches."""
    written = []
    for n, (values, forms) in enumerate(SEARCHES):
        monkeypatch.setattr(synthetic, "SETTINGS", Settings.parse(values))
        monkeypatch.setattr(synthetic, "FORMS", {**synthetic.FORMS, f"protein{n}": forms})
        folder, results = tmp_path / str(n), [synthetic.result(4) for _ in forms]
        with Writer(folder) as writer:
            synthetic.open_run(writer, "run")
            for seq, (result, form) in enumerate(zip(results, forms, strict=True), 1):
                result.seq, result.scan.id, result.match = seq, f"scan={seq}", synthetic.match(form)
                writer.add_result("run", result)
        for name in ("mzid", "pepxml", "mztab"):
            stored.export(Store(folder), "run", name, folder)
        written.append((folder, [result.match.mass_da for result in results]))
    return written


def test_names_fit_the_site(exports):
    (first, _), (second, _) = exports

    assert "\t0-UNIMOD:385,1-UNIMOD:4\t" in (first / "run.mzTab").read_text("utf-8")
    assert (first / "run.mzid").read_text("utf-8").count("UNIMOD:28") == 2  # the search's, and that on Q
    assert 'aminoacid="K" mass="170.1055' in (second / "run.pep.xml").read_text("utf-8")


def test_pyopenms_and_psm_utils_find_the_modifications(exports):
    folders = [ROOT / "build" / "openms" / name for name in ("bin", "Scripts")]
    python = shutil.which("python", path=os.pathsep.join(map(str, folders))) or absent("pyOpenMS in build/openms")
    output = subprocess.check_output([python, "-c", PROGRAM, *(folder for folder, _ in exports)])

    searches = json.loads(next(line for line in output.splitlines() if line.startswith(b"[{")))
    for readings, (_, masses_da), (_, forms) in zip(searches, exports, SEARCHES, strict=True):
        for reader, hits in readings.items():
            for (text, read_da), mass_da, names in zip(hits, masses_da, forms.values(), strict=True):
                if reader == "psm_utils, pepXML":  # gives masses only, and counts a terminus's own hydrogen twice
                    read_da -= HYDROGEN_DA * text.startswith("[")
                else:
                    assert all(name in text for name in names), (reader, text)
                assert read_da == pytest.approx(mass_da, abs=1e-3), (reader, text)
