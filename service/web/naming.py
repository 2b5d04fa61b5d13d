"""Proteins by the names that the pages show. format.js has the same rules, for the tables that lie in the browser."""

import re

from pepstream.engine.results import DECOY_PREFIX
from pepstream.service.store.browse import descriptions
from pepstream.service.store.reader import Store

_UNIPROT_NAME = re.compile(r"^(DECOY_)?(?:sp\||tr\|)?[A-Z]\d\w{4,8}\|(\w+_\w+)$", re.ASCII)
_UNIPROT_FIELDS = re.compile(r"\s(OS|OX|GN|PE|SV)=.*$")


def protein_label(name: str) -> str:
    """`sp|P02769|ALBU_BOVIN` is ALBU_BOVIN to the eye."""
    return _UNIPROT_NAME.sub(r"\1\2", name)


def protein_title(description: str) -> str:
    """A UniProt description without the `OS=... GN=...` fields at its end."""
    return _UNIPROT_FIELDS.sub("", description)


class ProteinSearch:
    """Called with a name, it tells whether `text` finds that protein of the run.

    That takes a part of its label or title, or else its whole name, accession or gene, in any case.
    """

    def __init__(self, store: Store, run: str, text: str) -> None:
        self._text, self._descriptions = text.lower(), descriptions(store, run)

    def __call__(self, name: str) -> bool:
        text, description = self._text, self._descriptions.get(name, "")
        return (
            text in protein_label(name).lower()
            or text in protein_title(description).lower()
            or text in (name.lower(), *name.removeprefix(DECOY_PREFIX).lower().split("|")[-2:])
            or f" gn={text} " in f"{description.lower()} "
        )
