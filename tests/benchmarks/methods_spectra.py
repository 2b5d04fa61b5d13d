"""The methods that read spectra, on the scans that Comet accepts at 1% FDR. Its peptide is taken as the truth."""

import csv
import re
from dataclasses import replace
from functools import cache

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.methods import ErrorTolerantSearch, Sequest1994, sequence_de_novo
from pepstream.engine.settings import Settings
from tests.engine.methods.synthetic import with_text
from tests.support import DATA_SETS, fasta, shared


@cache
def human():
    return Proteome.read([fasta("human")])


def backwards():
    return Proteome(replace(protein, sequence=protein.sequence[::-1]) for protein in human().values())


@cache
def accepted(data_set="human-hcd"):
    """Pairs of a scan and its peptide, with I written as L."""
    with shared(f"data/{data_set}/comet.tsv").open(encoding="utf-8") as table:
        rows = [
            row
            for row in csv.DictReader(table, delimiter="\t")
            if row["decoy"] == "0" and float(row["q_value"]) <= 0.01
        ]
    scans = {
        (name, scan.number if "mzML" in name else position): scan
        for name in {row["file"] for row in rows}
        for position, scan in enumerate(read_scans(shared(f"data/{data_set}/{name}")), 1)
    }
    return [(scans[row["file"], int(row["scan"])], Peptide.parse(fold_isoleucine(row["proforma"]))) for row in rows]


def share(flags):
    return f"{np.mean(flags):.1%}"


def sequest_1994():
    search = Sequest1994(human(), Settings.parse({"scoring": "sequest-1994", "enzyme": "trypsin"}))
    same = [fold_isoleucine(search.search(scan).peptide) == peptide.sequence for scan, peptide in accepted()]
    yield f"1994 mode with trypsin: same peptide first, of {len(same)} scans", share(same), "80%"


def residues_at(peptide):
    """Each residue with the mass before it."""
    return list(zip(peptide.sequence, np.r_[0, peptide.residue_masses_da.cumsum()], strict=False))


def tag_is_right(tag, peptide, settings, reach_da):
    """Its residues and the masses to both sides of it must be right."""
    (reading,) = tag.readings(settings.precursor_tol, settings.precursor_tol)
    masses = peptide.residue_masses_da
    return any(
        abs(masses[: found.start()].sum() - reading.n_da) < reach_da
        and abs(masses[found.start() + 3 :].sum() - reading.c_da) < reach_da
        for found in re.finditer(f"(?={reading.sequence})", peptide.sequence)
    )


def de_novo():
    for data_set, reach_da, targets in (
        ("human-hcd", 0.05, ("85%", "60%")),
        ("ups2-qtof", 0.2, ("", "")),
        ("yeast-dta", 0.5, ("", "")),
    ):
        settings, tags, residues, whole = Settings.parse(DATA_SETS[data_set][1]), [], [], []
        for scan, peptide in accepted(data_set):
            result = sequence_de_novo(scan, settings)
            read = Peptide.parse(result.sequences[0].peptide) if result and result.sequences else None
            ours = residues_at(read) if read else []
            residues += [any(a == b and abs(x - y) < reach_da for b, y in ours) for a, x in residues_at(peptide)]
            tags.append(bool(result) and any(tag_is_right(tag, peptide, settings, reach_da) for tag in result.tags))
            whole.append(bool(read) and read.sequence == peptide.sequence)
        yield f"{data_set}: one of the five best tags is right, of {len(tags)} scans", share(tags), targets[0]
        yield f"{data_set}: de novo residues right", share(residues), targets[1]
        yield f"{data_set}: de novo sequences wholly right", share(whole), ""


def changed_once(proteome, sequences):
    """The database with one random residue of each sequence changed wherever it occurs, and those sequences.

    One that overlaps an earlier one is left out, since it would be changed twice.
    """
    random, plain = np.random.default_rng(2), proteome.text.tobytes().replace(b"I", b"L")
    text, taken, changed = proteome.text.copy(), np.zeros(proteome.text.size, bool), set()
    for sequence in sorted(sequences):
        starts = np.array([found.start() for found in re.finditer(sequence.encode(), plain)])
        covered = starts[:, None] + np.arange(len(sequence))
        if not taken[covered].any():
            at = random.integers(len(sequence))
            text[starts + at] = ord(random.choice(list("ACDEFGHKLMNPQRSTVWY".replace(sequence[at], ""))))
            taken[covered] = True
            changed.add(sequence)
    return with_text(proteome, text), changed


def second_look():
    database, changed = changed_once(human(), {peptide.sequence for _, peptide in accepted()})
    search = ErrorTolerantSearch(database, Settings())
    findings = [(search.examine(scan), peptide) for scan, peptide in accepted() if peptide.sequence in changed]
    right = [bool(f) and fold_isoleucine(Peptide.parse(f.proforma).sequence) == p.sequence for f, p in findings]
    yield f"second look: the true peptide is recovered, of {len(findings)} scans", share(right), "70%"
    yield (
        "second look: another finding is made",
        share([bool(f) and not r for (f, _), r in zip(findings, right, strict=True)]),
        "",
    )
    search = ErrorTolerantSearch(backwards(), Settings())
    false = [bool(search.examine(scan)) for scan, _ in accepted()[1::3]]
    yield f"second look: a finding in the reversed database, of {len(false)} scans", share(false), ""
