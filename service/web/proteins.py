"""Answers about a run's peptides and proteins."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, formula_mass_da
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.inference import coverage, parsimony
from pepstream.engine.database.proteome import Protein
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.amounts import Quantities
from pepstream.service.store.browse import AcceptedPeptide, accepted_peptides, descriptions
from pepstream.service.store.reader import Store
from pepstream.service.web.amounts import quantities_of, table_cells
from pepstream.service.web.arguments import Arguments

_AMOUNTS = ("area", "reporters")
_ACCESSION = re.compile(
    r"(?:^|[|_:])((?:[OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d(?:[A-Z][A-Z\d]{2}\d){1,2})(?:-\d+)?)(?:$|[|_.~])"
)
_ENTRY_NAME = re.compile(r"(?:^|\|)([A-Z\d]{1,10}_[A-Z][A-Z\d]{2,4})\|?$")


def peptides(store: Store, args: Arguments) -> dict[str, Any]:
    """Rows are lists, since there can be a hundred thousand. With `amounts=no` they come at once, without those."""
    columns, rows = AcceptedPeptide._fields, accepted_peptides(store, args["run"])
    titles = _titles(store, args["run"], (each.proteins for each in rows))
    if not (quantities := _quantities(store, args)):
        return {"columns": columns, "rows": rows, "titles": titles}
    return {
        "titles": titles,
        "columns": (*columns, *_AMOUNTS),
        "rows": [(*row, *table_cells(quantities.total(row.peptide))) for row in rows],
        "channels": quantities.label and quantities.label.channels,
    }


def proteins(store: Store, args: Arguments) -> dict[str, Any]:
    """The groups with most peptides first. `amounts` is as for the peptides."""
    quantities = _quantities(store, args)
    groups = sorted(_groups(store, args["run"], quantities), key=lambda group: (-group["peptides"], -group["spectra"]))
    return {
        "rows": [{"rank": rank, **group} for rank, group in enumerate(groups, 1)],
        "titles": _titles(store, args["run"], (group["proteins"] for group in groups)),
        "channels": quantities and quantities.label and quantities.label.channels,
    }


def protein(store: Store, args: Arguments) -> dict[str, Any]:
    run, name = args["run"], args["name"]
    if (found := store.protein(run, name)) is None:
        raise InputError(f"run {run!r} has no match to a protein {name!r}")
    own = accepted_peptides(store, run, name)
    return {
        **protein_facts(found, (each.peptide for each in own)),
        "name": found.name,
        "description": found.description,
        "peptides": [{**each._asdict(), "starts": list(starts(found.sequence, each.peptide))} for each in own],
    }


def protein_facts(protein: Protein, peptides: Iterable[str]) -> dict[str, Any]:
    return {
        "contaminant": protein.contaminant,
        "sequence": protein.sequence,
        "mass_da": protein_mass_da(protein.sequence),
        "uniprot": uniprot_id(protein.name),
        "coverage": coverage(protein.sequence, map(fold_isoleucine, peptides)),
    }


def protein_mass_da(sequence: str) -> float:
    """Average. Letters that stand for more than one residue add nothing."""
    residues_da = sum(sequence.count(letter) * mass_da for letter, mass_da in AVERAGE_RESIDUE_DA.items())
    return residues_da + formula_mass_da("H2O", average=True)


def uniprot_id(name: str) -> str | None:
    """The UniProt accession in a protein's name, or failing that the entry name."""
    found = _ACCESSION.search(name) or _ENTRY_NAME.search(name)
    return found[1] if found else None


def _titles(store: Store, run: str, lists: Iterable[Sequence[str]]) -> dict[str, str]:
    """The descriptions that a table's search looks in, by name."""
    known = descriptions(store, run)
    return {name: known[name] for names in lists for name in names if known.get(name)}


def _quantities(store: Store, args: Arguments) -> Quantities | None:
    return quantities_of(store, store.run(args["run"])) if args.choice("amounts", "yes", "no") == "yes" else None


def _groups(store: Store, run: str, quantities: Quantities | None = None) -> list[dict[str, Any]]:
    """The accepted groups of the final pass, or while the run is open, the fewest that explain its peptides."""
    groups = list(_final_groups(store, run) if store.run(run).closed else _live_groups(store, run))
    if quantities:
        for (row, _), amount in zip(groups, quantities.of_unique(own for _, own in groups), strict=True):
            if row:
                row.update(zip(_AMOUNTS, table_cells(amount), strict=True))
    return [row for row, _ in groups if row]


def _final_groups(store: Store, run: str) -> Iterator[tuple[dict[str, Any] | None, Sequence[str]]]:
    """Each target group's row, if it is accepted, and its peptides."""
    keys = ("proteins", "description", "contaminant", "unique_peptides", "spectra", "coverage", "q_value")
    for group in store.protein_groups(run):
        if not group.decoy:
            row = {**{key: getattr(group, key) for key in keys}, "peptides": len(group.peptides)}
            yield row if group.accepted else None, group.peptides


def _live_groups(store: Store, run: str) -> Iterator[tuple[dict[str, Any] | None, Sequence[str]]]:
    accepted, known = accepted_peptides(store, run), store.proteins(run)
    for names, members, unique in parsimony([each.proteins for each in accepted]):
        first, own = known.get(names[0]) or Protein(names[0], "", ""), [accepted[member] for member in members]
        row = {
            "proteins": names,
            "description": first.description,
            "contaminant": first.contaminant,
            "peptides": len(own),
            "unique_peptides": len(unique),
            "spectra": sum(each.spectra for each in own),
            "coverage": coverage(first.sequence, (fold_isoleucine(each.peptide) for each in own)),
            "q_value": None,
        }
        yield row, [each.peptide for each in own]


def starts(sequence: str, peptide: str) -> Iterator[int]:
    """Every place, from 0, at which a protein has the peptide."""
    sequence, peptide, start = fold_isoleucine(sequence), fold_isoleucine(peptide), -1
    while (start := sequence.find(peptide, start + 1)) >= 0:
        yield start
