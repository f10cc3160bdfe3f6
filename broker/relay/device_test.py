"""Sends one clearly marked test to one device. It asks for no answer and never escalates."""

from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.cap.model import Alert, Category, Certainty, Info, MsgType, Scope, Severity, Status, Urgency
from broker.cap.write import write_alert
from broker.channel import Purpose
from broker.errors import InputError
from broker.relay.rules.channel_policy import barred_channels
from broker.settings import Settings
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import alerts, deliveries, reply_lookup, targets
from broker.store.relay.reply_lookup import DeviceAtAddress
from broker.store.relay.states import AlertState

_LIFE = timedelta(minutes=5)


def find_device(
    connection: sa.Connection, settings: Settings, address: str, channel: str | None
) -> DeviceAtAddress:
    """Finds the one rostered device that has an address, or raises InputError.

    `address` may be typed in any way that its channel's adapter reads.
    """
    found = {}
    for name, candidate in settings.channels.items():
        try:
            stored = candidate.adapter.check_address(address, settings.hub.country)
        except ValueError:
            continue
        rows = reply_lookup.devices_at(connection, stored, name)
        if rows and rows[0].channel == name and channel in (None, name):
            found[name] = rows[0]
    if not found:
        raise InputError(
            f'the roster has no device with the address "{address}" on {channel or "any channel"}'
        )
    if len(found) > 1:
        raise InputError(f'"{address}" is on the channels {" and ".join(found)}; choose one with --channel')
    return found.popitem()[1]


def queue_test(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    actor: str,
    address: str,
    channel: str | None,
) -> str:
    """Stores a test alert for one device, queues its delivery, and returns the alert's id."""
    device = find_device(connection, settings, address, channel)
    if device.channel in barred_channels(settings, Status.TEST, Scope.PUBLIC):
        raise InputError(f'the channel "{device.channel}" takes no drills or tests; see its setting `drills`')
    public_id = alerts.new_public_id()
    info = Info(
        categories=(Category.OTHER,),
        event="Tocsin",
        urgency=Urgency.UNKNOWN,
        severity=Severity.MINOR,
        certainty=Certainty.UNKNOWN,
        expires=now + _LIFE,
    )
    test = Alert(
        identifier=f"test-{public_id}",
        sender=settings.hub.sender,
        sent=now.replace(microsecond=0),
        status=Status.TEST,
        msg_type=MsgType.ALERT,
        scope=Scope.PUBLIC,
        infos=(info,),
    )
    cap = write_alert(test)
    row = alerts.add(
        connection,
        test,
        cap,
        public_id,
        now,
        by_operator=True,
        expires_at=now + _LIFE,
        state=AlertState.ACTIVE,
    )
    events.append(connection, now, actor, Kind.RECEIVED, "a test of one device", alert_id=row.id)
    targets.add_alike(
        connection, [device.community_id], targets.fresh(row.id, Purpose.TEST, [0], now + _LIFE)
    )
    deliveries.queue_one(connection, targets.of([row.id]), device.id, now)
    return public_id
