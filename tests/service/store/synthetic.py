"""A small synthetic run that has one of everything the store keeps."""

import dataclasses
import random

import numpy as np

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.results import DECOY_PREFIX, FEATURE_NAMES, Decision, Match, Result, Verdict
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.settings import Settings
from pepstream.service.store.closing import close_run

SETTINGS = Settings.parse({"variable-mod": ["M+15.9949", "Acetyl:protein-nterm"], "chimeric": "on", "fdr": 0.05})
FORMS = {
    "sp|P00001|ONE_TEST": ["[+42.0106]-MDEVLATGR", "AC[+57.0215]DEFGHK", "LM[+15.9949]NPQMSTK", "SHAWEDPEPK"],
    "=cmd|two": ["VVEEAENGR", "GTFYQDLLK", "SHAWEDPEPK"],
    "CON_<b>three</b>": ["YYNDETWAR", "QQHSSDFIK"],
}
PROTEOME = Proteome(
    [
        Protein(name, f'Made-up "protein" & no {n}', "".join(Peptide.parse(f).sequence for f in forms) + "AA", n == 3)
        for n, (name, forms) in enumerate(FORMS.items(), 1)
    ],
    ["made-up.fasta"],
)
FINDING = Finding("substitution", "VVEEAENGR", "VVEEVENGR", "A5V", 28.0313, ("=cmd|two",), 31.0, 2, 515.77, seq=5)
PROFORMAS = list(dict.fromkeys(form for forms in FORMS.values() for form in forms))


def match(proforma, xcorr=3.0, decoy=False):
    peptide = Peptide.parse(proforma)
    proteins = tuple(name for name, forms in FORMS.items() if proforma in forms)
    if decoy:
        peptide = Peptide.with_fixed(SETTINGS.enzyme.decoy(peptide.sequence), SETTINGS.fixed_mod)
        proteins = tuple(DECOY_PREFIX + name for name in proteins)
    features = np.arange(len(FEATURE_NAMES), dtype=np.float32) / 4 + np.float32(xcorr)
    ranking = ((peptide.proforma, xcorr, proteins[0]), ("GGGGGGGK", 0.25, "DECOY_other"))
    sites = ((2, "Oxidation", 0.75), (6, "Oxidation", 0.25)) if "+15.99" in peptide.proforma else ()
    scores = xcorr, 0.5, 10 ** (2 - 3 * xcorr), peptide.mass_da, -1.5
    return Match(peptide.sequence, peptide.proforma, 2, proteins, decoy, *scores, 0, 0, 120, features, ranking, sites)


def result(seq, peaks=8):
    """Every tenth is an MS1 scan, the next a skipped one, and two in ten match a decoy."""
    rng = random.Random(seq)
    mz, intensity = 100 + np.arange(peaks) * 50.125 + seq, np.arange(1, peaks + 1, dtype=np.float32) * 10
    scan = Scan(1, mz, intensity, None, 1000 + seq, f"scan={1000 + seq}", seq / 2, 20.0, "orbitrap")
    if seq % 10 == 1:
        return Result(seq, scan)
    decoy = seq % 10 in (5, 9)
    best = match(
        PROFORMAS[seq % len(PROFORMAS)], round(rng.uniform(0.2, 0.7) if decoy else rng.uniform(2, 4), 3), decoy
    )
    precursor = Precursor(mz_of(best.mass_da, 2), 2, 5e5, (400.0, 402.0), (2, 3))
    scan = dataclasses.replace(scan, level=2, precursor=precursor, activation="hcd", faims_v=-45.0, ion_mobility=0.9)
    if seq % 10 == 2:
        return Result(seq, scan, skipped="too few peaks")
    verdict = Verdict(best.xcorr, 0.5 if decoy else 0.001, not decoy, "evalue")
    if seq % 10 == 3:
        best.second, verdict.second = match("VVEEAENGR", 2.5), Verdict(2.5, 0.002, True, "evalue")
    return Result(seq, scan, best, verdict, None, 0.125)


def decision(n, action="exclude"):
    notches = (300.125, 400.25) if action == "ms3" else ()
    return Decision(
        action, 500.25 + n, 2, 10.0, n / 2, n / 2 + 30, "identified", "GTFYQDLLK", "=cmd|two", 1.5, notches, n
    )


def open_run(writer, name, **header):
    writer.open_run(name, SETTINGS, PROTEOME, FEATURE_NAMES, **header)


def close(writer, name, *final):
    writer.flush().result(60)
    close_run(writer.path.parent, name, *final)
    writer.release_run(name)


def write_run(writer, name, scans=60, closed=True, **header):
    """Returns the results, and the final report of a closed run."""
    open_run(writer, name, **header)
    results = [result(seq) for seq in range(1, scans + 1)]
    for n, each in enumerate(results, 1):
        writer.add_result(name, each, [decision(n // 10, "ms3" if n == 20 else "exclude")] if n % 10 == 0 else [])
    writer.add_alert(name, {"kind": "spray-lost", "active": True, "message": "check the emitter", "rt_s": 3.0})
    writer.add_finding(name, 5, FINDING.to_dict())
    report = None
    if closed:
        psms = [Psm(name, each.seq, each.match, each.scan.rt_s) for each in results if each.match]
        report = finalize(psms, PROTEOME, SETTINGS)
        close(writer, name, [psm.seq for psm in psms], report, {"scans": scans}, {"tic": [1.0, 2.0]})
    writer.flush().result(60)
    return results, report


def plain(value):
    """A value in a form that == compares."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        return [str(value.dtype), *value.tolist()]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
