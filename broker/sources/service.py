"""Keeps every source running, each on one of the hub's nodes."""

import hashlib
from functools import partial

from broker.errors import InputError
from broker.issuing.service import Issuing
from broker.relay.relay import Relay
from broker.sources import health
from broker.sources.acknowledger import Acknowledger
from broker.sources.incoming import Incoming
from broker.sources.poll import Poller
from broker.sources.subscriber import Subscriber
from broker.store.sources import sources

_SWEEP_SECONDS = 2.0
_TIDY_SECONDS = 30.0


class Sources:
    def __init__(self, relay: Relay, issuing: Issuing) -> None:
        """Raises InputError for a secret or a certificate that cannot be read."""
        self._relay = relay
        self._issuing = issuing
        self._settings = relay.settings.sources
        self.incoming = Incoming(relay, issuing)
        self.secrets: dict[str, str] = {}
        self._subscribers: dict[str, Subscriber] = {}
        for name, source in self._settings.items():
            try:
                if source.secret:
                    self.secrets[name] = source.secret.reveal()
                    if not self.secrets[name]:
                        raise InputError("its secret is empty, which would let anyone in")
                if source.mqtt:
                    self._subscribers[name] = Subscriber(relay, self.incoming, name, source.mqtt)
            except InputError as error:
                raise InputError(f"sources.{name}: {error}") from None
        digests = {
            name: hashlib.sha256(repr(one).encode()).hexdigest() for name, one in self._settings.items()
        }
        with relay.database.writing() as connection:
            sources.enrol(connection, relay.clock.now(), digests)

    def start(self) -> None:
        relay = self._relay
        relay.run_once("source decisions", self._sweep)
        relay.run_once("source tidying", self._tidy)
        for name, source in self._settings.items():
            if source.url:
                relay.run_once(f"source {name}", Poller(relay, self.incoming, name).run)
            if subscriber := self._subscribers.get(name):
                # Together, since they need the one link.
                acks = Acknowledger(relay, self._issuing, name, subscriber).run
                relay.run_once(f"source {name}", partial(subscriber.run, acks))
            elif source.ack_url:
                relay.run_once(f"acks to {name}", Acknowledger(relay, self._issuing, name, None).run)

    async def _sweep(self) -> None:
        while True:
            await self.incoming.follow_drafts()
            await self.incoming.send_decided()
            await self._relay.clock.wait(_SWEEP_SECONDS)

    async def _tidy(self) -> None:
        database, clock = self._relay.database, self._relay.clock
        await database.write(self.incoming.triage.tidy, clock.now())
        while True:
            await clock.wait(_TIDY_SECONDS)
            await database.write(self.incoming.triage.tidy, clock.now())
            for name, source in self._settings.items():
                if source.max_silence:
                    await database.write(health.check_silence, clock.now(), name, source)
