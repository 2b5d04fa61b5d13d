from contextlib import closing

import pytest

from pepstream.service.store.reader import Store
from pepstream.service.store.second_look import coverage_kind
from pepstream.service.store.writer import Writer
from pepstream.service.web.findings import survey_of
from tests.service.web.stored import write_store


def stretch(scans, examined):
    return {"scans": scans, "explained": 0, "chosen": scans, "examined": examined, "unchanged": 99}


@pytest.mark.parametrize(
    ("stretches", "percent"),
    [
        ({1: stretch(60, 60)}, None),
        ({1: stretch(20, 20), 21: stretch(40, 40)}, None),
        ({1: stretch(60, 15)}, "25%"),
        ({1: stretch(30, 30)}, "50%"),
    ],
)
def test_a_second_look_that_was_cut_off_says_so(tmp_path, stretches, percent):
    write_store(tmp_path, ["closed"])
    with closing(Writer(tmp_path)) as writer:
        for seq, counts in stretches.items():
            writer.put("closed", coverage_kind(seq), counts)
    store = Store(tmp_path)

    survey = survey_of(store, store.run("closed"))

    assert [percent in line for line in survey["unfinished"]] == [True] * bool(percent)
    assert [(each["name"], each["sites"]) for each in survey["shifts"]] == [("Ala->Val", "A 1")]
    assert "Ala-&gt;Val" in survey["plot"]


def test_a_run_without_a_second_look_is_told_from_one_that_found_nothing(tmp_path):
    store = Store(write_store(tmp_path, ["open"]))

    assert survey_of(store, store.run("open")) == {
        "was_on": False,
        "unfinished": [],
        "shifts": [],
        "shares": [],
        "plot": None,
    }
