import json

import pytest

from pepstream.engine.results import FEATURE_NAMES
from pepstream.service.store.reader import Store
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests.service.web.stored import write_store


def test_the_pages_show_the_sp_that_the_search_stored(tmp_path):
    data_dir = write_store(tmp_path)
    stored = Store(data_dir).result("closed", 3).match.features[FEATURE_NAMES.index("sp")]

    scan = json.loads(answer(data_dir, "scan", Arguments([("run", "closed"), ("seq", "3")])))
    table = json.loads(answer(data_dir, "matches", Arguments([("run", "closed")])))

    assert stored > 0 and scan["candidates"][0]["sp"] == pytest.approx(stored)
    assert [row["sp"] for row in table["rows"] if row["seq"] == 3] == [pytest.approx(stored)]
