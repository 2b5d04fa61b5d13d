"""A run whose matches, verdicts and predictions a test dictates."""

from dataclasses import astuple, replace
from itertools import groupby
from unittest.mock import patch

import msgpack
import numpy as np

from pepstream.adapters.client.tables import Tables
from pepstream.adapters.masslists import read_list
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.feedback.checks import checked
from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.feedback.prior_runs import PriorRuns, summarize_run
from pepstream.engine.results import DECOY_PREFIX, Match, Result, Verdict
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import Settings

A1, A2, A3, A4 = "LVNELTEFAK", "YLYEIAR", "HLVDEPQNLIK", "QTALVELLK"
B1, B2, B3 = "GTDVQAWIR", "FESNFNTQATNR", "NTDGSTDYGILQINSR"
SHARED = "AEFVEVTK"
ALPHA, BETA = "sp|P00001|ALPHA_TEST", "sp|P00002|BETA_TEST"
PROTEOME = Proteome(
    [Protein(ALPHA, "Alpha GN=ALPHA1", A1 + A2 + A3 + A4 + SHARED), Protein(BETA, "Beta", B1 + B2 + B3 + SHARED)]
)


class Confidence:
    model, rt_error_s, verdict = None, 10.0, None

    def __init__(self, times_s, offset_ppm):
        self.times_s, self.offset_ppm, self.taken_back = times_s, offset_ppm, []

    def mass_offset_ppm(self, rt_s=None):
        return self.offset_ppm

    def predict_rts_s(self, peptides):
        return np.array([self.times_s.get(peptide, 1e5) for peptide in peptides]) if self.times_s else None

    def judge(self, match, rt_s, settled):
        return self.verdict

    def restore(self, results):
        pass

    def withdrawn(self):
        taken_back, self.taken_back = self.taken_back, []
        return taken_back


def mz(proforma, charge=2):
    return mz_of(Peptide.parse(proforma).mass_da, charge)


def match(proforma, charge=2, decoy=False, protein=None, **more):
    peptide = Peptide.parse(proforma)
    names = [protein] if protein else [name for name, each in PROTEOME.items() if peptide.sequence in each.sequence]
    proteins = tuple(DECOY_PREFIX * decoy + name for name in names or ["OTHER"])
    return Match(
        peptide.sequence,
        proforma,
        charge,
        proteins,
        decoy,
        3,
        0.3,
        1e-6,
        peptide.mass_da,
        0,
        0,
        0,
        9,
        np.zeros(1),
        **more,
    )


def result(rt_s, found, q_value=0.0, peaks=(), intensity=1000.0):
    precursor = Precursor(mz_of(found.mass_da, found.charge), found.charge, intensity)
    verdict = Verdict(1.0, q_value, q_value <= 0.01 and not found.decoy, "target-decoy")
    return Result(0, _scan(2, rt_s, dict(peaks), precursor), found, verdict)


def plan(table, folder=None, **settings):
    return PolicyConfig.parse(table, Settings.parse(settings), PROTEOME, folder, read_list)


class Steered:
    """Every method returns the decisions that followed, bursts included; `tables` is the instrument's view."""

    present_s = None

    def __init__(self, table, folder=None, times_s=None, offset_ppm=0.0, earlier=(), **settings):
        self.confidence = Confidence(times_s or {}, offset_ppm)
        self._config = plan(table, folder, **settings)
        summaries = [summarize_run(each for _, each in run) for _, run in groupby(earlier, lambda pair: pair[0])]
        self._prior = PriorRuns.of(summaries)
        self.tables, self.results, self.decisions = Tables(), [], []
        self.analysis = self._analysis()
        self.analysis.steer(self._config)

    def ms2(self, rt_s, found, q_value=0.0, peaks=()):
        return self.take(result(rt_s, found, q_value, peaks))

    def identify(self, rt_s, *peptides):
        return [decision for peptide in peptides for decision in self.ms2(rt_s, match(peptide))]

    def ms1(self, rt_s, peaks=()):
        return self.take(Result(0, _scan(1, rt_s, {100.0: 1.0} | dict(peaks))))

    def withdraw(self, rt_s, peptide):
        self.confidence.taken_back.append(match(peptide))
        return self.ms1(rt_s)

    def restart(self):
        self.analysis = self._analysis()
        self.analysis.replay(self.results, self.decisions)
        self.analysis.steer(self._config, self.decisions)

    def excluded(self, peptide, rt_s, charge=2):
        return self.tables.is_excluded(mz(peptide, charge), charge, rt_s)

    def included(self, peptide, rt_s, charge=2):
        return self.tables.inclusion.covers(mz(peptide, charge), charge, rt_s)

    def _analysis(self):
        with patch("pepstream.engine.analysis.LiveConfidence", return_value=self.confidence):
            return RunAnalysis(self._config.setup.settings, PROTEOME, prior=self._prior)

    def take(self, result):
        self.confidence.verdict = result.verdict
        (decisions,) = self.analysis.judge([result], self.present_s)
        self.analysis.tracker.add(result.scan)
        while self.analysis.pending:
            decisions += self.analysis.later()
        # The built-in policies' decisions are not checked as they are issued.
        assert all(replace(each, n=0) == checked(each) and msgpack.packb(astuple(each)) for each in decisions)
        self.results.append(result)
        self.decisions += decisions
        self.tables.apply(decisions)
        return decisions


def _scan(level, rt_s, peaks, precursor=None):
    order = sorted(peaks)
    return Scan(level, np.array(order, float), np.array([peaks[x] for x in order], np.float32), precursor, rt_s=rt_s)
