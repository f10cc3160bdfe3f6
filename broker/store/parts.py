"""Gateways' ids for the parts of deliveries, and the receipts that name them."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from broker.store.dialect import among
from broker.store.rows import Query, Row
from broker.store.tables import device, part


def add(connection: sa.Connection, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(part.insert(), rows)


def _named(channel: str, references: Collection[str]) -> Query:
    named = (part.c.channel == channel) & among(part.c.reference, references)
    return sa.select(part).where(named).order_by(part.c.id.desc())  # newest first: gateways reuse ids


def awaiting_receipt(connection: sa.Connection, channel: str, references: Collection[str]) -> Sequence[Row]:
    return connection.execute(_named(channel, references).where(part.c.delivered.is_(None))).all()


def early_receipts(
    connection: sa.Connection, channel: str, references: Collection[str], since: datetime
) -> Sequence[Row]:
    query = _named(channel, references).where(part.c.delivery_id.is_(None), part.c.at >= since)
    return connection.execute(query).all()


def remove(connection: sa.Connection, part_ids: Collection[int]) -> None:
    if part_ids:
        connection.execute(part.delete().where(among(part.c.id, part_ids)))


def settle(connection: sa.Connection, part_ids: Collection[int], delivered: bool, detail: str) -> None:
    connection.execute(
        part.update().where(among(part.c.id, part_ids)), {"delivered": delivered, "detail": detail}
    )


def of_deliveries(connection: sa.Connection, delivery_ids: Collection[int]) -> Sequence[Row]:
    query = sa.select(part.c.delivery_id, part.c.delivered, part.c.detail)
    return connection.execute(query.where(among(part.c.delivery_id, delivery_ids))).all()


def known_addresses(connection: sa.Connection, addresses: Collection[str]) -> set[str]:
    return set(connection.scalars(sa.select(device.c.address).where(among(device.c.address, addresses))))
