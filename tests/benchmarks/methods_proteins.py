"""MultiTag and fingerprints, on tags and masses that are made from known proteins."""

import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.methods import Digest, search_fingerprint, search_multitag
from pepstream.engine.methods.denovo.search import tags_de_novo
from pepstream.engine.methods.typed_input import read_masses
from pepstream.engine.settings import Settings
from tests.benchmarks.methods_spectra import accepted, backwards, human, share
from tests.engine.methods.synthetic import mh_of, mutated, random_tags, shuffled, tag_of, tryptic
from tests.support import fasta, shared

QUERIES = 100


def some_proteins(proteome, random, count=QUERIES, peptides=9):
    proteins = map(proteome.protein, random.permutation(len(proteome)))
    large_enough = (protein for protein in proteins if len(tryptic(protein.sequence)) >= peptides)
    return [next(large_enough) for _ in range(count)]


def finds(name, tags, digest, **options):
    return any(
        hit.significant and hit.protein == name for hit in search_multitag(tags, digest, max_evalue=0.1, **options)
    )


def compared(label, queries, digest, target="", **options):
    """`queries` are a protein's name, its tags and their peptides."""
    tolerant = sum(finds(name, tags, digest, **options) for name, tags, _ in queries)
    exact = sum(finds(name, tags, digest, partial=False, **options) for name, tags, _ in queries)
    unchanged = sum(
        bool(set(peptides) & set(tryptic_l(digest.proteome[name].sequence))) for name, _, peptides in queries
    )
    yield f"{label}: proteins that MultiTag finds, of {len(queries)}", tolerant, ""
    yield f"{label}: times as many as complete matches alone find ({exact})", f"{tolerant / max(exact, 1):.2f}", target
    yield (
        f"{label}: times as many as keep any of the peptides unchanged ({unchanged})",
        f"{tolerant / max(unchanged, 1):.2f}",
        "",
    )


def tryptic_l(sequence):
    return {fold_isoleucine(sequence[a:b]) for a, b in Settings().enzyme.digest(sequence, 2, (7, 50))}


def multitag():
    random, relative = np.random.default_rng(3), Digest(mutated(human(), 0.85))
    queries = []
    for protein in some_proteins(human(), random):
        peptides = random.permutation(tryptic(protein.sequence))[:9].tolist()
        tags = [tag_of(peptide, random.integers(1, len(peptide) - 3)) for peptide in peptides]
        queries.append((protein.name, tags, [fold_isoleucine(peptide) for peptide in peptides]))
    yield from compared("9 synthetic tags, 85% identity", queries, relative, "1.5")
    fewer = [(name, tags[:5], peptides[:5]) for name, tags, peptides in queries]
    yield from compared("5 synthetic tags, 85% identity", fewer, relative, "1.5")

    # As if each protein were a gel spot: its accepted scans, and no others, make one query.
    plain, scans = human().text.tobytes().replace(b"I", b"L"), defaultdict(list)
    for scan, peptide in accepted():
        scans[human().names[relative.entry_of(plain.find(peptide.sequence.encode()))]].append((scan, peptide.sequence))
    tolerances = {"tol": "0.03Da", "fragment_tol": "0.02Da"}
    settings = Settings()
    real = [
        (
            name,
            [tags_de_novo(scan, settings, **tolerances) for scan, _ in own],
            [sequence for _, sequence in own],
        )
        for name, own in scans.items()
        if len({sequence for _, sequence in own}) >= 2
    ]
    yield from compared("de novo tags, 85% identity", real, relative, "1.5", **tolerances)

    unrelated = Digest(backwards())
    false = sum(hit.evalue < 1 for _, tags, _ in real for hit in search_multitag(tags, unrelated, **tolerances))
    yield "de novo tags, reversed database: false hits a query below E = 1", f"{false / len(real):.2f}", "at most 1"

    digest, evalues = Digest(human()), []
    for _, _, peptides in queries:
        tags = [tag_of(shuffled(peptide, random), random.integers(1, len(peptide) - 3)) for peptide in peptides]
        evalues += [hit.evalue for hit in search_multitag(tags, digest)]
    for limit in (0.1, 1, 10):
        yield (
            f"shuffled queries: false hits a query below E = {limit}",
            f"{np.sum(np.array(evalues) < limit) / QUERIES:.2f}",
            limit,
        )


def fingerprint():
    random, digest = np.random.default_rng(4), Digest(Proteome.read([fasta("yeast")]))
    proteins = some_proteins(digest.proteome, random)
    strays = [mh_of(peptide) for protein in some_proteins(human(), random) for peptide in tryptic(protein.sequence)]
    first, twin, false = [], [], []
    for protein in proteins:
        own = [mh_of(peptide) for peptide in random.permutation(tryptic(protein.sequence))[:8].tolist()]
        masses = np.r_[own, random.choice(strays, 12)] * (1 + random.normal(0, 10e-6, 20))
        best = [hit for hit in search_fingerprint(masses, digest) if hit.rank == 1]
        first.append(protein.name in [hit.protein for hit in best])
        twin.append(not first[-1] and set(masses[:8]) <= {match.mass for match in best[0].matches})
        # Whole multiples of the spacing of peptide masses keep a list among them.
        shifted = masses + 1.000495 * random.integers(3, 13) * random.choice([-1, 1])
        false.append(any(hit.significant for hit in search_fingerprint(shifted, digest, top=1)))
    yield f"8 true and 12 stray masses, 50 ppm: the yeast protein ranks first, of {QUERIES}", share(first), "all"
    yield "a paralogue that matches the same eight masses ranks first instead", share(twin), ""
    yield "the same lists shifted: a significant hit", share(false), "at most 5%"


def seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return f"{min(times[1:]):.2f} s"


def speed():
    digest, masses = Digest(human()), shared("cases/real/hyep_human.txt")
    tags = random_tags(human()["sp|P07099|HYEP_HUMAN"].sequence, 9, np.random.default_rng(5))
    yield (
        "human Swiss-Prot, digest in memory: fingerprint of 135 masses",
        seconds(lambda: search_fingerprint(read_masses(masses), digest, tol="100ppm")),
        "1 s",
    )
    yield (
        "human Swiss-Prot, digest in memory: MultiTag with 9 tags",
        seconds(lambda: search_multitag(tags, digest)),
        "1 s",
    )
    with tempfile.TemporaryDirectory() as folder:
        typed = Path(folder, "tags.txt")
        typed.write_text("".join(f"{tag.mass_da:.3f} {tag}\n" for tag in tags), encoding="utf-8")
        for command in (["fingerprint", masses, "--tol", "100ppm"], ["multitag", typed]):
            line = [sys.executable, "-m", "pepstream.service", *command, "--fasta", fasta("human")]
            figure = seconds(lambda line=line: subprocess.run(line, check=True, capture_output=True))
            yield f"the whole {command[0]} command, from reading the gzipped FASTA on", figure, ""
