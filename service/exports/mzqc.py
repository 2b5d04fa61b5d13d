"""mzQC 1.0: a run's quality metrics. One that the run gives no value for is left out."""

import json
from collections import Counter, defaultdict
from datetime import UTC, datetime
from typing import Any, TextIO
from urllib.parse import quote

import numpy as np

from pepstream.service.exports.identifications import Identifications, StoredRun
from pepstream.service.exports.vocabulary import TERMS, VOCABULARIES

Metrics = dict[str, tuple[Any, str | None]]  # by the term's name: the value and its unit
_COUNT = "count unit"


def write(run: StoredRun, file: TextIO) -> None:
    info = run.info
    metrics = [
        {**_term(name), "value": value, **({"unit": _term(unit)} if unit else {})}
        for name, (value, unit) in {**_of_scans(run), **_of_identifications(run.found)}.items()
    ]
    source = {
        "name": run.spectra_file,
        "location": f"{run.store.path.absolute().as_uri()}#{quote(info.name, safe='')}",
        "fileFormat": _term("mass spectrometer file format"),
    }
    software = {**_term("custom unreleased software tool"), "value": "pepstream", "version": info.pepstream}
    metadata = {"label": info.name, "inputFiles": [source], "analysisSoftware": [software]}
    document = {
        "version": "1.0.0",
        "creationDate": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "description": f"Identifications against {run.database} at {100 * run.found.settings.fdr:g}% FDR",
        "runQualities": [{"metadata": metadata, "qualityMetrics": metrics}],
        "controlledVocabularies": [
            {"name": name, "uri": uri} for name, uri in map(VOCABULARIES.__getitem__, ("PSI-MS", "UO"))
        ],
    }
    file.write(json.dumps({"mzQC": document}, indent=2, allow_nan=False) + "\n")


def _of_scans(run: StoredRun) -> Metrics:
    currents, injections_ms = defaultdict[int, list[float]](list), defaultdict[int, list[float]](list)
    times_s, precursors = [], []
    for scan in (result.scan for result in run.store.results(run.info.name)):
        currents[scan.level].append(float(scan.intensity.sum(dtype=np.float64)))
        if scan.injection_ms is not None:
            injections_ms[scan.level].append(scan.injection_ms)
        if scan.rt_s is not None:
            times_s.append(scan.rt_s)
        if scan.level == 2 and scan.precursor:
            precursors.append(scan.precursor)

    metrics: Metrics = {}
    for level in (1, 2):
        metrics[f"number of MS{level} spectra"] = len(currents[level]), _COUNT
        metrics[f"number of empty MS{level} scans"] = currents[level].count(0), _COUNT
        if injections_ms[level]:
            metrics[f"MS{level} ion collection time mean"] = float(np.mean(injections_ms[level])), "millisecond"
    if currents[1]:
        before, after = np.array(currents[1][:-1]), np.array(currents[1][1:])
        metrics["MS1 signal jump (10x) count"] = int((after > 10 * before).sum()), _COUNT
        metrics["MS1 signal fall (10x) count"] = int((before > 10 * after).sum()), _COUNT
    if times_s:
        metrics["chromatography duration"] = max(times_s) - min(times_s), "second"
        metrics["retention time acquisition range"] = [min(times_s), max(times_s)], "second"
    if mzs := [precursor.mz for precursor in precursors]:
        metrics["m/z acquisition range"] = [min(mzs), max(mzs)], "m/z"
    if charges := [precursor.charge for precursor in precursors if precursor.charge]:
        metrics["MS2 known precursor charges fractions"] = _fractions("charge state", charges), None
    return metrics


def _of_identifications(found: Identifications) -> Metrics:
    accepted = [hits[0].match for _, hits in found.hits() if hits[0].verdict.accepted]
    forms = {match.proforma: match for match in accepted}
    metrics: Metrics = {
        "count of identified spectra": (len(accepted), _COUNT),
        "count of identified peptidoforms": (len(forms), _COUNT),
        "number of identified protein groups": (sum(group.accepted for group in found.report.proteins), _COUNT),
    }
    if accepted:
        ppm, missed = np.array([match.ppm for match in accepted]), [match.missed_cleavages for match in forms.values()]
        metrics["precursor ppm deviation mean"] = float(ppm.mean()), "parts per million"
        metrics["precursor ppm deviation sigma"] = float(ppm.std()), "parts per million"
        metrics["missed cleavages fractions"] = _fractions("number of missed cleavages", missed), None
    return metrics


def _fractions(column: str, values: list[int]) -> dict[str, list[Any]]:
    counts = dict(sorted(Counter(values).items()))
    return {TERMS[column]: list(counts), TERMS["fraction"]: [count / len(values) for count in counts.values()]}


def _term(name: str) -> dict[str, str]:
    return {"accession": TERMS[name], "name": name}
