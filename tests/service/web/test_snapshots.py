"""A view keeps its rows while its run goes on and its marks change, and a mark stays with its peptide."""

import json
from contextlib import closing
from dataclasses import replace

import pytest

from pepstream.engine.errors import InputError
from pepstream.service.store import maintenance
from pepstream.service.store.marks import NamedMark
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests.service.store import synthetic
from tests.service.web.stored import write_run

VIEWS = {
    "run": {},
    "figures": {},
    "proteins": {},
    "peptides": {},
    "protein": {"name": "=cmd|two"},
    "matches": {"sort": "xcorr", "offset": 10, "limit": 20},
    "matches.tsv": {"protein": "=cmd|two"},
    "steps": {"sort": "xcorr", "seq": 13},
    "scan": {"seq": 13},
    "decisions": {},
    "findings": {},
}


@pytest.fixture
def ask(tmp_path):
    def ask(question, **values):
        text = answer(tmp_path, question, Arguments({"run": "run", **values}.items())).decode()
        return text if question.endswith(".tsv") else json.loads(text)

    return ask


def add_scans(data_dir, seqs, changed=lambda result: result):
    with closing(Writer(data_dir)) as writer:
        synthetic.open_run(writer, "run")
        for seq in seqs:
            writer.add_result("run", changed(synthetic.result(seq)), [synthetic.decision(seq)])
        writer.flush().result(60)


def test_every_view_stays_as_it_was_while_the_run_grows_and_is_closed(ask, tmp_path):
    add_scans(tmp_path, range(1, 101))
    at = ask("latest")["at"]
    before = {name: ask(name, **values) for name, values in VIEWS.items()}

    add_scans(tmp_path, range(101, 201))
    grown = {name: ask(name, at=at, **values) for name, values in VIEWS.items()}
    write_run(tmp_path, "run", 260, first=201)

    assert grown == before == {name: ask(name, at=at, **values) for name, values in VIEWS.items()}
    assert (before["matches"]["total"], ask("matches", at=ask("latest")["at"])["total"]) == (60, 156)


@pytest.mark.parametrize("change", ["resumed", "replaced", "gap filled"])
def test_a_view_that_cannot_be_kept_is_refused_and_so_is_its_mark(ask, tmp_path, change):
    add_scans(tmp_path, [3, 4, 6]) if change == "gap filled" else write_run(tmp_path, "run")
    at = ask("latest")["at"]
    if change == "replaced":
        maintenance.prune(Store(tmp_path), ["run"])
        write_run(tmp_path, "run")
    else:
        add_scans(tmp_path, [5])

    for question, values in (("matches", {}), ("mark", {"seq": 3, "mark": "yes"})):
        with pytest.raises(InputError, match="no longer as this view showed it"):
            ask(question, at=at, **values)
    assert Store(tmp_path).marks("run") == {}


@pytest.mark.parametrize("at", ["x", "ab-1-0-0", "ab-1-0-0-0-x", f"ab-{10**30}-0-0-0-0"])
def test_a_damaged_address_is_named(ask, tmp_path, at):
    write_run(tmp_path, "run")
    with pytest.raises(InputError, match="names no moment"):
        ask("matches", at=at)


@pytest.mark.parametrize("by", [{"mark": "maybe"}, {"sort": "mark", "order": "down"}])
def test_rows_keep_their_places_when_their_marks_change(ask, tmp_path, by):
    write_run(tmp_path, "run")
    for seq in (3, 4, 6, 7):
        ask("mark", seq=seq, mark="maybe")
    view = {**by, "marked": ask("matches", **by)["marked"], "limit": 4}
    for seq, mark in ((3, "yes"), (3, "no"), (4, None), (8, "maybe")):
        ask("mark", seq=seq, mark=mark)

    rows = [(row["seq"], row["mark"]) for row in ask("matches", **view)["rows"]]

    assert rows == [(3, "no"), (4, None), (6, "maybe"), (7, "maybe")]
    assert [line.split("\t")[0] for line in ask("matches.tsv", **view).splitlines()[1:5]] == ["3", "4", "6", "7"]
    assert ask("steps", **view, seq=3)["next"] == {"seq": 4}
    assert [row["seq"] for row in ask("matches", mark="maybe")["rows"]] == [6, 7, 8]


def test_a_mark_on_another_peptide_than_the_best_match_is_refused(ask, tmp_path):
    write_run(tmp_path, "run")
    with pytest.raises(InputError, match="that is SHAWEDPEPK, not VVEEAENGR"):
        ask("mark", seq=3, mark="yes", proforma="VVEEAENGR")
    assert Store(tmp_path).marks("run") == {}


def test_a_mark_waits_for_its_peptide_while_a_search_gives_the_scan_another(ask, tmp_path):
    def search_again(changed):
        kept = store.named_marks("run")
        maintenance.prune(store, ["run"])
        add_scans(tmp_path, [3, 4], changed)
        write_run(tmp_path, "run", 4, first=5)
        return store.restore_marks("run", kept)

    write_run(tmp_path, "run")
    store = Store(tmp_path)
    store.set_mark("run", 3, "yes")
    store.set_mark("run", 4, "no")

    assert search_again(lambda each: replace(each, match=synthetic.match("VVEEAENGR"))) == 1
    assert store.marks("run") == {4: "no"}
    assert [NamedMark(**each)[:3] for each in ask("scan", seq=3)["earlier_marks"]] == [(3, "SHAWEDPEPK", "yes")]
    assert search_again(lambda each: each) == 0
    assert store.marks("run") == {3: "yes", 4: "no"}
