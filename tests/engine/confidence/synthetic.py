"""Synthetic matches whose truth is known."""

import numpy as np

from pepstream.engine.confidence.final import Psm
from pepstream.engine.confidence.live import LiveConfidence
from pepstream.engine.results import DECOY_PREFIX, FEATURE_NAMES, Match

# Unlike the typical coefficients that the retention model starts from.
STICKINESS = dict(zip("WFLMVYAPETCDGQSNHRK", [9, 11, 8, 4, 6, 3, 3, 2, 2, 0, 1, 2, 0, 0, -1, 0, -4, -1, -1]))  # noqa: B905


def match(peptide, evalue=1e-6, proteins=("P",), decoy=False, ppm=0.0, features=None):
    names = tuple(DECOY_PREFIX * decoy + name for name in proteins)
    features = np.zeros(len(FEATURE_NAMES), np.float32) if features is None else features
    return Match(peptide, peptide, 2, names, decoy, 2.0, 0.2, evalue, 1000.0, ppm, 0, 0, 1000, features)


def peptide(rng):
    return "".join(rng.choice(list(STICKINESS)[:-2], rng.integers(7, 18))) + "K"


def elution_s(sequence):
    return 600 + 40 * sum(map(STICKINESS.get, sequence)) * (1 - 0.2 * np.log(len(sequence)))


def offset_ppm(rt_s):
    return -4 + rt_s / 400


def run(scans, right_share=0.5, seed=0, name="run", strength=2.0):
    """Psms in order of time. Wrong ones have honest E-values, and their proteins' names start with WRONG."""
    rng, drawn = np.random.default_rng(seed), []
    for number in range(scans):
        sequence, features = peptide(rng), rng.normal(0, 1, 64)[: len(FEATURE_NAMES)].astype(np.float32)
        features[-2:] = 0, 2
        rt_s = elution_s(sequence) + rng.normal(0, 20)
        if rng.random() < right_share:
            features[FEATURE_NAMES.index("b_ladder")] += 2  # a feature that the prior has no weight on
            evalue, ppm = 10 ** -rng.gamma(2, strength / 2), offset_ppm(rt_s) + rng.normal()
            drawn.append((rt_s, match(sequence, evalue, [f"RIGHT{number // 4}"], False, ppm, features)))
        else:
            decoy, ppm = bool(rng.random() < 0.5), rng.uniform(-20, 20)
            drawn.append((rt_s, match(peptide(rng), rng.exponential(), [f"WRONG{number}"], decoy, ppm, features)))
    drawn.sort(key=lambda pair: pair[0])
    return [Psm(name, seq, found, float(rt_s)) for seq, (rt_s, found) in enumerate(drawn, 1)]


def false_share(matches, verdicts):
    accepted = [found for found, verdict in zip(matches, verdicts, strict=True) if verdict.accepted]
    return sum(found.proteins[0].startswith("WRONG") for found in accepted) / max(len(accepted), 1)


def stream(confidence: LiveConfidence, psms):
    """Judge the Psms as the service does, adopting each model at once."""
    verdicts = []
    for psm in psms:
        verdicts.append(confidence.judge(psm.match, psm.rt_s))
        if job := confidence.training():
            confidence.adopt(job())
    return verdicts
