"""Synthetic proteins and their spectra as files, and the `search` command on them."""

import csv
import random

from pepstream.engine.chemistry.masses import STANDARD_RESIDUES, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.service.cli.main import main

_rng = random.Random(1)
_INNER = [letter for letter in STANDARD_RESIDUES if letter not in "CIKPR"]
PEPTIDES = ["".join(_rng.choices(_INNER, k=_rng.randint(8, 13))) + "K" for _ in range(3000)]


def write_fasta(folder):
    path = folder / "synthetic.fasta"
    path.write_text("".join(f">P{n} synthetic\n{''.join(PEPTIDES[n : n + 10])}\n" for n in range(0, len(PEPTIDES), 10)))
    return path


def spectrum(*proformas, keys="", seed=0):
    """Of the first peptide's precursor, with the fragments of all and some noise."""
    rng = random.Random(f"{proformas}{seed}")
    peptides = [Peptide.parse(proforma) for proforma in proformas]
    peaks = [
        (mz, rng.uniform(50, 100) / n)
        for n, each in enumerate(peptides, 1)
        for ions in "by"
        for mz in each.fragment_mz(ions)
    ]
    peaks += [(rng.uniform(150, 1200), rng.uniform(1, 20)) for _ in range(30)]
    lines = "".join(f"{mz:.4f} {intensity:.1f}\n" for mz, intensity in sorted(peaks))
    precursor = f"PEPMASS={mz_of(peptides[0].mass_da, 2):.5f}\nCHARGE=2+\n"
    return f"BEGIN IONS\nTITLE={proformas[0]}\n{precursor}{keys}{lines}END IONS\n"


def write_mgf(path, peptides, head=""):
    """A scan for each peptide, titled by it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(head + "".join(spectrum(each, keys=f"RTINSECONDS={10 * n}\n") for n, each in enumerate(peptides)))
    return path


def search(fasta, out, *arguments, code=0):
    """The rows of psms.tsv, if the command wrote it."""
    assert main(["search", *map(str, arguments), "--fasta", str(fasta), "--out", str(out)]) == code
    return table(out / "psms.tsv") if (out / "psms.tsv").exists() else None


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
