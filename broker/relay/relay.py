"""The running relay: takes alerts and answers in, and keeps its lanes and timers going."""

import asyncio
import random
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

import sqlalchemy as sa
import structlog

from broker.cap.read import read_alert
from broker.channel import Delivery
from broker.clock import Clock
from broker.errors import InputError
from broker.relay.answers import answer_delivery
from broker.relay.coverage import cover
from broker.relay.device_test import queue_test
from broker.relay.intake import Result, Submission, take_in
from broker.relay.lane import Lane
from broker.relay.links import AckLinks
from broker.relay.messages import Messages
from broker.relay.receipts import delivery_ids
from broker.relay.review import review_areas
from broker.relay.services import Services
from broker.relay.tasks import Supervisor
from broker.relay.timers import Timers
from broker.settings import Settings
from broker.store import events, memory, outgoing, queue
from broker.store.database import Database
from broker.store.events import Kind

log = structlog.get_logger()

_GRACE_SECONDS = 3.0  # for attempts under way at shutdown


class Relay:
    def __init__(self, settings: Settings, database: Database, clock: Clock, seed: int | None = None) -> None:
        with database.writing() as connection:
            self.hub_key = memory.hub_key(connection)
        self.settings = settings
        self.database = database
        self.clock = clock
        self.links = AckLinks(self.hub_key, settings.hub.public_url)
        self._services = Services(
            settings=settings,
            database=database,
            clock=clock,
            chance=random.Random(seed),
            hub_key=self.hub_key,
            holder=secrets.token_hex(4),
            messages=Messages(settings, database, self.links),
            adapter_tasks=Supervisor(clock),
            queue_changed=self._wake,
        )
        self.lanes = {name: Lane(self._services, channel) for name, channel in settings.channels.items()}
        self._timers = Timers(self._services)
        self._intake_turn = asyncio.Lock()

    def _wake(self) -> None:
        for lane in self.lanes.values():
            lane.wake()

    @asynccontextmanager
    async def running(self, grace: float = _GRACE_SECONDS) -> AsyncIterator[None]:
        """The caller has made sure that no other hub is using the database."""
        tasks = Supervisor(self.clock)
        # Nobody else can hold a lease, so there is no need to wait for those of an earlier run to lapse.
        await self.database.write(queue.take_back, self._services.holder, self.clock.now(), lapsed_only=False)
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._services.adapter_tasks.stop)
            for name, lane in self.lanes.items():
                for route in lane.routes:
                    try:
                        await route.adapter.start()
                    except InputError as error:
                        raise InputError(f"channels.{name}: {error}") from None
                    stack.push_async_callback(route.adapter.stop)
            for name, lane in self.lanes.items():
                for route in lane.routes:
                    tasks.spawn(f"probe {route.name}", route.watch)
                tasks.spawn(f"exchange {name}", lane.exchange_forever)
                tasks.spawn(f"start {name}", lane.start_forever)
            tasks.spawn("timers", self._timers.run)
            try:
                yield
            finally:
                await tasks.stop()
                await asyncio.gather(*(lane.finish(grace) for lane in self.lanes.values()))

    async def submit(self, cap: bytes, actor: str) -> Submission:
        """When this returns a stored alert, the alert and all its first deliveries are on disk."""
        limits = self.settings.limits
        reading = await asyncio.to_thread(
            read_alert,
            cap,
            now=self.clock.now(),
            max_bytes=limits.alert_bytes,
            max_points=limits.alert_points,
        )
        if reading.alert is None or not reading.accepted:
            why = next(finding.message for finding in reading.findings if finding.level == "error")
            detail = f"An alert was refused: {why}"
            await self.database.write(
                events.append, self.clock.now(), actor, Kind.REFUSED, detail, attention=True
            )
            return Submission(Result.REFUSED, reading.findings)

        coverage = await self.database.read(cover, reading.alert)
        async with self._intake_turn, AsyncExitStack() as stack:
            for lane in self.lanes.values():
                await stack.enter_async_context(lane.paused())
            submission = await self.database.write(
                take_in, self.settings, self.clock.now(), actor, cap, reading, coverage
            )
            if submission.rearranged_incident:
                self._services.messages.forget()
        self._timers.wake()
        if submission.result is Result.STORED and submission.id:
            more = await review_areas(self._services, self.lanes, submission.id, reading.line_of("area"))
            submission = replace(submission, findings=(*submission.findings, *more))
        log.info("alert", result=submission.result.value, id=submission.id, actor=actor)
        return submission

    async def test_device(self, address: str, channel: str | None, actor: str) -> str:
        """The id of the test's alert. Raises InputError."""
        alert_id = await self.database.write(
            queue_test, self.settings, self.clock.now(), actor, address, channel
        )
        self._wake()
        return alert_id

    async def acknowledge(self, delivery: str, *, activated: bool) -> bool:
        """False if there is no such delivery."""
        return await self.database.write(
            answer_delivery, self.clock.now(), delivery, None, activated=activated
        )

    async def standing(self, delivery: str) -> list[Delivery]:
        """What a delivery's guardian should see now: that message, or those that have taken its place."""
        return await self._services.messages.deliveries(await self.database.read(_standing, delivery))


def _standing(connection: sa.Connection, name: str) -> list[outgoing.Outgoing]:
    delivery_id = delivery_ids(connection, [name], None).get(name)
    row = None if delivery_id is None else outgoing.by_id(connection, delivery_id)
    return [] if row is None else outgoing.standing_for(connection, row) or [row]
