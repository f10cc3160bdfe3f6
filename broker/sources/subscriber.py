"""Listens to one source on MQTT."""

import asyncio
import hashlib

from broker.channel import Health
from broker.channel.mqtt.link import MqttLink, Received
from broker.relay.relay import Relay
from broker.source_settings import Subscription
from broker.sources import health
from broker.sources.incoming import Incoming
from broker.store.engine.nodes import Work
from broker.store.sources import sources

_CHECK_SECONDS = 10.0


class Subscriber:
    def __init__(self, relay: Relay, incoming: Incoming, name: str, subscription: Subscription) -> None:
        self._relay = relay
        self._incoming = incoming
        self._name = name
        self._subscription = subscription
        self.link = self._new_link()

    def _new_link(self) -> MqttLink:
        # The same on every node and after a restart, so that the broker keeps what comes meanwhile.
        own = hashlib.sha256(self._relay.hub_key + f"source {self._name}".encode()).hexdigest()[:16]
        return MqttLink(
            self._subscription,
            f"tocsin-{own}",
            topics=[self._subscription.topic],
            on_message=self._store,
            on_health=self._changed,
        )

    async def run(self, alongside: Work) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.link.run())
                tasks.create_task(self._watch())
                await alongside()
        finally:
            await self.link.stop()
            self.link = self._new_link()  # this node may lead again

    async def _watch(self) -> None:
        """A link that is down counts as a failure at each look, so a brief drop raises no alarm."""
        relay = self._relay
        while True:
            await relay.clock.wait(_CHECK_SECONDS)
            if not (state := self.link.health()).healthy:
                alarm_after = relay.settings.sources[self._name].alarm_after
                await relay.database.write(
                    health.failing, relay.clock.now(), self._name, state.detail, alarm_after
                )

    async def _store(self, message: Received) -> None:
        if message.payload and message.topic != self._subscription.ack_topic:
            await self._incoming.pushed(self._name, message.payload)

    async def _changed(self, state: Health) -> None:
        if state.healthy:
            await self._relay.database.write(health.working, self._relay.clock.now(), self._name)
        else:
            await self._relay.database.write(sources.change, self._name, detail=state.detail)
