"""The other tools of the benchmark `quantities`, run by the Python of their own environment: TOOL FILE.

The last line printed is JSON. Features are rows of m/z, charge, apex, start and end in seconds, and area. `seconds` is
processor time on one thread, without reading and writing files.
"""

import csv
import json
import re
import sys
import time
from pathlib import Path


def biosaur2(path):
    """Its defaults, but for areas that sum all isotopes."""
    from biosaur2 import search, utils

    spent = [0.0]

    def uncounted(function):
        def timed(*arguments, **keys):
            began = time.process_time()
            result = function(*arguments, **keys)
            spent[0] -= time.process_time() - began
            return result

        return timed

    for name in ("process_mzml", "process_mzml_stream", "write_output"):
        setattr(utils, name, uncounted(getattr(utils, name)))
    table = Path(path).with_suffix(".tsv")
    sys.argv = ["biosaur2", path, "-o", str(table), "-iuse", "-1", "-nprocs", "1"]
    began = time.process_time()
    search.run()
    seconds = time.process_time() - began + spent[0]
    with table.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    unit_s = 60 if re.search(rb'"scan start time"[^>]*"minute"', Path(path).read_bytes()) else 1  # it keeps the file's
    features = []
    for row in rows:
        apex_s, start_s, end_s = (unit_s * float(row[name]) for name in ("rtApex", "rtStart", "rtEnd"))
        step_s = (end_s - start_s) / max(int(row["nScans"]) - 1, 1)  # it sums heights, whatever the time between them
        features.append(
            [float(row["mz"]), int(row["charge"]), apex_s, start_s, end_s, float(row["intensitySum"]) * step_s]
        )
    return {"seconds": seconds, "features": features}


def _experiment(path):
    import pyopenms

    experiment = pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(path, experiment)
    experiment.sortSpectra(True)
    return pyopenms, experiment


def _with(algorithm, **values):
    parameters = algorithm.getDefaults()
    for key, value in values.items():
        parameters.setValue(key, value)
    algorithm.setParameters(parameters)
    return algorithm


def openms(path):
    """Mass traces, elution peaks and their assembly into features, set for peptides."""
    oms, experiment = _experiment(path)
    traces, peaks, found = [], [], oms.FeatureMap()
    detection = _with(oms.MassTraceDetection(), mass_error_ppm=10.0)
    elution = _with(oms.ElutionPeakDetection(), chrom_fwhm=10.0, width_filtering="off")
    assembly = _with(
        oms.FeatureFindingMetabo(),
        chrom_fwhm=10.0,
        charge_upper_bound=6,
        isotope_filtering_model="peptides",
        mz_scoring_13C="true",
        remove_single_traces="true",
        report_summed_ints="true",
        report_convex_hulls="true",
    )
    began = time.process_time()
    detection.run(experiment, traces, 0)
    elution.detectPeaks(traces, peaks)
    assembly.run(peaks, found, [])
    seconds = time.process_time() - began
    features = []
    for each in found:
        times_s = each.getConvexHulls()[0].getHullPoints()[:, 0].tolist()
        features.append([each.getMZ(), each.getCharge(), each.getRT(), min(times_s), max(times_s), each.getIntensity()])
    return {"seconds": seconds, "features": features}


def reporters(path):
    """The heights of TMT10's channels, by the native id of the scan that holds them."""
    oms, experiment = _experiment(path)
    method, found = oms.TMTTenPlexQuantitationMethod(), oms.ConsensusMap()
    extractor = _with(oms.IsobaricChannelExtractor(method), select_activation="any", reporter_mass_shift=0.003)
    extractor.extractChannels(experiment, found)
    return {
        each.getMetaValue("scan_id"): [
            handle.getIntensity() for handle in sorted(each.getFeatureList(), key=lambda handle: handle.getMapIndex())
        ]
        for each in found
    }


if __name__ == "__main__":
    print("\n" + json.dumps({"biosaur2": biosaur2, "openms": openms, "reporters": reporters}[sys.argv[1]](sys.argv[2])))
