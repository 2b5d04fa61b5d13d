import csv
from functools import cache

import numpy as np
import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from tests.support import DATA_SETS, fasta, shared, spectra


@cache
def ours_and_comets(data_set):
    """Each match of ours with Comet's row for its scan, if it has one; all of Comet's rows; and our PSMs."""
    databases, settings = DATA_SETS[data_set]
    searcher = Searcher(Proteome.read(map(fasta, databases)), Settings.parse(settings))
    with shared(f"data/{data_set}/comet.tsv").open() as file:
        comet = {(row["file"], int(row["scan"])): row for row in csv.DictReader(file, delimiter="\t")}
    pairs, psms = [], []
    for path in spectra(data_set):
        for position, scan in enumerate(read_scans(path), 1):
            try:
                match = searcher.search(scan)
            except Skipped:
                continue
            if match:
                psms.append(Psm(path.name, position, match, scan.rt_s))
                pairs.append((match, comet.get((path.name, scan.number if ".mzML" in path.name else position))))
    return pairs, list(comet.values()), psms


def same_charge(data_set):
    return [(match, row) for match, row in ours_and_comets(data_set)[0] if row and int(row["charge"]) == match.charge]


@pytest.mark.parametrize("data_set", DATA_SETS)
def test_the_best_xcorr_is_comets(data_set):
    pairs = same_charge(data_set)
    same_form = [row["proforma"].replace("I", "L") == match.proforma.replace("I", "L") for match, row in pairs]
    lead = np.array([match.xcorr - float(row["xcorr"]) for match, row in pairs])

    assert len(pairs) > 700
    assert np.mean(same_form) > 0.97  # the others are ties, or lie on the edge of the precursor window
    assert np.abs(lead[same_form]).max() < 1e-3
    assert lead.min() > -1e-3


@pytest.mark.parametrize(("data_set", "fdr"), [("human-hcd", 0.01), *((name, 0.05) for name in DATA_SETS)])
def test_about_as_many_as_comets_are_accepted_or_more(data_set, fdr):
    _, comet, psms = ours_and_comets(data_set)
    databases, settings = DATA_SETS[data_set]
    comets = sum(row["decoy"] == "0" and float(row["q_value"]) <= fdr for row in comet)

    report = finalize(psms, Proteome.read(map(fasta, databases)), Settings.parse({**settings, "fdr": fdr}))

    assert sum(verdict.accepted for verdict in report.verdicts) >= 0.98 * comets


def test_real_oxidised_peptides_are_localised_where_comet_puts_them():
    sure = [
        (match, row)
        for data_set in DATA_SETS
        for match, row in same_charge(data_set)
        if match.sites and match.evalue < 0.01 and row["peptide"] == match.peptide
    ]
    agreeing = [
        row["proforma"].replace("[+57.0215]", "").replace("M[+15.9949]", "m")[at - 1] == "m"
        for match, row in sure
        for at, _, chance in match.sites
        if chance > 0.9
    ]

    assert len(agreeing) >= 5
    assert all(agreeing)
