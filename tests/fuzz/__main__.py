"""Coverage-guided fuzzing of our parsers: `python -m tests.fuzz TARGET [SECONDS]`, after `pip install atheris`.

An input that crashes, hangs or swells is saved in build/fuzz/. Mend the fault and add it to test_findings.py.
"""

import logging
import sys

import atheris

with atheris.instrument_imports(include=["pepstream"]):
    from tests.fuzz.targets import TARGETS
from tests.support import ROOT

if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
    sys.exit(f"{__doc__}\nThe targets are {', '.join(TARGETS)}.")
name, seconds = [*sys.argv[1:], "30"][:2]
check, seeds = TARGETS[name]
corpus = ROOT / "build" / "fuzz" / name
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(seeds):
    (corpus / f"seed{number}").write_bytes(seed)
logging.disable()
limits = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=1000", f"-artifact_prefix={corpus}-"]
atheris.Setup([sys.argv[0], str(corpus), *limits], check)
atheris.Fuzz()
