"""A stored run's lists: for the next injection if it is closed, and as they stand if it is open."""

from collections.abc import Collection, Iterator, Sequence

from pepstream.engine.errors import InputError
from pepstream.engine.feedback.lists import WHOLE_RUN, Kind, ListRow, RunLists, joined
from pepstream.engine.feedback.tables import empty_tables
from pepstream.engine.results import Result
from pepstream.service.store import rows
from pepstream.service.store.measuring import final_quantities
from pepstream.service.store.reader import RunInfo, Store

# Most decisions are those of the policy `exclude`, which the final verdicts replace.
_OF_OTHER_POLICIES = f"""
    SELECT {rows.DECISION_COLUMNS} FROM decisions WHERE run = ? AND substr(reason, 1, 8) != 'exclude:' ORDER BY n
"""
# Of a run's many decisions, only those at an m/z that has a row which lasts so long can bear on a table.
_BEARING_ON_TABLE = f"""
    SELECT {rows.DECISION_COLUMNS} FROM decisions WHERE run = :run
        AND mz IN (SELECT mz FROM decisions WHERE run = :run AND rt_end >= :now AND action = :action) ORDER BY n
"""
_LATEST_RT = "SELECT rt FROM scans WHERE run = ? AND rt NOT NULL ORDER BY seq DESC LIMIT 1"


def list_rows(
    store: Store,
    runs: Sequence[str],
    kind: Kind,
    *,
    proteins: Collection[str] | None = None,
    drift_s: float | None = None,
) -> list[ListRow]:
    """One list for all these runs, in order of time. With `proteins`, only the rows of those."""
    found: list[ListRow] = []
    for info in map(store.run, runs):
        if info.closed:
            found += _of_closed(store, info, drift_s).rows(kind, proteins)
        elif kind == "identified":
            raise InputError(f"run {info.name!r} is still open, so it has no final identifications to list")
        else:
            found += [row for row in _standing(store, info.name, kind) if proteins is None or row.protein in proteins]
    return joined(found) if len(runs) > 1 else found


def has_times(store: Store, run: str) -> bool:
    return _latest_rt_s(store, run) is not None


def _of_closed(store: Store, info: RunInfo, drift_s: float | None) -> RunLists:
    with store.reading(info.name) as (db, number):
        decisions = list(map(rows.decision_from, db.execute(_OF_OTHER_POLICIES, (number,))))
    amounts, timed = final_quantities(store, info).precursors, has_times(store, info.name)
    rejected = [each.peptide for each in store.peptides(info.name) if not (each.accepted or each.decoy)]
    return RunLists(decisions, _judged(store, info.name), amounts, rejected=rejected, timed=timed, drift_s=drift_s)


def _judged(store: Store, run: str) -> Iterator[Result]:
    verdicts = store.verdicts(run)
    for result in store.results(run, peaks=False):
        result.verdict = verdicts.get(result.seq)
        yield result


def _standing(store: Store, run: str, action: str) -> list[ListRow]:
    now_s, tables = _latest_rt_s(store, run), empty_tables()
    with store.reading(run) as (db, number):
        found = db.execute(_BEARING_ON_TABLE, {"run": number, "action": action, "now": now_s or 0.0})
        tables.apply(map(rows.decision_from, found))
    standing = [
        ListRow.of(row, WHOLE_RUN if now_s is None else (row.rt_start_s, row.rt_end_s))
        for row in tables.of(action)
        if row.rt_end_s >= (now_s or 0.0)
    ]
    return sorted(standing, key=lambda row: (row.rt_start_s, row.mz))


def _latest_rt_s(store: Store, run: str) -> float | None:
    with store.reading(run) as (db, number):
        return next((float(rt_s) for (rt_s,) in db.execute(_LATEST_RT, (number,))), None)
