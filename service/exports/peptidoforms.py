"""A run's peptidoforms and the matches of each, in a temporary file: a long run has nearly as many as it has scans."""

import json
import sqlite3
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.results import Match

_TABLES = """
PRAGMA journal_mode = OFF;
CREATE TABLE forms (number INTEGER PRIMARY KEY, proforma, proteins, peptide, folded, decoy);
CREATE INDEX forms_by_sequence ON forms (folded);
CREATE TABLE lists (number INTEGER PRIMARY KEY, names TEXT UNIQUE);
CREATE TABLE hits (form INTEGER, result INTEGER, rank INTEGER, PRIMARY KEY (form, result, rank)) WITHOUT ROWID;
"""


class Peptidoform(NamedTuple):
    number: int  # from 0, in order of appearance
    proforma: str
    peptide: str
    decoy: bool
    proteins: dict[str, None]  # in order, and quick to search


class Peptidoforms:
    """A ProForma with one list of proteins is one peptidoform. Closing deletes the file."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")
        self._db.executescript(_TABLES)
        self._count = 0
        self._list_number = lru_cache(64)(self._add_list)
        self._names = lru_cache(64)(self._read_list)

    def add(self, match: Match, result: int, rank: int) -> None:
        self._db.execute("INSERT INTO hits VALUES (?, ?, ?)", (self.number(match), result, rank))

    def number(self, match: Match) -> int:
        key = match.proforma, self._list_number(match.proteins), match.peptide, fold_isoleucine(match.peptide)
        known = "SELECT number FROM forms WHERE proforma = ? AND proteins = ? AND peptide = ? AND folded = ?"
        if found := self._db.execute(known, key).fetchone():
            return int(found[0])
        self._db.execute("INSERT INTO forms VALUES (?, ?, ?, ?, ?, ?)", (self._count, *key, int(match.decoy)))
        self._count += 1
        return self._count - 1

    def __iter__(self) -> Iterator[Peptidoform]:
        return self._select("")

    def of(self, peptide: str) -> Iterator[Peptidoform]:
        """Those with that sequence, with I equal to L."""
        return self._select("WHERE folded = ?", fold_isoleucine(peptide))

    def hits(self, form: int) -> Iterator[tuple[int, int]]:
        """The number of its scan's result and the rank of each."""
        return self._db.execute("SELECT result, rank FROM hits WHERE form = ? ORDER BY result, rank", (form,))

    def close(self) -> None:
        self._db.close()

    def _select(self, where: str, *values: str) -> Iterator[Peptidoform]:
        query = f"SELECT number, proforma, peptide, decoy, proteins FROM forms {where} ORDER BY number"
        for number, proforma, peptide, decoy, proteins in self._db.execute(query, values):
            yield Peptidoform(number, proforma, peptide, bool(decoy), self._names(proteins))

    def _add_list(self, proteins: tuple[str, ...]) -> int:
        names = (json.dumps(proteins),)
        found = self._db.execute("SELECT number FROM lists WHERE names = ?", names).fetchone()
        return int(
            found[0] if found else self._db.execute("INSERT INTO lists (names) VALUES (?)", names).lastrowid or 0
        )

    def _read_list(self, number: int) -> dict[str, None]:
        (names,) = self._db.execute("SELECT names FROM lists WHERE number = ?", (number,)).fetchone()
        return dict.fromkeys(json.loads(names))
