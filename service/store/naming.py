"""Proteins by the names that the pages show. format.js has the same rules, for the tables that lie in the browser."""

import re

from pepstream.engine.results import DECOY_PREFIX

_UNIPROT_NAME = re.compile(r"^(DECOY_)?(?:sp\||tr\|)?[A-Z]\d\w{4,8}\|(\w+_\w+)$", re.ASCII)
_UNIPROT_FIELDS = re.compile(r"\s(OS|OX|GN|PE|SV)=.*$")


def protein_label(name: str) -> str:
    """`sp|P02769|ALBU_BOVIN` is ALBU_BOVIN to the eye."""
    return _UNIPROT_NAME.sub(r"\1\2", name)


def protein_title(description: str) -> str:
    """A UniProt description without the `OS=... GN=...` fields at its end."""
    return _UNIPROT_FIELDS.sub("", description)


def finds_protein(text: str, name: str, description: str) -> bool:
    """Whether `text`, in lower case, is a part of its label or title, or else its whole name, accession or gene."""
    if text not in f"{name} {description}".lower() and "_" not in text:  # a decoy's label is no part of its name
        return False
    return (
        text in protein_label(name).lower()
        or text in protein_title(description).lower()
        or text in (name.lower(), *name.removeprefix(DECOY_PREFIX).lower().split("|")[-2:])
        or f" gn={text} " in f"{description.lower()} "
    )
