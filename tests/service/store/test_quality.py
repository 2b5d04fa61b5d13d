from dataclasses import replace

import pytest

from pepstream.engine.errors import InputError
from pepstream.service.store import maintenance
from pepstream.service.store.listing import listed_verdicts
from pepstream.service.store.quality import QualityStore, RunQuality, UnknownRecord
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.store.synthetic import open_run, write_run


@pytest.fixture
def writer(tmp_path):
    with Writer(tmp_path) as writer:
        yield writer


def verdict_on(folder, name, verdict="pass", **keys):
    run = Store(folder).run(name)
    quality = RunQuality(name, "one", "60 min", "qc", 100.0, verdict, measures={"peptides": 7})
    return replace(quality, run_id=run.id, closed_at=run.closed_at, **keys)


def test_a_verdict_and_its_details_outlive_their_run(tmp_path, writer):
    write_run(writer, "a", 10)
    store = QualityStore(tmp_path)
    assert store.unjudged() == ["a"]
    record = store.put(verdict_on(tmp_path, "a"), {"peptides": ["PEPTIDEK"]})
    assert record.stored
    assert store.unjudged() == []

    maintenance.prune(Store(tmp_path), ["a"])

    assert store.history("one") == [replace(record, stored=False)]
    assert store.details(record.id) == {"peptides": ["PEPTIDEK"]}


def test_a_run_that_is_opened_again_or_a_new_one_of_its_name_has_no_verdict(tmp_path, writer):
    write_run(writer, "a", 10)
    store = QualityStore(tmp_path)
    first = store.put(verdict_on(tmp_path, "a"))
    assert store.find("a") == first

    open_run(writer, "a")
    writer.flush().result(60)
    assert store.find("a") is None

    write_run(writer, "a", 10)
    assert store.unjudged() == ["a"]
    assert store.put(verdict_on(tmp_path, "a")).id == first.id

    maintenance.prune(Store(tmp_path), ["a"])
    write_run(writer, "a", 10)
    assert listed_verdicts(store) == {}


def test_a_failure_stays_until_it_is_acknowledged_and_a_held_queue_until_it_is_released(tmp_path, writer):
    write_run(writer, "a", 10)
    store, failure = QualityStore(tmp_path), verdict_on(tmp_path, "a", "fail", reasons=["no spray"])
    record = store.put(failure).id
    assert [each.id for each in store.unacknowledged()] == [record]
    store.acknowledge(record)
    store.put(failure)
    assert store.unacknowledged() == []

    assert store.hold(record).holds_queue
    assert len(store.unacknowledged()) == 1
    assert not store.release(record).holds_queue
    assert store.unacknowledged() == []

    assert store.put(replace(failure, reasons=["no peptides"])).released_at is None
    with pytest.raises(UnknownRecord):
        store.release(2**70)


def test_a_failed_file_gives_way_to_the_run_that_it_becomes(tmp_path, writer):
    store = QualityStore(tmp_path)
    failed = store.put(RunQuality("a", "one", None, "qc", 5.0, "fail", ["unreadable"], failed_file="a.mzML"))
    assert store.find("a") == failed
    with pytest.raises(InputError, match="cannot be pinned"):
        store.pin(failed.id)

    write_run(writer, "a", 10)
    assert store.find("a") is None
    store.put(verdict_on(tmp_path, "a"))

    assert [(each.verdict, each.failed_file) for each in store.history()] == [("pass", None)]
    assert store.pin(failed.id).pinned


def test_histories_and_notes_are_by_instrument_and_in_order_of_acquisition(tmp_path, writer):
    store = QualityStore(tmp_path)
    for name, instrument, kind, at in [("c", "x", "qc", 3), ("a", "x", "qc", 1), ("b", "x", "blank", 2)]:
        store.put(RunQuality(name, instrument, None, kind, at, "pass"))
    store.put(RunQuality("d", None, None, "qc", 4, "pass"))

    def names(found):
        return "".join(each.name for each in found)

    assert store.instruments() == [None, "x"]
    assert [names(store.history(*args)) for args in ((), ("x",), (None,))] == ["abcd", "abc", "d"]
    assert names(store.history("x", sample_type="qc", before=3)) == "a"
    assert names(store.history("x", limit=2)) == "bc"
    assert names(store.latest()) == "dc"

    note = store.add_note("x", " new column ", 2.5, new_baseline=True)
    assert (store.notes("x"), store.notes(None), note.text) == ([note], [], "new column")
    store.remove_note(note.id)
    assert store.notes("x") == []
