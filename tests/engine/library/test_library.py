import math

import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.library.alignment import Alignment
from pepstream.engine.library.database import are_searched, proteins_of
from pepstream.engine.library.library import Entry, Library
from pepstream.engine.library.merging import Source, merge
from pepstream.engine.settings import Settings


def entry(proforma, irt, intensity=math.nan, tried=1, found=1, charge=2):
    return Entry(proforma, charge, Peptide.parse(proforma).mass_da, irt, intensity, tried, found)


def peptide(number):
    return "".join("ADEFGHLNPQ"[int(digit)] for digit in f"{number:06}") + "K"


def source(name, times, in_seconds=True, intensity=1.0, origin="", **more):
    entries = [entry(peptide(number), time, intensity) for number, time in times.items()]
    return Source(name, Library.of(entries), in_seconds, origin, **more)


def by_peptide(library):
    return {each.proforma: each for each in library}


def test_a_library_comes_back_from_its_file(tmp_path):
    entries = [entry("PEPM[+15.9949]K", -3.5, 1200.0, 4, 3), entry("LVNELTEFAK", 80.25, 5.0, 0, 0, charge=3)]
    entries.append(entry("EDITPEPK", 90.0, 7.0)._replace(decoy=True))
    with (path := tmp_path / "library.tsv").open("w") as file:
        Library.of(entries).write(file)

    assert list(Library.read(path)) == entries


def test_a_library_needs_only_three_columns_and_may_come_from_a_spreadsheet(tmp_path):
    (path := tmp_path / "library.csv").write_text("Our library\n\niRT;Charge;ProForma\n12,5;2;PEPTIDEK\n;;\n")

    (read,) = Library.read(path)

    assert (read.proforma, read.charge, read.irt, read.tried) == ("PEPTIDEK", 2, 12.5, 0) and math.isnan(read.intensity)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("peptide,rt\nPEPTIDEK,3", "is not a library"),
        ("proforma,charge,irt", "holds no precursor"),
        ("proforma,charge,irt\nPEPTIDEK,2.5,3", "line 2: '2.5' is not a charge"),
        ("proforma,charge,irt\nPEPTIDEK,2,3,5", "line 2: it has 4 fields"),
        ("proforma,charge,irt\nPEPTIDEK,2", "line 2: '' is not a number"),
        ("proforma;charge;irt\nPEPK;2;630.5\nPEPR;2;1,275", "line 3: .* both a decimal point and a decimal comma"),
        ("proforma,charge,irt,irt\nPEPTIDEK,2,3,4", "two columns are named irt"),
        ("proforma,charge,irt,tried,found\nPEPTIDEK,2,3,1,2", "found more often"),
    ],
)
def test_a_wrong_library_is_refused_with_the_cause(tmp_path, text, message):
    (path := tmp_path / "library.csv").write_text(text)

    with pytest.raises(InputError, match=message):
        Library.read(path)


def test_a_run_with_another_gradient_is_put_on_the_largest_ones_scale():
    long = source("long", {k: 10.0 * k for k in range(600) if k != 250})
    curved = source("curved", {k: 60 + 2 * k + k**2 / 500 for k in range(100, 500)})

    merged = by_peptide(merge([curved, long]))

    assert merged[peptide(250)].irt == pytest.approx(2500, abs=8)
    assert (merged[peptide(250)].found, merged[peptide(251)].found, len(merged)) == (1, 2, 600)


def test_fractions_that_share_nothing_keep_their_times_but_an_index_cannot():
    first, second = source("first", {1: 100.0, 2: 200.0}), source("second", {3: 150.0})

    assert sorted(merge([first, second]).irt) == [100, 150, 200]
    with pytest.raises(InputError, match="indexed shares 0 precursors"):
        merge([first, source("indexed", {3: 15.0}, in_seconds=False)])


def test_a_source_with_another_order_of_elution_is_refused():
    shuffled = dict(enumerate(np.random.default_rng(1).permutation(100).astype(float)))

    with pytest.raises(InputError, match="basic do not elute in the order"):
        merge([source("acidic", {k: float(k) for k in range(101)}), source("basic", shuffled)])


def test_intensities_of_another_origin_are_rescaled_and_those_of_fractions_are_not():
    ours = source("ours", {k: float(k) for k in range(30)}, intensity=10.0)
    fraction = source("fraction", {k: float(k) for k in (*range(12), 40)}, intensity=50.0)
    theirs = source("theirs", {k: float(k) for k in (*range(15, 30), 50)}, intensity=7e6, origin="theirs")

    merged = by_peptide(merge([ours, fraction, theirs]))

    assert [merged[peptide(k)].intensity for k in (0, 20, 40, 50)] == pytest.approx([50, 10, 50, 10])


def test_an_unidentified_scan_of_a_precursor_counts_as_a_try_in_whichever_run():
    mz = Library.of([entry(peptide(1), 0)]).mz[0]
    scans = np.array([(mz, 2, 104), (mz, 3, 104), (mz, 2, 400), (mz + 0.1, 2, 104)])

    merged = by_peptide(merge([source("found", {1: 100.0}), source("missed", {2: 50.0}, unidentified=scans)]))

    assert (merged[peptide(1)].tried, merged[peptide(1)].found) == (2, 1)


def test_the_alignment_follows_a_curved_gradient_despite_false_landmarks():
    rng, alignment = np.random.default_rng(1), Alignment()
    assert alignment.at(0) is None

    for rt_s in np.arange(0, 1000, 0.25):
        irt = rng.uniform(0, 100) if rng.random() < 0.1 else (rt_s / 100) ** 2 + rng.normal(0, 0.3)
        alignment.add(rt_s, irt)
    position = alignment.at(1000)

    assert position.irt == pytest.approx(100, abs=0.3)
    assert (position.irt_per_s, position.spread) == pytest.approx((0.2, 0.35), rel=0.2)


def test_peptides_are_found_in_every_protein_that_holds_them():
    proteome = Proteome([Protein("A", "", "MPEPTIDEKPEPTIDEKAAR"), Protein("B", "", "PEPTLDEKGGSSTTR")])

    holders = proteins_of(["PEPTIDEK", "GGSSTTR", "AAR", "PEPTIDER", "AARPEPTLDEK", "PEPTIDEK"], proteome)

    assert holders == [(0, 1), (1,), (0,), (), (), (0, 1)]


def test_only_peptidoforms_with_the_searchs_modifications_count_as_searched():
    forms = ["AC[+57.0215]M[+15.9949]K", "AC[+57.0215]MK", "ACMK", "AS[+79.9663]K", "[+42.0106]-AMK"]
    peptides = list(map(Peptide.parse, forms))

    assert are_searched(peptides, Settings()).tolist() == [True, True, False, False, False]
    assert are_searched(peptides[-1:], Settings.parse({"variable-mod": ["protein-nterm+42.010565"]})).all()
    assert not are_searched(peptides, Settings.parse({"preset": "tmt"})).any()
