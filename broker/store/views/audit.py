"""Searches the whole event log, newest first."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from broker.store.events import DescribedEvent, Kind, described
from broker.store.rows import all_of
from broker.store.tables.events import event

# Kinds and actors have no index, which every delivery would pay for. So one read searches only so many ids.
STRETCH = 200_000

PER_DELIVERY = (
    *(Kind.QUEUED, Kind.SENT, Kind.DELIVERED, Kind.TRY_AGAIN, Kind.UNKNOWN),
    *(Kind.FAILED, Kind.EXPIRED, Kind.WITHDRAWN, Kind.LEASE_LAPSED),
)


@dataclass(frozen=True)
class Filter:
    kind: str = ""
    actor: str = ""  # any part of it
    alert_id: int | None = None
    deliveries: bool = False  # naming one of their kinds shows it too


def earlier(
    connection: sa.Connection, wanted: Filter, before: int | None, limit: int
) -> tuple[Sequence[DescribedEvent], int | None]:
    """Returns a page of events, and the `before` to go on from, which is None at the start of the log.

    The page may have fewer than `limit` events, or none.
    """
    if before is None:
        before = (connection.scalar(sa.select(sa.func.max(event.c.id))) or 0) + 1
    lowest = before - STRETCH
    query = described().where(event.c.id < before, event.c.id >= lowest)
    if wanted.alert_id is not None:
        query = query.where(event.c.alert_id == wanted.alert_id)
    if wanted.actor:
        query = query.where(event.c.actor.icontains(wanted.actor, autoescape=True))
    if wanted.kind:
        query = query.where(event.c.kind == wanted.kind)
    elif not wanted.deliveries:
        query = query.where(event.c.kind.not_in(PER_DELIVERY) | event.c.attention)
    rows = all_of(DescribedEvent, connection.execute(query.order_by(event.c.id.desc()).limit(limit + 1)))
    if len(rows) > limit:
        return rows[:limit], rows[limit].id + 1
    return rows, lowest if lowest > 1 else None
