"""Three species at known ratios on the virtual instrument, through the tracker, the search and one FDR."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from pepstream.adapters.virtual.instrument import Instrument, Method
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.across_runs.amounts import across_quantities
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.quantities.runs import measured

SPECIES = np.array([0] * 12 + [1] * 5 + [2] * 3)  # of each twenty proteins
CONDITIONS = {"A": (1, 1, 1), "B": (1, 2, 0.25), "C": (1, 0, 0)}
LOADS = (1.0, 0.7, 1.3, 1.2, 0.8, 1.1, 0.9)  # what normalising must take out


def species_of(protein):
    return SPECIES[int(protein[-5:]) % len(SPECIES)]


@dataclass
class Mixture:
    """Runs A1 to A3 and B1 to B3, and some that hold the first species alone, from C1."""

    measurements: dict
    quantities: dict
    groups: list

    @classmethod
    def acquire(cls, minutes, seed, lone_runs=1):
        proteome = make_proteome(minutes)
        sample = Sample(proteome, minutes, seed)
        species = np.array([species_of(sample.protein_of[peptide]) for peptide in sample.peptides])
        names = [*(f"{c}{k}" for c in "AB" for k in (1, 2, 3)), *(f"C{k + 1}" for k in range(lone_runs))]
        runs = []
        for k, name in enumerate(names):
            factors = np.array(CONDITIONS[name[0]])[species[sample.ions.peptide]] * LOADS[k % len(LOADS)]
            own = copy.copy(sample)
            own.ions = replace(sample.ions, flux=sample.ions.flux * factors).take(np.flatnonzero(factors))
            runs.append(Instrument(own, Method(), seed=100 * seed + k, drift=0.03).scans())
        measurements, quantities, report = measured(Searcher(proteome, Settings.parse({}), None), runs)
        return cls(*(dict(zip(names, each, strict=True)) for each in (measurements, quantities)), report.proteins)

    def amounts(self, conditions="AB", **options):
        own = {name: each for name, each in self.quantities.items() if name[0] in conditions}
        return across_quantities(own, self.groups, features=lambda run: self.measurements[run].features, **options)

    def ratios(self, amounts):
        """For each species, B over A of the accepted proteins that two replicates of each have."""
        logs = np.log(amounts.proteins).reshape(-1, 2, 3)
        kept = (np.isfinite(logs).sum(axis=2) >= 2).all(axis=1) & [each.accepted for each in self.groups]
        species = np.array([species_of(each.proteins[0]) for each in self.groups])[kept]
        ratios = np.exp(np.diff(np.nanmean(logs[kept], axis=2))[:, 0])
        return [ratios[species == each] for each in range(3)]

    def missing(self, amounts):
        """The share of empty cells among the precursors of the accepted groups, and among those groups."""
        accepted = np.array([*(each.accepted for each in self.groups), False])
        runs = np.zeros(len(amounts.precursors))
        for run in amounts.runs.values():
            runs[run.rows["precursor"][run.rows["area"] > 0]] += 1
        columns = np.isfinite(amounts.proteins).sum(axis=1)
        counts = runs[accepted[amounts.group] & (runs > 0)], columns[accepted[:-1] & (columns > 0)]
        return [1 - each.mean() / len(amounts.runs) for each in counts]

    def transfers_to_lone_runs(self, amounts):
        """How many there are, and how many of them are of a species that is absent."""
        rows = np.concatenate([run.rows for name, run in amounts.runs.items() if name[0] == "C"])
        groups = amounts.group[rows["precursor"][rows["transfer_q"] >= 0]]
        return len(groups), sum(species_of(self.groups[each].proteins[0]) > 0 for each in groups if each >= 0)
