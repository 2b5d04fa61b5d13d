import math

from hypothesis import given
from hypothesis import strategies as st

from pepstream.adapters.client.tables import Tables
from tests.adapters.synthetic import decision


def tables_of(*decisions, capacity=100):
    tables = Tables(capacity)
    tables.apply(decisions)
    return tables


def test_an_exclusion_holds_within_its_mass_charge_and_time():
    excluded = tables_of(decision(mz=500.0, start_s=10, end_s=20)).is_excluded

    assert all(excluded(*ion) for ion in [(499.9951, 2, 10), (500.0049, 2, 20), (500.0, None, 15), (500.0, 0, 15)])
    assert not any(excluded(*ion) for ion in [(500.0051, 2, 15), (500.0, 3, 15), (500.0, 2, 9), (500.0, 2, 21)])
    assert not excluded(math.nan, 2, 15)


def test_a_wanted_ion_is_not_excluded():
    tables = tables_of(decision("include", end_s=10), decision("exclude"))

    assert (tables.is_excluded(500, 2, 5), tables.is_excluded(500, 2, 15)) == (False, True)


def test_release_ends_only_its_own_peptides_rows():
    tables = tables_of(decision(peptide="A"), decision("include", peptide="A"), decision(peptide="B"))

    tables.apply([decision("release", peptide="A")])

    assert ([row.peptide for row in tables.exclusion.rows()], len(tables.inclusion)) == (["B"], 0)


def test_a_later_row_for_an_ion_replaces_the_earlier_and_outlives_its_expiry():
    tables = tables_of(decision(end_s=10), decision(end_s=50))

    tables.expire(20)

    assert [row.rt_end_s for row in tables.exclusion.rows()] == [50]


def test_the_version_moves_only_with_the_rows():
    tables = tables_of(decision(end_s=10))
    version = tables.version

    tables.expire(10)
    tables.apply([decision("ms3"), decision("release", mz=600.0)])
    assert tables.version == version

    tables.expire(11)
    assert tables.version > version


def test_a_full_table_drops_the_least_useful_row():
    rows = [decision(mz=400.0 + n, priority=priority, n=n) for n, priority in enumerate([1, 5, 1, 3, 0])]

    table = tables_of(*rows, capacity=3).exclusion

    assert [row.n for row in table.rows()] == [1, 3, 2]
    assert [row.n for row in table.rows(2)] == [1, 3]
    assert not table.covers(400.0, 2, 1)


def test_rows_can_be_limited_to_those_that_start_soon():
    table = tables_of(decision(start_s=90, n=1), decision(mz=600.0, start_s=10, n=2)).exclusion

    assert [row.n for row in table.rows(until_s=60)] == [2]


MZ = st.integers(0, 20).map(lambda step: 999.95 + step * 0.0071)
ROWS = st.builds(decision, st.sampled_from(["exclude", "release"]), MZ, st.integers(0, 2), ppm=st.sampled_from([5, 90]))


@given(st.lists(ROWS, max_size=30), MZ, st.integers(0, 2))
def test_a_lookup_equals_a_scan_of_all_rows(decisions, mz, charge):
    last = {(each.mz, each.charge): each for each in decisions}
    near = [row for row in last.values() if row.action == "exclude" and abs(mz - row.mz) <= row.mz * row.ppm * 1e-6]

    expected = any(row.charge == charge or 0 in (row.charge, charge) for row in near)
    assert tables_of(*decisions).is_excluded(mz, charge, 1) == expected
