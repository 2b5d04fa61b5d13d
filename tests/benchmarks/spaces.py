"""Large search spaces, beside Sage on the plain tryptic search and Comet on the same spaces; and a tenfold database."""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np

from pepstream.engine.database.proteome import Proteome
from tests.benchmarks.peers import PAUSE_S, comet_ms_a_scan, in_process, ms2_scans, probe, sage, serving
from tests.support import fasta

# Our settings, Comet's, and the targets: time as a multiple of Sage's, and gigabytes.
SPACES = {
    "tryptic": ({}, {}, 1 / 20, 0.6),
    "+ phospho STY": ({"preset": "phospho"}, {"variable_mod02": "79.966331 STY 0 3 -1 0 0 0.0"}, 1 / 3, 1),
    "semi-tryptic": ({"enzyme": "semi-trypsin"}, {"num_enzyme_termini": 1}, 1, 2),
    "no enzyme, 8-15": (
        {"enzyme": "none", "length": "8-15"},
        {"search_enzyme_number": 0, "peptide_length_range": "8 15"},
        2,
        2,
    ),
    "no enzyme, 7-25": (
        {"enzyme": "none", "length": "7-25"},
        {"search_enzyme_number": 0, "peptide_length_range": "7 25"},
        4,
        4,
    ),
}


def spaces(folder, with_comet):
    sage_ms, scans = sage()["p50_ms"], ms2_scans()
    print(f"Sage, tryptic: median {sage_ms} ms")
    multiples = "/ Sage", "paused", "in process", "target"
    print_row("", "candidates", "p50 ms", "p99 ms", *multiples, "GB", "target", "start s", "Comet ms")
    for name, (settings, comet_settings, most_time, most_gb) in SPACES.items():
        with serving(folder, *(f"--{key}={value}" for key, value in settings.items())) as service:
            times = 9 if most_time < 1 else 3
            steady, paused = (probe(service.scans, pause_s, times) for pause_s in (0, PAUSE_S))
        own_ms, candidates = in_process(folder, scans, settings, times)
        shutil.rmtree(folder / "index")
        ratios = steady["search_p50_ms"] / sage_ms, paused["search_p50_ms"] / sage_ms, own_ms / sage_ms
        figures = (
            steady["search_p50_ms"],
            steady["search_p99_ms"],
            *ratios,
            most_time,
            service.peak_mb / 1024,
            most_gb,
        )
        comet = f"{comet_ms_a_scan(folder, scans, comet_settings):.1f}" if with_comet else "-"
        print_row(name, f"{candidates:,.0f}", *(f"{each:.3g}" for each in (*figures, service.start_s)), comet)


def print_row(name, *cells):
    print(f"{name:16}" + "".join(f"{cell:>11}" for cell in cells), flush=True)


def tenfold(folder):
    """The nine other parts are the human proteins shuffled, so that nearly all their peptides are new."""
    rng, human = np.random.default_rng(0), Proteome.read([fasta("human")])
    for times in (1, 10):
        with (folder / "large.fasta").open("wb") as file:
            for copy in range(times):
                for protein in human.values():
                    residues = np.frombuffer(protein.sequence.encode(), np.uint8)
                    residues = rng.permutation(residues) if copy else residues
                    file.write(f">{protein.name}-{copy}\n".encode() + residues.tobytes() + b"\n")
        with serving(folder, database=folder / "large.fasta") as service:
            pass
        print(f"{times:2} x human, compiled: start with build {service.start_s:.1f} s, peak {service.peak_mb:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-comet", action="store_true", help="Comet takes most of the time")
    with tempfile.TemporaryDirectory() as name:
        spaces(Path(name), not parser.parse_args().no_comet)
        tenfold(Path(name))
