import csv
from functools import cache

import numpy as np
import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from tests.support import DATA_SETS, fasta, shared, spectra


@cache
def ours_and_comets(data_set):
    """For each scan with a match: ours, and Comet's row if it has one."""
    databases, settings = DATA_SETS[data_set]
    searcher = Searcher(Proteome.read(map(fasta, databases)), Settings.parse(settings))
    with shared(f"data/{data_set}/comet.tsv").open() as file:
        comet = {(row["file"], int(row["scan"])): row for row in csv.DictReader(file, delimiter="\t")}
    pairs = []
    for path in spectra(data_set):
        for position, scan in enumerate(read_scans(path), 1):
            try:
                match = searcher.search(scan)
            except Skipped:
                continue
            if match:
                pairs.append((match, comet.get((path.name, scan.number if ".mzML" in path.name else position))))
    return pairs, list(comet.values())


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
def test_the_evalue_alone_accepts_about_as_many_as_comet(data_set, fdr):
    pairs, comet = ours_and_comets(data_set)
    decoy = np.array([match.decoy for match, _ in sorted(pairs, key=lambda pair: pair[0].evalue)])
    targets, decoys = np.cumsum(~decoy), np.cumsum(decoy)
    comets = sum(row["decoy"] == "0" and float(row["q_value"]) <= fdr for row in comet)

    assert targets[decoys + 1 <= fdr * targets].max() >= 0.98 * comets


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
