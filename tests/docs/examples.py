"""Small synthetic stand-ins for the files that a reader of the manual has."""

import gzip
from pathlib import Path

from tests.engine.coisolation.synthetic import ms2, mz
from tests.engine.ms1.ions import elution
from tests.service.batch.samples import PEPTIDES
from tests.service.project.lab import write_mzml
from tests.support import fasta

ALBUMIN = ["YLYEIAR", "LVNEVTEFAK", "AEFAEVSK", "FQNALLVR"]
SAMPLE = ALBUMIN + PEPTIDES[:40]
UNKNOWN = "AEENTKVVLF"  # in no protein, but as heavy as a peptide of albumin
COW_ALBUMIN = [
    "LVNELTEFAK",
    "DLGEEHFK",
    "HLVDEPQNLIK",
    "LGEYGFQNALIVR",
    "DAFLGSFLYEYSR",
    "KVPQVSTPTLVEVSR",
    "AEFVEVTK",
    "LVVSTQTALA",
]


def write_database(name):
    """Part of albumin, and 20 proteins of two peptides."""
    entries = {"ALBU_HUMAN": ALBUMIN} | {f"P{n}": PEPTIDES[2 * n : 2 * n + 2] for n in range(20)}
    Path(name).write_text("".join(f">{protein}\n{''.join(own)}\n" for protein, own in entries.items()))


def write_real_proteins(name, *endings):
    """The entries of cRAP whose names end so."""
    entries = gzip.decompress(fasta("crap").read_bytes()).decode().split(">")[1:]
    Path(name).write_text("".join(f">{each}" for each in entries if each.split()[0].strip("|").endswith(endings)))


def write_run(name, peptides=SAMPLE, load=lambda _: 1):
    """mzML under any name, since a file's format is told from its content."""
    apex_s = {each: 10 + 1.5 * n for n, each in enumerate(peptides)}
    ions = [(mz(each), 2, at, 6, 2e4 * at * load(each)) for each, at in apex_s.items()]
    taken = [ms2([each], at + 0.25) for each, at in apex_s.items()]
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    write_mzml(Path(name), sorted([*elution(ions, 20 + 1.5 * len(peptides)), *taken], key=lambda scan: scan.rt_s))
