from hypothesis import given
from hypothesis import strategies as st

from pepstream.engine.feedback.tables import empty_tables, standing
from pepstream.engine.results import Decision

DECISIONS = st.lists(
    st.tuples(
        st.sampled_from(["exclude", "include", "release", "ms3"]),
        st.sampled_from([400.0, 500.0]),
        st.sampled_from([None, "A"]),
        st.sampled_from([10, 20, 30]),
    ),
    max_size=25,
).map(lambda rows: [decision(*row, n) for n, row in enumerate(rows, 1)])


def decision(action, mz, peptide, end_s, n):
    return Decision(action, mz, 2, 10, 0, end_s, "test", peptide, n=n)


def rows_at(now_s, decisions):
    tables = empty_tables()
    tables.apply(decisions)
    tables.expire(now_s)
    assert all(len(table) == len(list(table)) for table in (tables.exclusion, tables.inclusion))
    return sorted(row.n for row in (*tables.exclusion, *tables.inclusion))


@given(DECISIONS)
def test_a_row_stands_until_it_ends_or_a_later_decision_on_its_ion_takes_its_place(decisions):
    def is_ended(row):
        later = [each for each in decisions[row.n :] if (each.mz, each.peptide) == (row.mz, row.peptide)]
        return row.rt_end_s < 20 or any(each.action in (row.action, "release") for each in later)

    expected = [row.n for row in decisions if row.action in ("exclude", "include") and not is_ended(row)]
    assert rows_at(20, decisions) == expected

    requests = [each.n for each in decisions if each.action == "ms3" and each.rt_end_s >= 20]
    assert [each.n for each in standing(decisions, 20)] == sorted(expected + requests)


@given(DECISIONS, st.integers(0, 25))
def test_what_stands_brings_a_client_up_to_date_from_any_point(decisions, after):
    sent = standing(decisions, 20, after)

    assert all(each.n > after for each in sent)
    assert rows_at(20, decisions[:after] + sent) == rows_at(20, decisions)


def test_rows_that_are_renewed_long_before_their_ends_are_let_go():
    tables = empty_tables()

    tables.apply(decision("exclude", 400.0, None, 1e6 + n, n) for n in range(1000))

    assert sum(map(len, tables.exclusion._ending.values())) < 100
    assert (tables.exclusion.expire(1e6 + 999), len(tables.exclusion)) == (True, 1)
    assert (tables.exclusion.expire(1e6 + 1000), len(tables.exclusion)) == (True, 0)


def test_expiry_can_be_done_in_slices():
    tables = empty_tables()
    tables.apply(decision("exclude", 400.0 + n, None, 10, n) for n in range(5))

    assert [(tables.exclusion.expire(11, 2), len(tables.exclusion)) for _ in range(3)] == [
        (False, 3),
        (False, 1),
        (True, 0),
    ]
