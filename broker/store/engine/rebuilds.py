"""Refuses to let a migration rebuild a table where that would lose something without an error.

SQLite cannot alter most things in place, so Alembic's `batch_alter_table` makes a new table from what
SQLAlchemy can read of the old one, and copies the rows. Whatever SQLAlchemy cannot read is left behind.
"""

import re
from collections import Counter
from collections.abc import Iterator

import sqlalchemy as sa
from alembic.operations.batch import ApplyBatchImpl
from sqlalchemy.schema import CreateIndex, CreateTable

from broker.store.engine.dialect import is_shared
from broker.store.engine.schema import UnsafeMigration

_STORED = sa.text("SELECT type, name, sql FROM sqlite_master WHERE tbl_name = :table AND sql IS NOT NULL")


def check_rebuild(connection: sa.Connection, batch: ApplyBatchImpl, table: sa.Table) -> None:
    """Raise UnsafeMigration if the rebuild that Alembic is about to make of `table` is not faithful."""
    if is_shared(connection.engine):
        raise UnsafeMigration(
            f"rebuilding {table.name} on PostgreSQL would number its rows from 1 again; "
            "leave out recreate, and it is altered in place"
        )
    assert batch.new_table is not None
    losses = list(_unread(connection, table))
    if any(isinstance(one, sa.CheckConstraint) and not one.name for one in table.constraints):
        losses.append("a CHECK constraint that has no name")
    key = _numbered_key(connection, table)
    if key is not None and key in batch.columns and _numbered_key(connection, batch.new_table) is None:
        losses.append(f"the numbering of {table.name}.{key}, which must stay an INTEGER PRIMARY KEY")
    if losses:
        raise UnsafeMigration(f"rebuilding {table.name} would lose {'; '.join(losses)}")


def _unread(connection: sa.Connection, table: sa.Table) -> Iterator[str]:
    """Describe what SQLite has stored for the table and SQLAlchemy would not write again."""
    read = {table.name: str(CreateTable(table).compile(connection))}
    read |= {str(index.name): str(CreateIndex(index).compile(connection)) for index in table.indexes}
    for kind, name, stored in connection.execute(_STORED, {"table": table.name}):
        if name not in read:
            yield f"the {kind} {name}"
        elif missing := _words(stored) - _words(read[name]):
            yield f"the words {' '.join(missing)} of the {kind} {name}"


def _words(statement: str) -> Counter[str]:
    return Counter(re.findall(r"\w+", statement.upper()))


def _numbered_key(connection: sa.Connection, table: sa.Table) -> str | None:
    """Name the column that SQLite fills by itself: a primary key of one column, of exactly this type."""
    key = list(table.primary_key)
    return key[0].name if len(key) == 1 and key[0].type.compile(connection.dialect) == "INTEGER" else None
