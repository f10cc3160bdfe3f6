"""The alerts that have come in from sources."""

from collections.abc import Collection, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.rows import Row
from broker.store.tables.sources import item, item_reference


class ItemState(StrEnum):
    HELD = "held"
    SENDING = "sending"  # decided, and about to be handed on
    AWAITING_APPROVAL = "awaiting_approval"
    RELAYED = "relayed"
    DISMISSED = "dismissed"
    REPLACED = "replaced"  # by an Update, before it was relayed
    WITHDRAWN = "withdrawn"  # by a Cancel or an all-clear, before it was relayed
    REMEMBERED = "remembered"  # it ends a warning that has not been relayed
    FILTERED = "filtered"
    EXPIRED = "expired"
    DUPLICATE = "duplicate"
    IGNORED = "ignored"


_FACTS = sa.select(*(column for column in item.c if column.name not in ("cap", "ack")))
_OPEN = (ItemState.HELD, ItemState.SENDING, ItemState.AWAITING_APPROVAL)


def add(connection: sa.Connection, references: Collection[str], /, **values: Any) -> Row:
    item_id = connection.execute(item.insert().returning(item.c.id), values).scalar_one()
    if references:
        connection.execute(item_reference.insert(), [{"item_id": item_id, "key": key} for key in references])
    return by_id(connection, item_id)


def change(connection: sa.Connection, item_id: int, /, **values: Any) -> Row:
    connection.execute(item.update().where(item.c.id == item_id), values)
    return by_id(connection, item_id)


def by_id(connection: sa.Connection, item_id: int) -> Row:
    return connection.execute(_FACTS.where(item.c.id == item_id)).one()


def by_public_id(connection: sa.Connection, public_id: str) -> Row | None:
    return connection.execute(_FACTS.where(item.c.public_id == public_id)).first()


def cap_of(connection: sa.Connection, item_id: int) -> bytes:
    return bytes(connection.execute(sa.select(item.c.cap).where(item.c.id == item_id)).scalar_one())


def with_keys(connection: sa.Connection, keys: Collection[str]) -> Sequence[Row]:
    return connection.execute(_FACTS.where(among(item.c.key, keys))).all()


def naming(connection: sa.Connection, keys: Collection[str]) -> Sequence[Row]:
    referring = sa.select(item_reference.c.item_id).where(among(item_reference.c.key, keys))
    return connection.execute(_FACTS.where(item.c.id.in_(referring))).all()


def references_of(connection: sa.Connection, item_ids: Collection[int]) -> Sequence[Row]:
    query = sa.select(item_reference.c.item_id, item_reference.c.key)
    return connection.execute(query.where(among(item_reference.c.item_id, item_ids))).all()


def in_states(
    connection: sa.Connection, states: Collection[str], limit: int | None = None, before: int | None = None
) -> Sequence[Row]:
    """The newest first."""
    query = _FACTS.where(item.c.state.in_(states)).order_by(item.c.id.desc()).limit(limit)
    return connection.execute(query if before is None else query.where(item.c.id < before)).all()


def count_held(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(item.c.state == ItemState.HELD)) or 0


def acks_due(connection: sa.Connection, source: str, now: datetime) -> Sequence[Row]:
    query = sa.select(item).where(item.c.source == source, item.c.ack_due_at <= now)
    return connection.execute(query.order_by(item.c.id)).all()


def forget(connection: sa.Connection, expired_before: datetime) -> None:
    old = (item.c.expires_at < expired_before) & (item.c.received_at < expired_before)
    old &= item.c.state.not_in(_OPEN)
    connection.execute(
        item_reference.delete().where(item_reference.c.item_id.in_(sa.select(item.c.id).where(old)))
    )
    connection.execute(item.delete().where(old))
