"""What clients of protocol 1 may rely on: a recorded conversation, and the examples in the docs.

version-1.jsonl holds frames that a client sent to release 0.1.0, each with its answer. Never record it again.
"""

import json
import re
from pathlib import Path

import pytest

from pepstream.adapters import protocol
from pepstream.engine.quality.alerts import KINDS
from tests.serving import Wire, in_thread
from tests.support import ROOT

FOLDER = Path(__file__).parent
# A later release may improve on these values. It may not drop the keys.
FREE = {
    "search_ms",
    "evalue",
    "q_value",
    "score",
    "rule",
    "notes",
    "message",
    "reason",
    "priority",
    "rt_start",
    "rt_end",
}
DECIDED = {"decisions", "last_decision"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("service"), FOLDER / "proteins.fasta", {"fdr": 0.2}) as served:
        yield served


def assert_kept(recorded, now, key=None):
    assert type(now) is type(recorded), key
    if key in FREE:
        return
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert_kept(value, now[name], name)
    elif key in DECIDED:  # policies may come to decide more, or less
        assert bool(now) == bool(recorded), key
        if recorded and isinstance(recorded, list):
            assert recorded[0].keys() <= now[0].keys()
            assert (now[0]["n"], now[0]["action"]) == (recorded[0]["n"], recorded[0]["action"])
    else:
        assert now == (pytest.approx(recorded, abs=1e-3) if isinstance(recorded, float) else recorded), key


def test_a_recorded_conversation_still_gets_its_answers(service):
    with Wire(service.scans) as wire:
        for line in (FOLDER / "version-1.jsonl").read_text().splitlines():
            step = json.loads(line)
            wire.socket.send(bytes.fromhex(step["frame"]))
            if step["answer"]:
                assert_kept(step["answer"], wire.receive())

    assert wire.stored["recorded"] == 5


def test_the_examples_in_the_docs_run(service, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    pages = [(ROOT / "docs/reference" / page).read_text(encoding="utf-8") for page in ("protocol.md", "python.md")]
    examples = re.findall(r"```python\n(.*?)```", "".join(pages), re.DOTALL)

    exec("".join(examples).replace(protocol.DEFAULT_ADDRESS, service.scans), {})

    assert len(examples) == 3


def test_the_docs_name_every_error_code_and_alert():
    sources = [*ROOT.glob("service/server/*.py"), *ROOT.glob("adapters/protocol/*.py")]
    codes = {code for path in sources for code in re.findall(r'ProtocolError\(\s*"(\w+)"', path.read_text("utf-8"))}

    for page, names in (("protocol.md", codes), ("alerts.md", KINDS)):
        assert set(names) <= set(re.findall(r"`(\w+)`", (ROOT / "docs/reference" / page).read_text("utf-8")))
