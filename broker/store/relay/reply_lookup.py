"""Finds who is behind an address that gets in touch, and what they might be answering."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.relay.outgoing import served
from broker.store.rows import all_of
from broker.store.tables.relay import DeliveryRow, TargetRow, alert, delivery, target
from broker.store.tables.roster import DeviceRow, community, device


class DeviceAtAddress(DeviceRow):
    """Holds a device, with the name of its community."""

    community: str


class TargetWithCode(TargetRow):
    """Holds a community's target, with the reply code and incident of its alert."""

    community_id: int
    reply_code: int | None
    incident_id: str


class NamedTarget(TargetRow):
    """Holds a community's target, with the community's name."""

    community_id: int
    community: str


def devices_at(connection: sa.Connection, address: str, channel: str) -> Sequence[DeviceAtAddress]:
    """Returns the rostered devices with this address, those on `channel` first: one number may take SMS and
    calls.
    """
    query = sa.select(device, community.c.name.label("community")).join(community)
    query = query.where(device.c.address == address, ~device.c.retired)
    return all_of(
        DeviceAtAddress, connection.execute(query.order_by(device.c.channel != channel, device.c.id))
    )


def targets_for(
    connection: sa.Connection, address: str, purpose: str, since: datetime
) -> Sequence[TargetWithCode]:
    """Returns the targets that expire after `since` in the communities an address serves, newest first."""
    query = sa.select(target, alert.c.reply_code, alert.c.incident_id).join(
        alert, alert.c.id == target.c.alert_id
    )
    query = query.where(
        among(target.c.community_id, served(connection, address)), target.c.purpose == purpose
    )
    return all_of(
        TargetWithCode,
        connection.execute(query.where(target.c.expires_at > since).order_by(target.c.id.desc())),
    )


def attempts_on(
    connection: sa.Connection, target_ids: Sequence[int], device_ids: Sequence[int]
) -> Sequence[DeliveryRow]:
    """Returns the deliveries for these targets that have been tried on these devices, oldest first."""
    query = sa.select(delivery).where(among(delivery.c.target_id, target_ids), delivery.c.attempts > 0)
    return all_of(
        DeliveryRow,
        connection.execute(query.where(among(delivery.c.device_id, device_ids)).order_by(delivery.c.id)),
    )


def targets_of_alert(connection: sa.Connection, address: str, alert_id: int) -> Sequence[NamedTarget]:
    """Returns an alert's targets among the communities that an address serves."""
    query = sa.select(target, community.c.name.label("community")).join(community)
    query = query.where(
        target.c.alert_id == alert_id, among(target.c.community_id, served(connection, address))
    )
    return all_of(NamedTarget, connection.execute(query))
