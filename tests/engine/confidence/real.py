"""Real spectra searched and judged in process, for the tests and benchmarks of error control."""

import contextlib
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from pepstream.adapters.readers import read_scans, run_name
from pepstream.engine.confidence.final import Psm
from pepstream.engine.confidence.live import LiveConfidence
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from tests.engine.confidence.synthetic import stream
from tests.support import DATA_SETS, fasta, spectra

ENTRAPMENT = "ENTRAPMENT_"


def settings_of(data_set, **changes):
    return Settings.parse({**DATA_SETS[data_set][1], **changes})


def proteome_of(data_set):
    return Proteome.read(map(fasta, DATA_SETS[data_set][0]))


@cache
def runs_of(data_set):
    """The MS2 scans of each run, in order of time."""
    return {
        run_name(path): sorted((scan for scan in read_scans(path) if scan.level == 2), key=lambda scan: scan.rt_s or 0)
        for path in spectra(data_set)
    }


def search(runs, proteome, settings):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache_dir:
        searcher, psms = Searcher(proteome, settings, Path(cache_dir)), []
        for run, scans in runs.items():
            for seq, scan in enumerate(scans, 1):
                with contextlib.suppress(Skipped):
                    if match := searcher.search(scan):
                        psms.append(Psm(run, seq, match, scan.rt_s))
    return psms


def live_verdicts(psms, settings):
    """Each run starts knowing nothing. `psms` are grouped by run."""
    verdicts = []
    for run in dict.fromkeys(psm.run for psm in psms):
        verdicts += stream(LiveConfidence(settings, {}), [psm for psm in psms if psm.run == run])
    return verdicts


def accepted(psms, verdicts):
    return [psm.match for psm, verdict in zip(psms, verdicts, strict=True) if verdict.accepted]


def with_entrapment(proteome, seed):
    """The proteome and a copy shuffled between its tryptic sites, which has about as many peptides, of like masses."""
    text = proteome.text
    ends = np.isin(text, list(b"KR*"))
    fixed = ends | (np.roll(ends, 1) & (text == ord("P")))
    stretch = np.cumsum(fixed | np.roll(fixed, 1))
    shuffled = text[np.argsort(stretch + np.random.default_rng(seed).random(text.size), kind="stable")]
    entrapment = [
        Protein(ENTRAPMENT + name, "", shuffled[start : end - 1].tobytes().decode())
        for name, start, end in zip(proteome.names, proteome.starts, proteome.starts[1:], strict=False)
    ]
    return Proteome([*proteome.values(), *entrapment])


def entrapment_hits(found):
    """How many of the matches, peptides or groups occur only among the entrapment sequences."""
    return sum(all(name.startswith(ENTRAPMENT) for name in each.proteins) for each in found)


def scrambled(runs, seed):
    """The same scans with each peak moved by up to 30 whole masses, which keeps its mass defect."""
    rng = np.random.default_rng(seed)

    def scramble(scan):
        mz = np.abs(scan.mz + 1.0005 * rng.integers(-30, 31, scan.mz.size))
        order = np.argsort(mz)
        return replace(scan, mz=mz[order], intensity=scan.intensity[order])

    return {run: [scramble(scan) for scan in scans] for run, scans in runs.items()}


def is_albumin(match):
    return any("ALBU_BOVIN" in name for name in match.proteins)


def is_sorangium(match):
    return all(name.endswith("_SORC5") for name in match.proteins)
