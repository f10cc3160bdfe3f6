"""Finds who is behind an address that gets in touch, and what they might be answering."""

from collections.abc import Collection, Sequence
from datetime import datetime

import sqlalchemy as sa

from broker.channel import Purpose
from broker.store.engine.dialect import among
from broker.store.events import Kind
from broker.store.relay.departures import DEPARTURE
from broker.store.rows import Which, all_of
from broker.store.tables.events import event
from broker.store.tables.relay import DeliveryRow, TargetRow, alert, delivery, target
from broker.store.tables.roster import DeviceRow, community, device


class DeviceAtAddress(DeviceRow):
    """Holds a device, with the name of its community."""

    community: str


class TargetWithCode(TargetRow):
    """Holds a community's target, with the reply code, incident and arrival time of its alert."""

    community_id: int
    reply_code: int | None
    incident_id: str
    received_at: datetime


class Attempt(DeliveryRow):
    """Holds a delivery that has been tried, and the community that its message is about."""

    device_id: int
    community_id: int
    community: str
    by_ally: bool
    departure: str | None  # a `Departure`, or None if it never left the hub


def devices_at(connection: sa.Connection, address: str, channel: str) -> Sequence[DeviceAtAddress]:
    """Returns the rostered devices with this address, those on `channel` first: one number may take SMS and
    calls.
    """
    query = sa.select(device, community.c.name.label("community")).join(community)
    query = query.where(device.c.address == address, ~device.c.retired)
    return all_of(
        DeviceAtAddress, connection.execute(query.order_by(device.c.channel != channel, device.c.id))
    )


def device_of(connection: sa.Connection, delivery_id: int) -> DeviceRow | None:
    """Returns a delivery's device, even if it has left the roster."""
    query = sa.select(device).join(delivery).where(delivery.c.id == delivery_id)
    return next(iter(all_of(DeviceRow, connection.execute(query))), None)


def _served_by(connection: sa.Connection, devices: Sequence[DeviceRow]) -> Which:
    """Selects the targets of these devices' communities, and of those that they are the ally of."""
    own = {row.community_id for row in devices}
    allied = connection.scalars(sa.select(community.c.id).where(among(community.c.ally_id, own)))
    return among(target.c.community_id, own.union(allied))


def targets_for(
    connection: sa.Connection, devices: Sequence[DeviceRow], since: datetime
) -> Sequence[TargetWithCode]:
    """Returns the targets of the communities that these devices serve, newest first.

    It gives the whole of each incident that has a warning there which expires at `since` or later.
    """
    served = _served_by(connection, devices)
    rows = target.join(alert, alert.c.id == target.c.alert_id)
    warned = sa.select(alert.c.incident_id).select_from(rows).distinct()
    warned = warned.where(served, target.c.purpose == Purpose.WARNING, target.c.expires_at >= since)
    query = sa.select(target, alert.c.reply_code, alert.c.incident_id, alert.c.received_at).select_from(rows)
    query = query.where(served, among(alert.c.incident_id, set(connection.scalars(warned))))
    return all_of(TargetWithCode, connection.execute(query.order_by(target.c.id.desc())))


def attempts_on(
    connection: sa.Connection, target_ids: Collection[int], device_ids: Collection[int]
) -> Sequence[Attempt]:
    """Returns the deliveries for these targets that have been tried on these devices, oldest first."""
    query = sa.select(
        delivery,
        target.c.community_id,
        community.c.name.label("community"),
        (device.c.community_id != target.c.community_id).label("by_ally"),
        DEPARTURE.label("departure"),
    ).select_from(delivery.join(target).join(device).join(community, community.c.id == target.c.community_id))
    query = query.where(among(delivery.c.target_id, target_ids), among(delivery.c.device_id, device_ids))
    # A terminal's page can fetch a message, and so have it delivered, before any attempt.
    query = query.where((delivery.c.attempts > 0) | DEPARTURE.is_not(None))
    return all_of(Attempt, connection.execute(query.order_by(delivery.c.id)))


def targets_of_alert(connection: sa.Connection, devices: Sequence[DeviceRow], alert_id: int) -> list[int]:
    """Returns the ids of an alert's targets among the communities that these devices serve."""
    query = sa.select(target.c.id).where(target.c.alert_id == alert_id, _served_by(connection, devices))
    return list(connection.scalars(query))


def attempts_of_alert(
    connection: sa.Connection, devices: Sequence[DeviceRow], alert_id: int
) -> Sequence[Attempt]:
    """Returns an alert's deliveries that have been tried on these devices, oldest first."""
    target_ids = targets_of_alert(connection, devices, alert_id)
    return attempts_on(connection, target_ids, [row.id for row in devices])


def is_reported(connection: sa.Connection, delivery_id: int, text: str) -> bool:
    """Says whether the operator has already had this report about a delivery."""
    same = (event.c.delivery_id == delivery_id, event.c.kind == Kind.REPORT, event.c.detail == text)
    return connection.scalar(sa.select(event.c.id).where(sa.text("attention"), *same).limit(1)) is not None
