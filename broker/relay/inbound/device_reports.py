"""Records word from a device that knows only which alert it had, and trouble that an adapter reports."""

from datetime import datetime

import sqlalchemy as sa

from broker.channel import Return, Stage, Trouble
from broker.relay.inbound.acknowledgments import About, acknowledge
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import alerts, deliveries, reply_lookup
from broker.store.relay.states import State


def record_device_report(connection: sa.Connection, now: datetime, channel: str, word: Return) -> None:
    heard_on = word.channel or channel
    alert = alerts.by_public_id(connection, word.alert_id)
    devices = reply_lookup.devices_at(connection, word.address, heard_on)
    if alert is None or not devices:
        return
    own = {device.community_id: device for device in reversed(devices)}
    for target in reply_lookup.targets_of_alert(connection, word.address, alert.id):
        by_ally = target.community_id not in own
        if word.carry_to != (target.community if by_ally else None):
            continue
        device = own.get(target.community_id, devices[0])
        actor = f"device:{device.id}"
        attempts = (
            reply_lookup.attempts_on(connection, [target.id], [device.id])
            if device.channel == heard_on
            else ()
        )
        if attempts:
            which = deliveries.with_ids([attempts[-1].id])
            deliveries.move(connection, which, State.DELIVERED, now, actor, "the device said so")
        if word.stage is not Stage.RECEIVED:
            about = About(alert.id, target.community_id, device.id, attempts[-1].id if attempts else None)
            activated = word.stage is Stage.ACTIVATED
            acknowledge(connection, now, actor, target.id, about, activated=activated, by_ally=by_ally)


def record_trouble(connection: sa.Connection, now: datetime, channel: str, trouble: Trouble) -> None:
    devices = reply_lookup.devices_at(connection, trouble.address, channel) if trouble.address else ()
    events.append(
        connection,
        now,
        f"channel:{channel}",
        Kind.TROUBLE,
        f"{channel}: {trouble.text}",
        attention=True,
        community_id=devices[0].community_id if devices else None,
        device_id=devices[0].id if devices else None,
    )
