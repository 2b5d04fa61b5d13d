"""A timsTOF's own calibration: from digitizer index to m/z, and from mobility scan to 1/K0.

The curves are those that open readers use (OpenMS and rustims among them). The tests compare them with Bruker's
library.
"""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from pepstream.engine.arrays import Doubles
from pepstream.engine.errors import InputError

log = logging.getLogger(__name__)

Row = Mapping[str, Any]


class Calibration:
    """The tables MzCalibration and TimsCalibration, by id. Each frame names its own row in both."""

    def __init__(self, folder: Path, metadata: Row, mz: Mapping[int, Row], mobility: Mapping[int, Row]) -> None:
        self._folder, self._metadata, self._mz, self._mobility = folder, metadata, mz, mobility
        self._warnings: set[str] = set()

    def mz(self, frame: Row, index: Doubles) -> Doubles:
        """An unknown model is an error, as a guess can be off by hundreds of ppm."""
        if not self._mz:
            self._warn("has no m/z calibration: m/z is estimated from the scan range, and may be off by 500 ppm")
            low, high = (math.sqrt(float(self._metadata[f"MzAcqRange{end}"])) for end in ("Lower", "Upper"))
            return (low + (high - low) * index / float(self._metadata["DigitizerNumSamples"])) ** 2
        model = self._mz[frame["MzCalibration"]]
        if model["ModelType"] == 1:
            return _time_of_flight_mz(model, frame, index, model["C3"] or 0) - (model["C4"] or 0)
        if model["ModelType"] == 2:  # a polynomial corrects m/z between the lightest and the heaviest calibrant
            mz = _time_of_flight_mz(model, frame, index, 0)
            correction = polyval(mz, [model[f"C{8 + i}"] for i in range(int(model["C7"]))] or [0])
            return mz - np.where((model["C5"] <= mz) & (mz <= model["C6"]), correction, 0)
        raise InputError(
            f"its m/z calibration is of an unsupported kind (model {model['ModelType']}): convert it with msconvert"
        )

    def mobility(self, frame: Row, scan: Doubles) -> Doubles:
        """1/K0. The search does not depend on it, so an unknown model is only warned of."""
        model = self._mobility.get(frame.get("TimsCalibration", 0))
        if model and model["ModelType"] == 2 and model["C5"] == 1:  # C5 is the degree of the voltage ramp
            voltage = model["C2"] + (model["C3"] - model["C2"]) * (scan - model["C0"] - model["C4"]) / model["C1"]
            return np.asarray(voltage / (model["C6"] * voltage + model["C7"]))
        self._warn("has no mobility calibration of a known kind: 1/K0 is estimated, and may be off by some percent")
        low, high = (float(self._metadata[f"OneOverK0AcqRange{end}"]) for end in ("Lower", "Upper"))
        return high - (high - low) * scan / int(frame["NumScans"])

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            log.warning("%s %s", self._folder, text)


def _time_of_flight_mz(model: Row, frame: Row, index: Doubles, cubic: float) -> Doubles:
    """Solve time = C0 + 1e6 * sqrt(mz / C1) + C2 * mz + cubic * mz ** 1.5, at the frame's temperatures."""
    drift = 1 + 1e-6 * sum(model[f"dC{i}"] * (model[f"T{i}"] - frame[f"T{i}"]) for i in (1, 2))
    linear, square = 1e6 / math.sqrt(model["C1"] * drift), model["C2"] / drift
    time_ns = index * model["DigitizerTimebase"] + (model["DigitizerDelay"] - model["C0"])
    root = time_ns / linear
    for _ in range(3):  # the higher terms are under a thousandth of the first, so each round gains three digits
        root = time_ns / (linear + root * (square + root * cubic))
    return np.asarray(root * root)
