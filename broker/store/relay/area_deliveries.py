"""Stores deliveries on channels that serve an area.

They have no device, and their target has no community.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.store import events
from broker.store.events import RELAY, Kind
from broker.store.relay import deliveries, targets
from broker.store.relay.states import OPEN, in_state
from broker.store.relay.targets import TargetValues
from broker.store.rows import all_of
from broker.store.tables.relay import delivery, target


class AreaDelivery(NamedTuple):
    """Holds a delivery on an area channel, with what its target says."""

    id: int
    channel: str
    attempts: int
    is_open: bool
    alert_id: int
    purpose: str
    infos: str
    priority: int


def for_alerts(connection: sa.Connection, alert_ids: Collection[int]) -> Sequence[AreaDelivery]:
    """Returns these alerts' deliveries on area channels, oldest first."""
    if not alert_ids:
        return ()
    of_delivery = (
        delivery.c.id,
        delivery.c.channel,
        delivery.c.attempts,
        in_state(delivery, *OPEN).label("is_open"),
    )
    query = sa.select(*of_delivery, target.c.alert_id, target.c.purpose, target.c.infos, target.c.priority)
    query = query.select_from(target.join(delivery)).where(targets.of(alert_ids), targets.FOR_AREAS)
    return all_of(AreaDelivery, connection.execute(query.order_by(delivery.c.id)))


def add(
    connection: sa.Connection, values: TargetValues, follows: Mapping[str, int | None], now: datetime
) -> None:
    """Adds a target with these values, and a delivery on each channel, behind the one `follows` names."""
    target_id = connection.execute(target.insert().returning(target.c.id), values).scalar_one()
    row = {"alert_id": values["alert_id"], "target_id": target_id, "rank": -values["priority"], "due_at": now}
    row |= deliveries.UNTRIED | {"reminder": False}
    connection.execute(
        delivery.insert(), [row | {"channel": on, "follows_id": id_} for on, id_ in follows.items()]
    )
    connection.execute(
        events.for_deliveries(delivery.c.target_id == target_id), events.said(now, RELAY, Kind.QUEUED, "")
    )
