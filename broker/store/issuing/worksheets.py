"""Stores the alerts that are being composed, and looks up boundaries for them."""

import sqlalchemy as sa

from broker.store import key_values
from broker.store.rows import first_of
from broker.store.tables.key_values import memory as memory_table
from broker.store.tables.roster import BoundaryRow, boundary

_OWNER = "worksheets"


def find(connection: sa.Connection, key: str) -> bytes | None:
    return key_values.recall(connection, _OWNER, key)


def keep(connection: sa.Connection, key: str, sheet: bytes) -> None:
    key_values.remember(connection, _OWNER, key, sheet)


def forget_before(connection: sa.Connection, day: str) -> None:
    """Deletes the worksheets from before a day. A key begins with its day."""
    connection.execute(memory_table.delete().where(memory_table.c.owner == _OWNER, memory_table.c.key < day))


def boundary_with(connection: sa.Connection, folded: str) -> BoundaryRow | None:
    return first_of(BoundaryRow, connection.execute(sa.select(boundary).where(boundary.c.folded == folded)))
