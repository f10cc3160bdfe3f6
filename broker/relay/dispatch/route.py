"""Runs one adapter for one of a channel's gateways.

A dead route is not used until a probe passes (rule 15).
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

import sqlalchemy as sa
import structlog

from broker.channel import Answer, ChannelSettings, Delivery, Health, Outcome
from broker.durations import format_duration
from broker.errors import InputError
from broker.relay.dispatch.context import ChannelContext
from broker.relay.dispatch.pacing import backoff
from broker.relay.services import Services
from broker.relay.supervisor import Supervisor
from broker.settings import Channel
from broker.store import attention_items, events
from broker.store.events import Kind

log = structlog.get_logger()

_ELSEWHERE = Health(False, "left to another node")
_SLOWEST_REPROBE = 3  # in steps of backoff, so that a route that has come back is used within 4 s


class Route:
    def __init__(
        self,
        services: Services,
        channel: Channel,
        settings: ChannelSettings,
        name: str,
        changed: Callable[[], None],
    ) -> None:
        self.name = name
        self._channel = channel
        self._context = ChannelContext(services, channel.name, self._on_health)
        self.adapter = channel.adapter(settings, self._context)
        self.started = False
        self.health = _ELSEWHERE
        self._services = services
        self._settings = settings
        self._changed = changed
        self._look_again = asyncio.Event()
        self._logged: bool | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Starts the adapter and watches its health.

        Each run has a new adapter, so none needs to know how to start twice.
        """
        watching = Supervisor(self._services.clock)
        self.started, self.health = True, Health(False, "not yet probed")
        try:
            try:
                await self.adapter.start()
            except InputError as error:
                raise InputError(f"channels.{self._channel.name}: {error}") from None
            watching.spawn(f"probe {self.name}", self._watch)
            try:
                yield
            finally:
                await watching.stop()
                await self.adapter.stop()
        finally:
            await self._context.tasks.stop()
            self.adapter = self._channel.adapter(self._settings, self._context)
            self.started, self.health = False, _ELSEWHERE

    async def attempt(self, deliveries: Sequence[Delivery]) -> Outcome:
        """Makes one attempt, and returns its outcome.

        It never raises, and never outlasts the channel's time limit.
        """
        try:
            async with asyncio.timeout(self._settings.timeout.total_seconds()):
                if self._channel.abilities.broadcast:
                    outcome = await self.adapter.broadcast(deliveries)
                else:
                    outcome = await self.adapter.send(deliveries[0])
        except TimeoutError:
            outcome = Outcome.unknown(f"no answer within {format_duration(self._settings.timeout)}")
        except Exception as error:
            log.exception("an adapter failed", route=self.name, delivery=deliveries[0].id)
            outcome = Outcome.unknown(f"the adapter failed with {type(error).__name__}")
        if outcome.route_down:
            self._on_health(Health(False, outcome.detail))
        elif outcome.answer is Answer.UNKNOWN:
            self._look_again.set()
        return outcome

    def _on_health(self, health: Health) -> None:
        """Bad news takes effect at once. Good news only brings the next probe forward."""
        if health.healthy != self.health.healthy:
            self._look_again.set()
        if not health.healthy:
            self.health = health

    async def _watch(self) -> None:
        clock, failures = self._services.clock, 0
        while True:
            self._look_again.clear()
            was_healthy = self.health.healthy
            self.health = await self._probe()
            if self.health.healthy != was_healthy:
                self._changed()
            await self._log_change()
            if self.health.healthy:
                failures = 0
                await clock.wait(self._settings.probe_every.total_seconds(), self._look_again)
            if not self.health.healthy:
                # Also after a failed send, so that a probe which passes too easily cannot cause a spin.
                await self._log_change()
                failures = min(failures + 1, _SLOWEST_REPROBE)
                if failures == 1:
                    self._look_again.clear()
                await clock.wait(backoff(failures, self._services.chance), self._look_again)

    async def _probe(self) -> Health:
        try:
            async with asyncio.timeout(self._settings.timeout.total_seconds()):
                return await self.adapter.probe()
        except TimeoutError:
            return Health(False, "the probe had no answer in time")
        except Exception as error:
            log.exception("a probe failed", route=self.name)
            return Health(False, f"the probe failed with {type(error).__name__}")

    async def _log_change(self) -> None:
        health = self.health
        if health.healthy == self._logged:
            return
        self._logged = health.healthy
        if health.healthy:
            log.info("route is up", route=self.name)
        kind = Kind.CHANNEL_UP if health.healthy else Kind.CHANNEL_DOWN
        detail = f"{self.name} is up" if health.healthy else f"{self.name} is down: {health.detail}"
        now, actor = self._services.clock.now(), f"channel:{self.name}"

        def record(connection: sa.Connection) -> None:
            events.append(connection, now, actor, kind, detail, attention=not health.healthy)
            if health.healthy:
                attention_items.withdraw(connection, Kind.CHANNEL_DOWN, actor)

        await self._services.database.write(record)
