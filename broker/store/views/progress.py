"""Reads how far an alert has got, for those who watch."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from broker.store.rows import all_of
from broker.store.tables.relay import DeliveryRow, TargetRow, delivery, target
from broker.store.tables.roster import community, device
from broker.store.views.community_states import COMMUNITY_STATE

_ally = community.alias("ally")
_home = community.alias("home")


class CommunityProgress(TargetRow):
    """Holds a community's target, with its name, position, ally and state."""

    name: str
    latitude: float
    longitude: float
    ally: str | None
    state: str


class DeliveryCount(NamedTuple):
    """Holds the number of a target's deliveries in one state on one channel."""

    target_id: int
    channel: str
    state: str
    n: int


class DescribedDelivery(DeliveryRow):
    """Holds a delivery, with its device and its purpose."""

    address: str | None
    guardian: str | None
    purpose: str
    community: str | None  # where the device is
    carry_to: str | None  # the community that an ally is asked to carry word to


def communities(connection: sa.Connection, alert_id: int) -> Sequence[CommunityProgress]:
    query = (
        sa.select(
            target,
            community.c.name,
            community.c.latitude,
            community.c.longitude,
            _ally.c.name.label("ally"),
            COMMUNITY_STATE.label("state"),
        )
        .select_from(target.join(community).outerjoin(_ally, _ally.c.id == community.c.ally_id))
        .where(target.c.alert_id == alert_id)
    )
    return all_of(
        CommunityProgress, connection.execute(query.order_by(community.c.folded_name, community.c.id))
    )


def delivery_counts(connection: sa.Connection, alert_id: int) -> Sequence[DeliveryCount]:
    """Counts an alert's deliveries by target, channel and state."""
    keys = (delivery.c.target_id, delivery.c.channel, delivery.c.state)
    query = sa.select(*keys, sa.func.count().label("n")).where(delivery.c.alert_id == alert_id)
    return all_of(DeliveryCount, connection.execute(query.group_by(*keys)))


def deliveries(
    connection: sa.Connection, alert_id: int, after: int, limit: int
) -> Sequence[DescribedDelivery]:
    query = (
        sa.select(
            delivery,
            device.c.address,
            device.c.guardian,
            target.c.purpose,
            _home.c.name.label("community"),
            sa.case((_home.c.id != community.c.id, community.c.name)).label("carry_to"),
        )
        .select_from(
            delivery.join(target)
            .outerjoin(device)
            .outerjoin(community, community.c.id == target.c.community_id)
            .outerjoin(_home, _home.c.id == device.c.community_id)
        )
        .where(delivery.c.alert_id == alert_id, delivery.c.id > after)
    )
    return all_of(DescribedDelivery, connection.execute(query.order_by(delivery.c.id).limit(limit)))
