"""Bringing a store to the current format, and reading an older one that cannot be changed."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import cache

from pepstream.service.store.schema import APPLICATION_ID, MIGRATIONS, VERSION


def format_of(db: sqlite3.Connection) -> int:
    """0 for an empty file."""
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """Take the steps that the store lacks. Call it in a transaction, so that a kill leaves the old format whole."""
    for script in MIGRATIONS[format_of(db) :]:
        for statement in _statements(script):  # `executescript` would commit
            db.execute(statement)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {VERSION}")


def view_as_current(db: sqlite3.Connection) -> None:
    """Let this connection read an older store as if it were migrated: new tables are empty, new columns defaults."""
    present = columns_by_table(db)
    for table, columns in _current_columns().items():
        if columns.keys() - present.get(table, {}).keys():
            shadow(db, table, {})


def shadow(db: sqlite3.Connection, table: str, computed: Mapping[str, str], where: str = "1") -> None:
    """For this connection, hide a table behind a view with the current format's columns, some `computed` by SQL."""
    present = _columns(db, table)
    values = {
        name: name if name in present else default or "NULL" for name, default in _current_columns()[table].items()
    }
    columns = ", ".join(f"{value} AS {name}" for name, value in {**values, **computed}.items())
    db.execute(f"DROP VIEW IF EXISTS temp.{table}")
    source = f"FROM main.{table} WHERE {where}" if present else "WHERE 0"
    db.execute(f"CREATE TEMP VIEW {table} AS SELECT {columns} {source}")


def columns_by_table(db: sqlite3.Connection) -> dict[str, dict[str, str | None]]:
    """The tables in the file, with each column's default as SQL."""
    tables = [name for (name,) in db.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'")]
    return {table: _columns(db, table) for table in tables}


def _columns(db: sqlite3.Connection, table: str) -> dict[str, str | None]:
    return {row[1]: row[4] for row in db.execute(f'PRAGMA main.table_info("{table}")')}


@cache
def _current_columns() -> dict[str, dict[str, str | None]]:
    with closing(sqlite3.connect(":memory:")) as db:
        migrate(db)
        return columns_by_table(db)


def _statements(script: str) -> Iterator[str]:
    statement = ""
    for line in script.splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
    yield statement
