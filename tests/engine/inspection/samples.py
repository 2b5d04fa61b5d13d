"""Runs of the virtual instrument with any label, enzyme and reagent, and what other instruments make of them."""

from dataclasses import replace
from itertools import islice

import numpy as np

from pepstream.adapters.virtual.faults import Condition
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.proteins import random_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import Decision
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import Settings

CAM = "Carbamidomethyl:C"
_DIMETHYL = [CAM, "Dimethyl:K", "Dimethyl:nterm"]
_ENZYMES = ("lys-c", "arg-c", "lys-n", "asp-n", "glu-c", "chymotrypsin", "semi-trypsin")
_REAGENTS = ("Methylthio", "Nethylmaleimide", "Propionamide", "Carboxymethyl", "Pyridylethyl")
CHEMISTRIES = {
    **{name: {"preset": name} for name in ("tmt", "tmtpro", "itraq4", "itraq8")},
    "dimethyl": {"fixed-mod": _DIMETHYL},
    "dimethyl-duplex": {
        "fixed-mod": _DIMETHYL,
        "variable-mod": ["Dimethyl:2H(6)13C(2):K", "Dimethyl:2H(6)13C(2):nterm"],
    },
    "silac-heavy": {"variable-mod": ["Label:13C(6)15N(2):K", "Label:13C(6)15N(4):R"]},
    "silac-medium": {"variable-mod": ["Label:2H(4):K", "Label:13C(6):R"]},
    "not-alkylated": {"fixed-mod": "none"},
    **{name.lower(): {"fixed-mod": f"{name}:C"} for name in _REAGENTS},
    **{name: {"enzyme": name} for name in _ENZYMES},
    "no-enzyme": {"enzyme": "none", "length": "8-12", "fixed-mod": "none"},
    "phospho": {"variable-mod": "Phospho:STY"},
    "diglycine": {"variable-mod": "GG:K"},
    "tmtpro-lys-c-phospho": {"preset": "tmtpro", "enzyme": "lys-c", "variable-mod": "Phospho:STY"},
}


def organisms(count, proteins=100):
    """They share no protein."""
    pool = [each for each in random_proteome(count * proteins).values() if not each.contaminant]
    return [Proteome(pool[first::count]) for first in range(count)]


def chemistry(settings):
    """The enzyme, and each modified site and its mass, but for the default oxidation."""
    fixed, variable = (
        {(site, round(each.own_da, 4)) for each in mods for site in each.residues or [each.terminus]} - {("M", 15.9949)}
        for mods in (settings.fixed_mod, settings.variable_mod)
    )
    return settings.enzyme.name, fixed, variable


def ms2_of(proteome, values, *, minutes=1, seed=0, method=None):
    """The MS2 scans of a sample that was prepared as these settings say, from the first."""
    sample = Sample(proteome, minutes, seed, chemistry=Settings.parse(values))
    return (scan for scan in Instrument(sample, method, seed).scans() if scan.level == 2)


def acquired(proteome, values, count=400):
    return list(islice(ms2_of(proteome, values), count))


def blank(proteome, count=400):
    """Nothing was injected, and the method takes the tallest peaks whatever their charge: the solvents' ions."""
    instrument, scans = Instrument(Sample(proteome, 10, proteins=10), condition=Condition(injected=0)), []
    for scan in instrument.scans():
        if scan.level == 1:
            tallest = scan.mz[scan.intensity.argsort()[-20:]].tolist()
            instrument.receive(Decision("include", mz, 1, 10, 0, 600, "", injection_ms=50) for mz in tallest)
        elif len(scans := [*scans, scan]) == count:
            break
    return scans


def in_an_ion_trap(scans, precursor_ppm=0):
    """Fragments scatter by 0.12 m/z, and those below a quarter of the precursor's m/z are lost."""
    rng, blurred = np.random.default_rng(0), []
    for scan in scans:
        mz = scan.mz + rng.normal(0, 0.12, len(scan.mz))
        kept = mz.argsort()[np.count_nonzero(mz < max(scan.precursor.mz / 4, 140)) :]
        precursor = Precursor(scan.precursor.mz * (1 + rng.normal(0, precursor_ppm * 1e-6)), scan.precursor.charge)
        blurred.append(Scan(2, mz[kept], scan.intensity[kept], precursor, rt_s=scan.rt_s))
    return blurred


def noise_scans(count=400, seed=0):
    rng = np.random.default_rng(seed)
    return [
        Scan(2, np.sort(rng.uniform(110, 1300, 60)), rng.lognormal(5, 1, 60).astype(np.float32), Precursor(mz, 2))
        for mz in rng.uniform(400, 1000, count).tolist()
    ]


def miscalibrated(scan, ppm):
    factor = 1 + ppm * 1e-6
    precursor = scan.precursor and replace(scan.precursor, mz=scan.precursor.mz * factor, isolation=None)
    return replace(scan, mz=scan.mz * factor, precursor=precursor)


def write_mgf(path, scans):
    with path.open("w") as file:
        for scan in (each for each in scans if each.level == 2):
            peaks = "".join(map("{:.5f} {:.1f}\n".format, scan.mz.tolist(), scan.intensity.tolist()))
            keys = f"PEPMASS={scan.precursor.mz:.6f}\nCHARGE={scan.precursor.charge}+\nRTINSECONDS={scan.rt_s or 0}"
            file.write(f"BEGIN IONS\n{keys}\n{peaks}END IONS\n")
    return path
