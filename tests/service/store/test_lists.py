import json
from dataclasses import replace

import pytest

from pepstream.adapters.client.tables import Tables
from pepstream.adapters.masslists import read_list
from pepstream.engine.quality.figures import RunFigures
from pepstream.engine.results import FEATURE_NAMES, Decision
from pepstream.service.cli.main import main
from pepstream.service.store.writer import Writer
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests.service.store.synthetic import PROTEOME, SETTINGS, result

STEPS = [  # the run is at 50 s
    ("exclude", 400, "AAAK", 90),
    ("exclude", 400, "CCCK", 90),
    ("release", 400, "AAAK", 90),  # of one peptide only
    ("exclude", 500, None, 90),
    ("exclude", 500, None, 40),  # cut short
    ("exclude", 600, None, 40),
    ("exclude", 600, None, 50),  # renewed
    ("include", 600, None, 90),
    ("include", 700, None, 10),
    ("ms3", 800, None, 90),
]


@pytest.mark.parametrize(("action", "expected"), [("exclude", [400, 600]), ("include", [600])])
def test_the_page_the_mass_list_the_figures_and_the_client_agree_on_a_list(tmp_path, action, expected):
    decisions = [Decision(a, mz, 2, 10, 0, end_s, "test", p, n=n) for n, (a, mz, p, end_s) in enumerate(STEPS, 1)]
    timed, last = replace(result(100), seq=1), result(2)
    results, figures, client = [timed, replace(last, scan=replace(last.scan, rt_s=None))], RunFigures(), Tables()
    with Writer(tmp_path) as writer:
        writer.open_run("run", SETTINGS, PROTEOME, FEATURE_NAMES)
        for each in results:
            writer.add_result("run", each)
            figures.add(each)
        writer.add_decisions("run", decisions)
    figures.add_decisions(decisions)
    client.apply(decisions)
    client.expire(50)
    out = tmp_path / "list.csv"
    main(["masslist", "run", f"--data-dir={tmp_path}", "--layout=q-exactive", f"--list={action}", f"--out={out}"])

    page = json.loads(answer(tmp_path, "decisions", Arguments({"run": "run", "show": action}.items())))["rows"]
    assert sorted(row["mz"] for row in page) == expected
    assert sorted(row.mz for row in read_list(out)) == expected
    assert sorted(row.mz for row in client.of(action)) == expected
    assert figures.totals()["lists"][action] == len(expected)
