"""Stores the alerts that have come in from sources."""

from collections.abc import Collection, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.rows import all_of, first_of, one_of
from broker.store.tables.sources import ItemFacts, ItemReferenceRow, ItemRow, item, item_reference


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


_FACTS = sa.select(*(item.c[name] for name in ItemFacts.model_fields))
_OPEN = (ItemState.HELD, ItemState.SENDING, ItemState.AWAITING_APPROVAL)


def add(connection: sa.Connection, references: Collection[str], /, **values: Any) -> ItemFacts:
    item_id = connection.execute(item.insert().returning(item.c.id), values).scalar_one()
    if references:
        connection.execute(item_reference.insert(), [{"item_id": item_id, "key": key} for key in references])
    return by_id(connection, item_id)


def change(connection: sa.Connection, item_id: int, /, **values: Any) -> ItemFacts:
    connection.execute(item.update().where(item.c.id == item_id), values)
    return by_id(connection, item_id)


def by_id(connection: sa.Connection, item_id: int) -> ItemFacts:
    return one_of(ItemFacts, connection.execute(_FACTS.where(item.c.id == item_id)))


def by_public_id(connection: sa.Connection, public_id: str) -> ItemFacts | None:
    return first_of(ItemFacts, connection.execute(_FACTS.where(item.c.public_id == public_id)))


def cap_of(connection: sa.Connection, item_id: int) -> bytes:
    return bytes(connection.execute(sa.select(item.c.cap).where(item.c.id == item_id)).scalar_one())


def with_keys(connection: sa.Connection, keys: Collection[str]) -> Sequence[ItemFacts]:
    return all_of(ItemFacts, connection.execute(_FACTS.where(among(item.c.key, keys))))


def naming(connection: sa.Connection, keys: Collection[str]) -> Sequence[ItemFacts]:
    referring = sa.select(item_reference.c.item_id).where(among(item_reference.c.key, keys))
    return all_of(ItemFacts, connection.execute(_FACTS.where(item.c.id.in_(referring))))


def references_of(connection: sa.Connection, item_ids: Collection[int]) -> Sequence[ItemReferenceRow]:
    query = sa.select(item_reference.c.item_id, item_reference.c.key)
    return all_of(
        ItemReferenceRow, connection.execute(query.where(among(item_reference.c.item_id, item_ids)))
    )


def in_states(
    connection: sa.Connection, states: Collection[str], limit: int | None = None, before: int | None = None
) -> Sequence[ItemFacts]:
    """Lists the items in these states, newest first."""
    query = _FACTS.where(item.c.state.in_(states)).order_by(item.c.id.desc()).limit(limit)
    return all_of(ItemFacts, connection.execute(query if before is None else query.where(item.c.id < before)))


def take_unreported(connection: sa.Connection) -> Sequence[ItemFacts]:
    """Lists the expired warnings that the operator must be told of, and marks them as reported."""
    waiting = (item.c.state == ItemState.EXPIRED) & item.c.unreported
    found = all_of(ItemFacts, connection.execute(_FACTS.where(waiting).order_by(item.c.id)))
    if found:
        connection.execute(item.update().where(waiting), {"unreported": False})
    return found


def take_outdated(connection: sa.Connection, now: datetime) -> Sequence[ItemFacts]:
    """Lists the items of an earlier release that are open or unexpired, and marks them all as reviewed."""
    matters = item.c.state.in_(_OPEN) | (item.c.expires_at > now)
    found = all_of(ItemFacts, connection.execute(_FACTS.where(item.c.outdated, matters).order_by(item.c.id)))
    connection.execute(item.update().where(item.c.outdated), {"outdated": False})
    return found


def expired_early(connection: sa.Connection, now: datetime) -> Sequence[ItemFacts]:
    """Lists the items that were taken for expired by a clock which has since been set back, oldest first."""
    query = _FACTS.where(item.c.state == ItemState.EXPIRED, item.c.expires_at > now)
    return all_of(ItemFacts, connection.execute(query.order_by(item.c.sent, item.c.id)))


def unrelayed_updates(connection: sa.Connection, sender: str, sent: datetime) -> list[bytes]:
    """Returns the bytes of the Updates in one bulletin that have come, but have not been relayed."""
    states = (*_OPEN, ItemState.DISMISSED, ItemState.REPLACED)
    in_bulletin = (item.c.sender == sender) & (item.c.sent == sent) & (item.c.msg_type == "Update")
    return list(connection.scalars(sa.select(item.c.cap).where(item.c.state.in_(states), in_bulletin)))


def count_held(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(item.c.state == ItemState.HELD)) or 0


def acks_due(connection: sa.Connection, source: str, now: datetime) -> Sequence[ItemRow]:
    query = sa.select(item).where(item.c.source == source, item.c.ack_due_at <= now)
    return all_of(ItemRow, connection.execute(query.order_by(item.c.id)))


def forget(connection: sa.Connection, expired_before: datetime) -> None:
    old = (item.c.expires_at < expired_before) & (item.c.received_at < expired_before)
    old &= item.c.state.not_in(_OPEN)
    connection.execute(
        item_reference.delete().where(item_reference.c.item_id.in_(sa.select(item.c.id).where(old)))
    )
    connection.execute(item.delete().where(old))
