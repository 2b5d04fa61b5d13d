"""Does a search that is given only the FASTA do as well as one with the best known settings, and at what cost?

Parts: sets, virtual, slow-start, shift, organisms, entrapment, cost.
"""

import argparse
import contextlib
import csv
import io
import json
import logging
import math
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

from pepstream.adapters.readers import read_scans
from pepstream.adapters.virtual.method import Method
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.inspection.inspect import inspect
from pepstream.engine.inspection.sample import Sample
from pepstream.engine.settings import Settings
from pepstream.service.batch import choosing
from pepstream.service.cli.main import main as pepstream
from tests.engine.confidence.real import with_entrapment
from tests.engine.inspection.samples import CHEMISTRIES, blank, chemistry, miscalibrated, ms2_of, write_mgf
from tests.support import DATA_SETS, fasta, shared, spectra


def sets():
    """Each set's files, its databases and its best known settings."""
    found = {name: (spectra(name), [fasta(each) for each in dbs], known) for name, (dbs, known) in DATA_SETS.items()}
    human, library = [fasta("human")], shared("data/hla-synthetic/library.fasta.gz")
    found["timstof-hela"] = [shared("data/timstof-hela/example_dda.d")], human, {}
    found["hla-synthetic"] = spectra("hla-synthetic"), [library, fasta("ecoli")], {"preset": "hla-1"}
    for path in spectra("tmt"):
        found[path.name.split(".")[0]] = [path], human, {"preset": "tmt"}
    found["phospho"] = [shared("data/small/phospho_imac_10.mzML.gz")], human, {"preset": "phospho"}
    return found


def command(name, files, databases, *flags):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert not pepstream([name, *map(str, files), *(f"--fasta={each}" for each in databases), *flags])
    return text.getvalue()


def search(files, databases, settings=None, *others):
    """The accepted PSMs, and what was printed. With `settings`, nothing is inferred."""
    flags = [] if settings is None else [f"--{key}={value}" for key, value in {**settings, "infer": "off"}.items()]
    with tempfile.TemporaryDirectory() as out:
        text = command("search", files, databases, f"--out={out}", *flags, *others)
        with (Path(out) / "psms.tsv").open(encoding="utf-8") as file:
            return [row for row in csv.DictReader(file, delimiter="\t") if row["accepted"] == "1"], text


def print_choices(text):
    for line in text.splitlines():
        if "chosen:" in line:
            print(f"    {line.strip()}")


def against_known(chosen, _):
    for name, (files, databases, known) in chosen.items():
        best, (inferred, text) = len(search(files, databases, known)[0]), search(files, databases)
        print(f"{name}: {len(inferred)} PSMs, {len(inferred) / max(best, 1):.0%} of the {best} with known settings")
        print_choices(text)


def virtual(least_intensity, chemistries, *_):
    """A human sample of each chemistry in a virtual hour's run, which is inspected as a live one is.

    Without an intensity threshold the gradient begins with a thousand scans that hold next to nothing but noise.
    """
    human, method = Proteome.read([fasta("human")]), Method(least_intensity=least_intensity)
    print(f"blank: {inspect(blank(human), Settings(), (), {'human': human}).summary}")
    for name in chemistries:
        sample, truth, told = Sample(), {"plain": {}, **CHEMISTRIES}[name], []
        for number, scan in enumerate(ms2_of(human, truth, minutes=60, seed=1, method=method), 1):
            sample.add(scan)
            if sample.due:
                found = sample.heard(inspect(sample.take(), Settings(), (), {"human": human}))
                is_right = found.matches and chemistry(found.settings) == chemistry(Settings.parse(truth))
                told.append(f"{'found' if is_right else 'NOT found'} at scan {number:,} ({found.matches} match)")
                if is_right or sample.settled:
                    break
        print(f"{name}: {', '.join(told)}", flush=True)


def shift(_, folder):
    files = [
        write_mgf(folder / f"{path.stem}.mgf", [miscalibrated(scan, 30) for scan in read_scans(path)])
        for path in spectra("human-hcd")
    ]
    plain, unaided = (len(search(each, [fasta("human")], {})[0]) for each in (spectra("human-hcd"), files))
    inferred, text = search(files, [fasta("human")])
    print(f"human-hcd, 30 ppm off: {len(inferred)} PSMs, {unaided} without inference, {plain} without the shift")
    print_choices(text)


def organisms(chosen, _):
    for name in chosen.keys() & {"human-hcd", "yeast-dta", "ecoli-mpa", "ups2-qtof", "timstof-hela"}:
        entries = json.loads(command("inspect", chosen[name][0], [shared("data/fasta")], "--json"))
        print(f"{name}: {', '.join(each['database'] for each in entries)}")


def entrapment(chosen, folder, shuffles=3):
    """As many shuffled proteins as real ones, so the false share is twice that which hits only them."""
    total = trapped = 0
    for name in [each for each in chosen if each in DATA_SETS]:
        files, databases, _ = chosen[name]
        real, rows = Proteome.read(databases), []
        for seed in range(shuffles):
            both = with_entrapment(real, seed)
            (path := folder / "both.fasta").write_text("".join(f">{key}\n{both[key].sequence}\n" for key in both))
            rows += search(files, [path], None, "--fasta-decoys=none")[0]  # or the shuffled ones are left out
        false = sum(not any(each in real for each in row["proteins"].split(";")) for row in rows)
        total, trapped = total + len(rows), trapped + false
        print(f"{name}: {false} of {len(rows)} PSMs in {shuffles} searches: {2 * false / max(len(rows), 1):.2%} false")
    print(f"together: {2 * trapped / total:.2%} false")


def cost(_, folder, scans=50_000):
    """human-hcd's scans, over and over. The inference, with its reading, is timed inside the search."""
    own = [scan for path in spectra("human-hcd") for scan in read_scans(path) if scan.level == 2]
    path, copies = write_mgf(folder / "long.mgf", own), math.ceil(scans / len(own))
    path.write_text(path.read_text() * copies)
    spent = []

    def timed(function, *arguments):
        began = time.perf_counter(), time.process_time()
        result = function(*arguments)
        spent.append((time.perf_counter() - began[0], time.process_time() - began[1]))
        return result

    with mock.patch.object(choosing, "follow", partial(timed, choosing.follow)):
        timed(command, "search", [path], [fasta("human")], f"--out={folder / 'out'}")
    for clock, own_s, all_s in zip(("wall", "processor"), *spent, strict=True):
        added = f"{own_s:.2f} s to {all_s - own_s:.1f} s: {own_s / (all_s - own_s):+.1%}"
        print(f"{copies * len(own):,} scans, {clock} time: inference adds {added}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--set", action="append", help="only this data set; may repeat")
    parser.add_argument("--chemistry", action="append", choices=CHEMISTRIES, help="only this virtual one; may repeat")
    args = parser.parse_args()
    parts = {
        "sets": against_known,
        "virtual": partial(virtual, 1e5, args.chemistry or ["plain", *CHEMISTRIES]),
        "slow-start": partial(virtual, 0, args.chemistry or ["tmt", "silac-heavy", "methylthio", "lys-c"]),
        "shift": shift,
        "organisms": organisms,
        "entrapment": entrapment,
        "cost": cost,
    }
    logging.basicConfig(handlers=[logging.NullHandler()])
    chosen = {name: each for name, each in sets().items() if not args.set or name in args.set}
    with tempfile.TemporaryDirectory() as folder:
        for part in args.parts or parts:
            parts[part](chosen, Path(folder))


if __name__ == "__main__":
    main()
