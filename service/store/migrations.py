"""Bringing a store to the current format, and reading an older one that cannot be changed."""

import sqlite3
from collections.abc import Iterator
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
    db.execute("PRAGMA temp_store = MEMORY")
    present = columns_by_table(db)
    for table, columns in _current_columns().items():
        added = [
            f"{default or 'NULL'} AS {name}" for name, default in columns.items() if name not in present.get(table, ())
        ]
        if added:
            rest = f", * FROM main.{table}" if table in present else " WHERE 0"
            db.execute(f"CREATE TEMP VIEW {table} AS SELECT {', '.join(added)}{rest}")


def columns_by_table(db: sqlite3.Connection) -> dict[str, dict[str, str | None]]:
    """The tables in the file, with each column's default as SQL."""
    tables = [name for (name,) in db.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'")]
    return {name: {row[1]: row[4] for row in db.execute(f'PRAGMA main.table_info("{name}")')} for name in tables}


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
