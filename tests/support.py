"""What tests need from outside the project: the shared data folder, programs and optional packages."""

import importlib.util
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("PEPSTREAM_SHARED", ROOT.parent / "shared"))

# Each real data set: its databases, and its settings where they differ from the defaults.
DATA_SETS = {
    "human-hcd": (["human"], {}),
    "yeast-dta": (["yeast"], {"precursor-tol": "100ppm", "fragment-bin": 0.1}),
    "ups2-qtof": (["human", "crap"], {"precursor-tol": "50ppm", "fragment-bin": 0.05}),
    "ecoli-mpa": (["ecoli"], {"precursor-tol": "500ppm", "fragment-bin": 1.0005}),
    "bsa": (["18mix"], {"fragment-bin": 1.0005}),
}


def absent(what):
    """Skip the test, or fail it in CI, where everything must be there."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not there")


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        absent(f"../shared/{relative}")
    return path


def program(name):
    return shutil.which(name) or absent(f"the program {name}")


def package(name):
    if importlib.util.find_spec(name) is None:
        absent(f"the Python package {name}")


def fasta(name):
    return shared(f"data/fasta/{name}.fasta.gz")


def spectra(data_set):
    return sorted(path for path in shared(f"data/{data_set}").iterdir() if {".mzML", ".mgf"} & set(path.suffixes))
