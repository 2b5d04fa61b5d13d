"""Internal calibration of a mass list on peaks whose true masses are known."""

import logging
from collections.abc import Iterable

import numpy as np

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.errors import InputError

log = logging.getLogger(__name__)

# MH+ of the peptides that porcine trypsin cuts from itself.
TRYPSIN_MH = tuple(
    mz_of(Peptide.parse(peptide).mass_da, 1) for peptide in ("VATVSLPR", "LSSPATLNSR", "LGEHNIDVLEGNEQFINAAK")
)
_SHORTEST_LEVER_DA = 300  # calibrants closer together than this cannot fix a slope


def recalibrate(masses: Iterable[float], known: Iterable[float], tol: str = "200ppm") -> list[float]:
    """The masses corrected by a straight line through the calibrants, which are taken out of the list.

    A calibrant is the mass nearest to a known one, within `tol`. One alone gives a correction in proportion to mass.
    """
    observed, tolerance, known = np.array(list(masses), np.float64), Tolerance.parse(tol), list(known)
    nearest = {int(np.abs(observed - true).argmin()): true for true in known} if observed.size else {}
    found = {i: true for i, true in nearest.items() if abs(observed[i] - true) <= tolerance.da_at(true)}
    if not found:
        listed = ", ".join(f"{true:.4f}" for true in known)
        raise InputError(f"no mass lies within {tolerance} of a calibrant ({listed}): check them, or widen the search")
    seen, truth = observed[list(found)], np.array(list(found.values()))
    line = np.polyfit(seen, truth, 1) if np.ptp(seen) >= _SHORTEST_LEVER_DA else [np.mean(truth / seen), 0.0]
    errors = ", ".join(
        f"{true:.4f} ({1e6 * (mass / true - 1):+.1f} ppm)" for mass, true in zip(seen, truth, strict=True)
    )
    log.info("recalibrated on %s", errors)
    return [float(mass) for mass in np.polyval(line, np.delete(observed, list(found)))]
