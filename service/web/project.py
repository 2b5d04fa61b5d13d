"""The project's page: any set of stored runs, under one FDR and with one set of protein groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pepstream.engine.across_runs.amounts import Amounts
from pepstream.engine.arrays import Bools, Doubles, Ints, Words
from pepstream.engine.confidence.inference import sequence_keys
from pepstream.engine.errors import InputError
from pepstream.service.exports import record
from pepstream.service.exports.identifications import FinalResults
from pepstream.service.exports.subject import Subject
from pepstream.service.project.combining import ProjectOptions
from pepstream.service.project.stored import open_project, runs_named
from pepstream.service.store.reader import Store
from pepstream.service.web import runs
from pepstream.service.web.arguments import Arguments

_MOST_CURVES = 6  # more could not be told apart
_MOST_CORRELATED = 120  # columns in the square of correlations


def project_runs(store: Store, args: Arguments) -> dict[str, Any]:
    """Each run's own counts, whatever else is chosen, and the figures of the first few. It comes at once."""
    asked = [Arguments([("run", name)]) for name in _names(store, args)]
    return {
        "runs": [
            {**runs.run(store, each), "figures": runs.figures(store, each) if place < _MOST_CURVES else None}
            for place, each in enumerate(asked)
        ]
    }


def project(store: Store, args: Arguments) -> dict[str, Any]:
    """What `pepstream export` gives for these runs."""
    match, normalise = args.choice("match", "no", "yes") == "yes", args.choice("normalise", "yes", "no") == "yes"
    subject = open_project(store, _names(store, args), ProjectOptions((), match, normalise))
    found, amounts = subject.found, subject.found.amounts
    accepted = np.array([group.accepted for group in found.groups()], bool)
    peptides = [_accepted_peptides(found, run) for run in subject.runs]
    unique, shared = _spectra(found, peptides)
    judged = found.judgement.peptides.columns  # a match may pass its FDR while its peptide fails that of peptides
    passed = sequence_keys(judged["peptide"][judged["accepted"]].tolist())
    return {
        "runs": list(subject.runs),
        "fdr": found.settings.fdr,
        "accepted": record.accepted_counts(found),
        "notes": record.notes(subject),
        "methods": record.methods(subject),
        "overlap": {
            "peptides": _overlaps([np.intersect1d(keys, passed, assume_unique=True) for keys, _ in peptides]),
            "proteins": _overlaps([np.flatnonzero(accepted & (counts > 0)) for counts in unique.T]),
        },
        **_samples(subject, amounts, accepted),
        "rows": [
            {
                "protein_group": place + 1,
                **{key: getattr(found.groups()[place], key) for key in ("proteins", "description", "contaminant")},
                "peptides": len(found.groups()[place].peptides),
                "spectra": unique[place].tolist(),
                "shared": shared[place].tolist(),
                "amounts": _known(amounts.proteins[place], ".7g"),
                "transferred": np.flatnonzero(amounts.transferred[place]).tolist(),
            }
            for place in np.flatnonzero(accepted).tolist()
        ],
    }


def _names(store: Store, args: Arguments) -> list[str]:
    if not args.all("runs"):
        raise InputError("choose the runs of the project")
    return runs_named(store, args.all("runs"))


def _accepted_peptides(found: FinalResults, run: str) -> tuple[Words, Ints]:
    """Their keys in ascending order, and the number of accepted matches of each."""
    return np.unique(found.matches[run]["peptide_key"][found.judgement.verdicts[run].accepted], return_counts=True)


def _spectra(found: FinalResults, peptides: Sequence[tuple[Words, Ints]]) -> tuple[Ints, Ints]:
    """For each group and each run: of the peptides that no other group has, and of the others."""
    held = [() if group.decoy else group.peptides for group in found.groups()]
    group = np.repeat(np.arange(len(held)), np.array(list(map(len, held)), int))
    keys, which, holders = np.unique(
        sequence_keys([peptide for own in held for peptide in own]), return_inverse=True, return_counts=True
    )
    spectra = np.zeros((2, len(held), len(peptides)), np.int64)
    for place, (own, counts) in enumerate(peptides):
        _, here, there = np.intersect1d(keys, own, assume_unique=True, return_indices=True)
        of_key = np.zeros(len(keys), np.int64)
        of_key[here] = counts[there]
        np.add.at(spectra[:, :, place], ((holders[which] > 1).astype(int), group), of_key[which])
    return spectra[0], spectra[1]


def _samples(subject: Subject, amounts: Amounts, accepted: Bools) -> dict[str, Any]:
    correlations, places = amounts.correlations(), {run: place for place, run in enumerate(subject.runs)}
    there = amounts.proteins[accepted] > 0
    samples = []
    for place, column in enumerate(amounts.columns):
        others = np.delete(correlations[place], place)
        others = others[~np.isnan(others)]
        samples.append(
            {
                "name": column.name,
                "run": places[column.runs[0]],
                "channel": column.channel,
                "quantified": int(there[:, place].sum()),
                "missing": int((~there[:, place]).sum()),
                "transferred": int(np.count_nonzero(amounts.transferred[accepted, place])),
                "factor": float(amounts.factors[place]),
                "correlation": float(np.median(others)) if others.size else None,
            }
        )
    square = [_known(row, ".3f") for row in correlations] if len(samples) <= _MOST_CORRELATED else None
    return {"samples": samples, "correlations": square}


def _known(values: Doubles, digits: str) -> list[float | None]:
    return [float(format(value, digits)) if value == value else None for value in values.tolist()]


def _overlaps(sets: Sequence[Words | Ints]) -> list[dict[str, int]]:
    """Of each with the first."""
    both = [len(np.intersect1d(sets[0], each, assume_unique=True)) for each in sets]
    return [{"first": len(sets[0]) - n, "both": n, "own": len(each) - n} for n, each in zip(both, sets, strict=True)]
