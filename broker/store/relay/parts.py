"""Stores gateways' ids for the parts of deliveries, and the receipts that name them."""

import json
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from broker.store.engine.dialect import among, columns_of, is_shared
from broker.store.rows import Query, all_of
from broker.store.tables.columns import Instant
from broker.store.tables.relay import PartRow, part
from broker.store.tables.roster import device


class AwaitedPart(PartRow):
    """Holds a part that a gateway has accepted, and whose receipt has not come."""

    delivery_id: int


class EarlyReceipt(PartRow):
    """Holds a receipt that came before the gateway's id for its part was stored."""

    delivered: bool


class PartResult(NamedTuple):
    """Holds what is known of one part of a delivery."""

    delivery_id: int
    delivered: bool | None
    detail: str


def add(connection: sa.Connection, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(part.insert(), rows)


@cache
def _expecting(shared: bool) -> sa.Insert:
    constants = (sa.bindparam("on", type_=sa.String), sa.literal(""), sa.bindparam("now", type_=Instant))
    reference, address, delivery_id = columns_of("rows", (str, str, int), shared=shared)
    stored = sa.exists().where(part.c.delivery_id == delivery_id, part.c.reference == reference)
    rows = sa.select(reference, address, delivery_id, *constants).where(~stored.correlate_except(part))
    return part.insert().from_select(["reference", "address", "delivery_id", "channel", "detail", "at"], rows)


def expect(
    connection: sa.Connection, channel: str, now: datetime, rows: Sequence[tuple[str, str, int]]
) -> None:
    """Stores the parts that a gateway has accepted.

    Each row is a gateway's id, the device's address and the delivery's id. Parts that are stored already
    are passed over, because an outcome is recorded again when the answer to its commit was lost, and a
    second row would wait for a receipt that never comes.
    """
    listed = json.dumps(rows)
    connection.execute(_expecting(is_shared(connection.engine)), {"rows": listed, "on": channel, "now": now})


_ANY_EARLY = sa.select(
    sa.exists().where(part.c.delivery_id.is_(None), part.c.at >= sa.bindparam("since", type_=Instant))
)


def any_early(connection: sa.Connection, since: datetime) -> bool:
    return bool(connection.scalar(_ANY_EARLY, {"since": since}))


def _named(channel: str, references: Collection[str]) -> Query:
    named = (part.c.channel == channel) & among(part.c.reference, references)
    return sa.select(part).where(named).order_by(part.c.id.desc())  # newest first: gateways reuse ids


def awaiting_receipt(
    connection: sa.Connection, channel: str, references: Collection[str]
) -> Sequence[AwaitedPart]:
    return all_of(
        AwaitedPart, connection.execute(_named(channel, references).where(part.c.delivered.is_(None)))
    )


def early_receipts(
    connection: sa.Connection, channel: str, references: Collection[str], since: datetime
) -> Sequence[EarlyReceipt]:
    query = _named(channel, references).where(part.c.delivery_id.is_(None), part.c.at >= since)
    return all_of(EarlyReceipt, connection.execute(query))


def remove(connection: sa.Connection, part_ids: Collection[int]) -> None:
    if part_ids:
        connection.execute(part.delete().where(among(part.c.id, part_ids)))


def settle(connection: sa.Connection, part_ids: Collection[int], delivered: bool, detail: str) -> None:
    connection.execute(
        part.update().where(among(part.c.id, part_ids)), {"delivered": delivered, "detail": detail}
    )


def of_deliveries(connection: sa.Connection, delivery_ids: Collection[int]) -> Sequence[PartResult]:
    query = sa.select(part.c.delivery_id, part.c.delivered, part.c.detail)
    return all_of(PartResult, connection.execute(query.where(among(part.c.delivery_id, delivery_ids))))


def known_addresses(connection: sa.Connection, addresses: Collection[str]) -> set[str]:
    return set(connection.scalars(sa.select(device.c.address).where(among(device.c.address, addresses))))
