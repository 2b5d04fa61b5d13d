"""Made-up runs whose quantities are known, and a service that has stored them."""

from contextlib import contextmanager
from dataclasses import replace

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.scan import Precursor
from tests.engine.coisolation.synthetic import ms2, mz, trios
from tests.engine.ms1.ions import elution, gaussian_area, ms1
from tests.service.batch.samples import PEPTIDES, write_fasta
from tests.serving import Wire, in_thread

FWHM_S = 6
LABELLED = [f"[+229.162932]-{each}[+229.162932]" for each in PEPTIDES[:3]]  # all of protein P0


def ions():
    """By peptide, its apex and its height. Three are isolated together, at heights of 1, a half and a third."""
    groups = enumerate(trios()[20:60:5])
    return {each: (20 + 3 * k, 1e6 / n) for k, trio in groups for n, each in enumerate(trio, 1)}


def areas():
    return {each: gaussian_area(mz(each), 2, FWHM_S, height) for each, (_, height) in ions().items()}


def label_free():
    scans = list(elution([(mz(each), 2, apex_s, FWHM_S, height) for each, (apex_s, height) in ions().items()], 80))
    scans += [ms2(trio, ions()[trio[0]][0] + 0.5) for trio in trios()[20:60:5]]
    return sorted(scans, key=lambda scan: scan.rt_s)


def labelled():
    """Without MS1 scans. Each MS3 has 90 in channel 126 and 30 in 127C, and one of its two notches is a y ion."""
    for k, proforma in enumerate(LABELLED):
        yield ms2([proforma], 10.0 + k, number=2 * k + 1)
        notches = Precursor(float(Peptide.parse(proforma).fragment_mz("y")[3])), Precursor(333.33)
        reporters = ms1({126.1277: 90.0, 127.1311: 30.0}, 10.5 + k)
        yield replace(reporters, level=3, precursor=notches[0], further_precursors=notches, parent=2 * k + 1)


@contextmanager
def served(folder, scans, **settings):
    """The scans are stored twice: as the run "closed", and as "open"."""
    with in_thread(folder, write_fasta(folder), settings) as service:
        with Wire(service.scans, "closed") as wire:
            wire.stream(scans)
            service.summary = wire.ask("close")["summary"]
        with Wire(service.scans, "open") as wire:
            wire.stream(scans)
            wire.wait_stored(len(scans))
            yield service
