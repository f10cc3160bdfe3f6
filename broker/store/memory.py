"""Small durable values, each under an owner and a key."""

import secrets

import sqlalchemy as sa

from broker.store.dialect import insert_new
from broker.store.tables import memory


def recall(connection: sa.Connection, owner: str, key: str) -> bytes | None:
    value: bytes | None = connection.scalar(
        sa.select(memory.c.value).where(memory.c.owner == owner, memory.c.key == key)
    )
    return value


def remember(connection: sa.Connection, owner: str, key: str, value: bytes | None) -> None:
    connection.execute(memory.delete().where(memory.c.owner == owner, memory.c.key == key))
    if value is not None:
        connection.execute(memory.insert(), {"owner": owner, "key": key, "value": value})


def hub_key(connection: sa.Connection) -> bytes:
    """The secret that every link and signature derives from, made on first use."""
    connection.execute(
        insert_new(connection, memory), {"owner": "hub", "key": "key", "value": secrets.token_bytes(32)}
    )
    key = recall(connection, "hub", "key")
    assert key is not None
    return key
