"""What the second look found, with what the pages say beside it."""

from typing import Any

from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.service.store.browse import accepted_matches, stored_proteins
from pepstream.service.store.reader import Store


def finding_rows(store: Store, run: str, seq: int | None = None) -> list[dict[str, Any]]:
    """All of a run's, or those of one scan.

    `accepted_as` is the scan's best match if that was accepted after all. `changed` has the places, from 0, of the
    residues that are not as in the database.
    """
    rows = [each for each in store.findings(run) if seq in (None, each["seq"])]
    accepted = accepted_matches(store, run, (each["seq"] for each in rows))
    stored = stored_proteins(store, run, (name for each in rows for name in each["proteins"][:1]))
    return [
        {
            **each,
            "accepted_as": accepted.get(each["seq"]),
            "has_page": not stored.isdisjoint(each["proteins"][:1]),
            "changed": _changed(each["peptide"], each["proforma"]),
        }
        for each in rows
    ]


def _changed(known: str, seen: str) -> list[int]:
    """Substitutions only: a mass shift is marked as any modification is."""
    before, after = (fold_isoleucine(Peptide.parse(each).sequence) for each in (known, seen))
    return [place for place, letter in enumerate(after) if len(before) == len(after) and letter != before[place]]
