"""Three species at known ratios on the virtual instrument, searched as one project."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.service.batch.pipeline import BatchOptions, search_batch

SPECIES = (0,) * 12 + (1,) * 5 + (2,) * 3  # of each twenty proteins
CONDITIONS = {"A": (1, 1, 1), "B": (1, 2, 0.25), "C": (1, 0, 0)}
LOADS = (1.0, 0.7, 1.3, 1.2, 0.8, 1.1, 0.9)  # what normalising must take out


def species_of(protein):
    return SPECIES[int(protein[-5:]) % len(SPECIES)]


@dataclass
class Injection:
    run: str
    sample: Sample
    seed: int

    def scans(self):
        return enumerate(Instrument(self.sample, seed=self.seed, drift=0.03).scans(), 1)

    def own_settings(self, overridden):
        return {}


class Mixture:
    """Runs A1 to A3 and B1 to B3, and `lone_runs` from C1 on, which hold the first species alone."""

    def __init__(self, folder, minutes, seed, lone_runs, **settings):
        proteome, fasta = make_proteome(minutes), folder / "mixture.fasta"
        fasta.write_text("".join(f">{name}\n{protein.sequence}\n" for name, protein in proteome.items()))
        runs = []
        for k, name in enumerate(["A1", "A2", "A3", "B1", "B2", "B3", *(f"C{k + 1}" for k in range(lone_runs))]):
            factors = {protein: CONDITIONS[name[0]][species_of(protein)] for protein in proteome}
            sample = Sample(proteome, minutes, seed, load=LOADS[k % len(LOADS)], factors=factors)
            runs.append(Injection(name, sample, 100 * seed + k))
        self.subject, _ = search_batch(runs, BatchOptions([fasta], {"infer": "off", **settings}, threads=1))
        groups = self.subject.found.groups()
        self.accepted = np.array([each.accepted for each in groups])
        self.species = np.array([species_of(each.proteins[0]) for each in groups])
        self.plain = self.subject.found.amounts

    @cached_property
    def matched(self):
        return self.subject.found.measure(match_between_runs=True)

    def ratios(self, amounts):
        """For each species, B over A of the accepted proteins that two replicates of each have."""
        logs = np.log(amounts.proteins[:, :6]).reshape(-1, 2, 3)
        kept = (np.isfinite(logs).sum(axis=2) >= 2).all(axis=1) & self.accepted
        ratios = np.exp(np.diff(np.nanmean(logs[kept], axis=2))[:, 0])
        return [ratios[self.species[kept] == each] for each in range(3)]

    def missing(self, amounts):
        """The share of empty cells in A and B: among the precursors of the accepted groups, and among those groups."""
        runs = np.zeros(len(amounts.precursors))
        for run in list(amounts.runs.values())[:6]:
            runs[run.rows["precursor"][run.rows["area"] > 0]] += 1
        columns = np.isfinite(amounts.proteins[:, :6]).sum(axis=1)
        precursors = runs[np.append(self.accepted, False)[amounts.group] & (runs > 0)]
        return [1 - each.mean() / 6 for each in (precursors, columns[self.accepted & (columns > 0)])]

    def transfers(self):
        """How many there are in all, how many go to the lone runs, and how many of those are of an absent species."""
        counts = self.matched.transferred
        return counts.sum(), counts[:, 6:].sum(), counts[self.species > 0, 6:].sum()
