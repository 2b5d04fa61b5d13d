"""mzQC 1.0: a run's quality metrics. One that the run gives no value for is left out."""

import json
import logging
from array import array
from collections import Counter, defaultdict
from datetime import UTC, datetime
from typing import Any, TextIO
from urllib.parse import quote

import numpy as np

from pepstream.service.exports.identifications import FinalResults
from pepstream.service.exports.subject import Subject
from pepstream.service.exports.vocabulary import TERMS, VOCABULARIES

log = logging.getLogger(__name__)

Metrics = dict[str, tuple[Any, str | None]]  # by the term's name: the value and its unit
_COUNT = "count unit"
_NO_PEAKS = "The run's peaks were removed, so empty scans and jumps of the MS1 signal are not counted."


def write(run: Subject, file: TextIO) -> None:
    description = f"Identifications against {', '.join(run.databases)} at {100 * run.found.settings.fdr:g}% FDR"
    if not run.has_peaks:
        log.warning(_NO_PEAKS)
        description += f". {_NO_PEAKS}"
    document = {
        "version": "1.0.0",
        "creationDate": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "description": description,
        "runQualities": [_quality(run, name) for name in run.runs],
        "controlledVocabularies": [
            {"name": name, "uri": uri} for name, uri in map(VOCABULARIES.__getitem__, ("PSI-MS", "UO"))
        ],
    }
    file.write(json.dumps({"mzQC": document}, indent=2, allow_nan=False) + "\n")


def _quality(run: Subject, name: str) -> dict[str, Any]:
    metrics = [
        {**_term(metric), "value": value, **({"unit": _term(unit)} if unit else {})}
        for metric, (value, unit) in {**_of_scans(run, name), **_of_identifications(run.found, name)}.items()
    ]
    if quality := run.runs[
        name
    ].quality:  # the vocabulary has no terms for these, so they stand under the parent of all metrics
        verdict = " ".join(
            [f"pepstream's verdict on this {quality.sample_type} run: {quality.verdict}.", *quality.reasons]
        )
        table = {"figure": list(quality.measures), "value": list(quality.measures.values())}
        metrics.append({**_term("QC metric"), "description": verdict, "value": table})
    files = [
        {
            "name": each.name,
            "location": quote(each.url or f"file:{each.name}", safe="/:", errors="replace"),
            "fileFormat": _term(each.format or "mass spectrometer file format"),
        }
        for each in run.references
        if each.run == name
    ]
    software = {**_term("custom unreleased software tool"), "value": "pepstream", "version": run.release}
    return {"metadata": {"label": name, "inputFiles": files, "analysisSoftware": [software]}, "qualityMetrics": metrics}


def _of_scans(run: Subject, name: str) -> Metrics:
    currents, injections_ms = (defaultdict[int, "array[float]"](lambda: array("d")) for _ in range(2))
    times_s, mzs, charges, has_peaks = array("d"), array("d"), Counter[int](), run.runs[name].has_peaks
    chromatogram: list[tuple[float, float]] = []
    for scan in run.scans(name):
        currents[scan.level].append(float(scan.intensity.sum(dtype=np.float64)))
        if scan.injection_ms is not None:
            injections_ms[scan.level].append(scan.injection_ms)
        if scan.rt_s is not None:
            times_s.append(scan.rt_s)
            if scan.level == 1:
                chromatogram.append((scan.rt_s, currents[1][-1]))
        if scan.level == 2 and scan.precursor:
            mzs.append(scan.precursor.mz)
            if scan.precursor.charge:
                charges[scan.precursor.charge] += 1

    metrics: Metrics = {}
    for level in (1, 2):
        metrics[f"number of MS{level} spectra"] = len(currents[level]), _COUNT
        if has_peaks:
            metrics[f"number of empty MS{level} scans"] = currents[level].count(0), _COUNT
        if injections_ms[level]:
            metrics[f"MS{level} ion collection time mean"] = float(np.mean(injections_ms[level])), "millisecond"
    if currents[1] and has_peaks:
        before, after = np.array(currents[1][:-1]), np.array(currents[1][1:])
        metrics["MS1 signal jump (10x) count"] = int((after > 10 * before).sum()), _COUNT
        metrics["MS1 signal fall (10x) count"] = int((before > 10 * after).sum()), _COUNT
    if has_peaks and len(chromatogram) > 1:
        at_s, current = np.array(sorted(chromatogram)).T
        metrics["area under TIC in MS1"] = float(np.trapezoid(current, at_s)), None
    if times_s:
        metrics["chromatography duration"] = max(times_s) - min(times_s), "second"
        metrics["retention time acquisition range"] = [min(times_s), max(times_s)], "second"
    if mzs:
        metrics["m/z acquisition range"] = [min(mzs), max(mzs)], "m/z"
    if charges:
        metrics["MS2 known precursor charges fractions"] = _fractions("charge state", charges), None
    return metrics


def _of_identifications(found: FinalResults, run: str) -> Metrics:
    accepted_ppm, missed = array("d"), dict[str, int]()  # missed cleavages, by peptidoform
    groups, spectra = set[str](), 0
    for psm, hits in found.hits(run):
        for match in (hit.match for hit in hits if hit.verdict.accepted):
            missed[match.proforma] = match.missed_cleavages
            groups.update(found.group_ids(match.proteins))
        spectra += any(hit.verdict.accepted for hit in hits)
        if hits[0].verdict.accepted:
            accepted_ppm.append(psm.match.ppm)
    metrics: Metrics = {
        "count of identified spectra": (spectra, _COUNT),
        "count of identified peptidoforms": (len(missed), _COUNT),
        "number of identified protein groups": (sum(found.groups()[int(each) - 1].accepted for each in groups), _COUNT),
    }
    if accepted_ppm:
        ppm = np.array(accepted_ppm)
        metrics["precursor ppm deviation mean"] = float(ppm.mean()), "parts per million"
        metrics["precursor ppm deviation sigma"] = float(ppm.std()), "parts per million"
        metrics["missed cleavages fractions"] = _fractions("number of missed cleavages", Counter(missed.values())), None
    widths_s = found.amounts.runs[run].rows["fwhm_s"]
    widths_s = widths_s[(widths_s > 0) & np.isnan(found.amounts.runs[run].rows["transfer_q"])].astype(float)
    if widths_s.size:
        metrics["XIC-FWHM quantiles"] = np.quantile(widths_s, [0.25, 0.5, 0.75]).tolist(), "second"
    return metrics


def _fractions(column: str, counts: Counter[int]) -> dict[str, list[Any]]:
    values = sorted(counts)
    return {TERMS[column]: values, TERMS["fraction"]: [counts[value] / counts.total() for value in values]}


def _term(name: str) -> dict[str, str]:
    return {"accession": TERMS[name], "name": name}
