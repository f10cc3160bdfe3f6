"""Sends a source a signed CAP `Ack` of each of its alerts that has been relayed."""

import asyncio
from datetime import timedelta

from broker.cap.model import Reference, Status
from broker.channel.mqtt.link import PublishFailed
from broker.errors import InputError
from broker.issuing.cap_acks import make_ack
from broker.issuing.service import Issuing
from broker.relay.relay import Relay
from broker.sources import health
from broker.sources.fetch import in_time, new_session
from broker.sources.subscriber import Subscriber
from broker.store.sources import items
from broker.store.tables.sources import ItemRow

_SWEEP_SECONDS = 2.0
_PAUSE = timedelta(minutes=1)
_CAP = "application/cap+xml"


class Acknowledger:
    def __init__(self, relay: Relay, issuing: Issuing, name: str, subscriber: Subscriber | None) -> None:
        self._relay = relay
        self._author = issuing.author
        self._name = name
        self._source = relay.settings.sources[name]
        self._subscriber = subscriber

    async def run(self) -> None:
        relay = self._relay
        while self._source.wants_acks:
            for item in await relay.database.read(items.acks_due, self._name, relay.clock.now()):
                await self._acknowledge(item)
            await relay.clock.wait(_SWEEP_SECONDS)

    async def _acknowledge(self, item: ItemRow) -> None:
        """It is tried while the alert lasts, with the same bytes."""
        database, now = self._relay.database, self._relay.clock.now()
        ack, due = item.ack, None
        try:
            if ack is None:
                about = Reference(item.sender, item.identifier, item.sent)
                note = "Received and relayed" + (" as this hub's own alert." if item.own else ".")
                made = make_ack(about, Status(item.status), self._relay.settings.hub.sender, now, note)
                ack = await asyncio.to_thread(self._author.write, made)
            await self._send(ack)
        except (InputError, PublishFailed) as error:
            due = now + _PAUSE if ack and now < item.expires_at else None
            if item.ack is None:
                fault = f'the Ack of "{item.identifier}" could not be sent: {error}'
                await database.write(health.complain, now, self._name, [fault])
        await database.write(items.change, item.id, ack=ack, ack_due_at=due)

    async def _send(self, ack: bytes) -> None:
        source = self._source
        async with in_time(source):
            if source.ack_url:
                async with (
                    new_session() as session,
                    session.post(
                        source.ack_url, data=ack, headers={"Content-Type": _CAP}, allow_redirects=False
                    ) as response,
                ):
                    if not 200 <= response.status < 300:
                        raise InputError(f"the answer was HTTP {response.status}")
            elif self._subscriber and source.mqtt and source.mqtt.ack_topic:
                life = self._relay.settings.limits.alert_life
                await self._subscriber.link.publish(
                    source.mqtt.ack_topic, ack, expiry=life, content_type=_CAP
                )
