"""Stores small durable values, each under an owner and a key."""

import secrets
from collections.abc import Collection, Mapping

import sqlalchemy as sa

from broker.store.engine.dialect import among, insert_new
from broker.store.rows import Which
from broker.store.tables.key_values import memory


def recall(connection: sa.Connection, owner: str, key: str) -> bytes | None:
    value: bytes | None = connection.scalar(
        sa.select(memory.c.value).where(memory.c.owner == owner, memory.c.key == key)
    )
    return value


def remember(connection: sa.Connection, owner: str, key: str, value: bytes | None) -> None:
    connection.execute(memory.delete().where(memory.c.owner == owner, memory.c.key == key))
    if value is not None:
        connection.execute(memory.insert(), {"owner": owner, "key": key, "value": value})


def recall_each(connection: sa.Connection, owner: str, keys: Collection[str]) -> dict[str, bytes]:
    return _values(connection, owner, among(memory.c.key, keys))


def recall_under(connection: sa.Connection, owner: str, prefix: str) -> dict[str, bytes]:
    # LIKE ignores case in SQLite, and a range depends on PostgreSQL's collation.
    return _values(connection, owner, sa.func.substr(memory.c.key, 1, len(prefix)) == prefix)


def _values(connection: sa.Connection, owner: str, which: Which) -> dict[str, bytes]:
    query = sa.select(memory.c.key, memory.c.value).where(memory.c.owner == owner, which)
    return {row.key: row.value for row in connection.execute(query)}


def remember_each(connection: sa.Connection, owner: str, values: Mapping[str, bytes | None]) -> None:
    connection.execute(memory.delete().where(memory.c.owner == owner, among(memory.c.key, values)))
    rows = [
        {"owner": owner, "key": key, "value": value} for key, value in values.items() if value is not None
    ]
    if rows:
        connection.execute(memory.insert(), rows)


def hub_key(connection: sa.Connection) -> bytes:
    """Returns the secret that every link and signature derives from, and makes it on first use."""
    connection.execute(
        insert_new(connection, memory), {"owner": "hub", "key": "key", "value": secrets.token_bytes(32)}
    )
    key = recall(connection, "hub", "key")
    assert key is not None
    return key
