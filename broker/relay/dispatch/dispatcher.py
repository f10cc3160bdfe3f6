"""Leases one channel's deliveries, attempts them and records the outcomes (rules 1, 10 and 15).

Dispatchers share nothing but the database, so no channel waits for another. Each is in the first of these
states that fits. Only in `SENDING` does it lease a delivery or start an attempt. In the others, attempts that
are under way may still end, and their outcomes are recorded.

| State    | Because                                          | It moves on when                        |
|----------|--------------------------------------------------|-----------------------------------------|
| STOPPED  | the hub is starting or stopping, or another node | `running.py` sets `dispatching`         |
|          | sends on this channel                            |                                         |
| PAUSED   | an alert is being stored, and may pass, replace  | that write has ended                    |
|          | or cancel what this dispatcher had leased        |                                         |
| NO_ROUTE | every route is down                              | a route passes its probe                |
| SENDING  | none of those holds                              | `halt` or `paused` is called, or the    |
|          |                                                  | last route goes down                    |
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import datetime, timedelta
from enum import Enum, auto
from functools import partial

import sqlalchemy as sa

from broker.cancelling import end_tasks
from broker.channel import Answer, Delivery, Outcome
from broker.relay.dispatch.lookahead import AHEAD_SECONDS, Lookahead
from broker.relay.dispatch.meter import Meter
from broker.relay.dispatch.outcomes import Recorder
from broker.relay.dispatch.pacing import Pace
from broker.relay.dispatch.route import Route
from broker.relay.services import Services
from broker.settings import Channel
from broker.store.relay import queue, usage
from broker.store.relay.outgoing import Outgoing

LEASE = timedelta(seconds=10)  # renewed while its holder lives, so an attempt may take longer

_BROADCAST_BATCH = 10_000
_IDLE_SECONDS = 1.0
_STALE_SECONDS = LEASE.total_seconds() / 2
_MAY_FAIL = (Answer.REFUSED, Answer.UNKNOWN)
_INTERRUPTED = Outcome.try_again("the hub stopped during the attempt")

# One attempt, with several deliveries on a broadcast channel, and the time by which it must start.
Job = tuple[Sequence[Outgoing], Sequence[Delivery], float]
Ended = list[tuple[Outgoing, Outcome]]


class DispatcherState(Enum):
    STOPPED = auto()
    PAUSED = auto()
    NO_ROUTE = auto()
    SENDING = auto()


class Dispatcher:
    """Sends one channel's deliveries. It leases a few at a time, and its workers attempt them."""

    def __init__(self, services: Services, channel: Channel) -> None:
        self.channel = channel
        self._services = services
        self._clock = services.clock
        self._concurrency = channel.settings.concurrency
        self._pace = Pace(channel.settings.rate, services.clock)
        self._recorder = Recorder(services.settings, channel, services.holder, services.chance)
        self._meter = Meter(services.clock)
        several = len(channel.routes) > 1
        self.routes = [
            Route(
                services,
                channel,
                settings,
                f"{channel.name} route {n}" if several else channel.name,
                self.wake,
            )
            for n, settings in enumerate(channel.routes, 1)
        ]
        self._ready: deque[Job] = deque()
        self._workers: set[asyncio.Task[None]] = set()
        self._ended: Ended = []
        self._unstarted: list[int] = []
        self.lookahead = Lookahead()
        self._held: set[int] = set()  # every delivery that this dispatcher knows it has leased
        self._in_doubt = False  # a commit failed, but may have leased more all the same
        self._low_water = 0
        self.dispatching = False  # on this node
        self._turn = asyncio.Lock()
        self._paused = False
        self._to_exchange = asyncio.Event()
        self._to_start = asyncio.Event()

    def wake(self) -> None:
        self._to_exchange.set()
        self._to_start.set()

    @property
    def state(self) -> DispatcherState:
        if not self.dispatching:
            return DispatcherState.STOPPED
        if self._paused:
            return DispatcherState.PAUSED
        return DispatcherState.SENDING if self.route else DispatcherState.NO_ROUTE

    @property
    def _may_send(self) -> bool:
        return self.state is DispatcherState.SENDING

    @property
    def route(self) -> Route | None:
        """Returns the first route that is alive, if this node may send on it."""
        if not self.dispatching:
            return None
        for route in self.routes:
            if route.health.healthy:
                return route
        return None

    @property
    def healthy(self) -> bool:
        """Says whether any route works, as far as this node can tell.

        A channel that runs on another node is that node's to judge.
        """
        return any(route.health.healthy or not route.started for route in self.routes)

    async def exchange_forever(self) -> None:
        while True:
            self._to_exchange.clear()
            async with self._turn:
                seconds = await self._exchange(self._room())
            if self._ended and len(self._ready) <= self._low_water:
                self._to_exchange.set()
            await self._clock.wait(seconds, self._to_exchange)

    async def start_forever(self) -> None:
        """Starts workers whenever a leased delivery may go.

        Only a channel with a rate has to wait here; otherwise workers go straight on to the next.
        """
        while True:
            self._to_start.clear()
            self._start_what_fits()
            if self._ready and (delay := self._pace.delay()):
                await self._clock.wait(delay, self._to_start)
            else:
                await self._to_start.wait()

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Give back what has not been started, so that a new alert can pass, replace or cancel it."""
        self._paused = True
        try:
            async with self._turn:
                self._paused = True  # another pause may have ended meanwhile
                self._put_back(len(self._ready))
                if self._unstarted or self._ended:
                    await self._exchange(0)
                yield
        finally:
            self._paused = False
            self.lookahead.forget()  # so the next claim is small, and the new alert starts soon
            self.wake()

    async def halt(self, seconds: float) -> None:
        """Start no more attempts. Any that outlast `seconds` are tried again later."""
        self.dispatching = False
        if self._workers and seconds:
            await asyncio.wait(self._workers, timeout=seconds)
        await end_tasks(self._workers)
        self._workers.clear()

    async def finish(self, seconds: float) -> None:
        """Let attempts end, and record them."""
        await self.halt(seconds)
        async with self._turn:
            self._put_back(len(self._ready))
            await self._exchange(0)

    def _room(self) -> int:
        """Says how many more deliveries to lease now, and puts back any that it holds in excess."""
        ahead = self.lookahead.attempts()
        wanted = self._concurrency - len(self._workers) + ahead if self._may_send else 0
        wanted = int(min(wanted, self._pace.allowance(AHEAD_SECONDS)))
        self._low_water = min(ahead, wanted) // 2
        self._put_back(len(self._ready) - 2 * wanted)  # not at each small change of pace
        room = max(0, wanted - len(self._ready))
        return _BROADCAST_BATCH if room and self.channel.abilities.broadcast else room

    def _put_back(self, jobs: int) -> None:
        for _ in range(jobs):
            self._unstarted += [row.id for row in self._ready.pop()[0]]

    async def _exchange(self, room: int) -> float:
        """Record what has ended and lease what is next, in one commit. Returns the seconds to rest."""
        ended, self._ended = self._ended, []
        unstarted, self._unstarted = self._unstarted, []
        now, due = self._clock.now(), None
        # Counted from now, like the lease. Not by the loop's time, which uvloop reads only once a turn.
        start_by = time.monotonic() + _STALE_SECONDS
        moves_on = any(outcome.parts or outcome.answer in _MAY_FAIL for _, outcome in ended)
        tally = self._meter.take(early=not self.dispatching)
        if ended or unstarted or room or tally or self._in_doubt:
            unit = partial(
                self._record_and_claim, now=now, ended=ended, unstarted=unstarted, room=room, tally=tally
            )
            database = self._services.database
            try:
                rows, due = await (database.write(unit) if moves_on else database.write_leased(unit))
            except BaseException:
                self._ended += ended
                self._unstarted += unstarted
                self._in_doubt = True
                raise
            self._in_doubt = False
            self._held.difference_update(unstarted, (row.id for row, _ in ended))
            self._held.update(row.id for row in rows)
            if len(rows) < room:  # there is no more to ask for
                self._low_water = 0
            await self._make_ready(rows, start_by)
        if moves_on:
            self._services.queue_changed()  # a failure may have brought the next step, on any channel
        waits = [AHEAD_SECONDS if self._ready else _IDLE_SECONDS, self._pace.delay() or _IDLE_SECONDS]
        return min(waits if due is None else [*waits, (due - self._clock.now()).total_seconds()])

    def _record_and_claim(
        self,
        connection: sa.Connection,
        now: datetime,
        ended: Ended,
        unstarted: list[int],
        room: int,
        tally: usage.Tally | None,
    ) -> tuple[list[Outgoing], datetime | None]:
        name, holder = self.channel.name, self._services.holder
        if self._in_doubt:
            unstarted = [*unstarted, *queue.held_by(connection, holder, name) - self._held]
        self._recorder.record(connection, now, ended)
        if tally:
            usage.add(connection, name, tally, self._clock.now().timestamp() - self._clock.monotonic())
        if unstarted:
            queue.Leased(connection, holder, unstarted, now).give_back()
        rows = queue.claim(connection, name, room, holder, now, now + LEASE) if room else []
        return rows, queue.next_due(connection, name, now) if len(rows) < room else None

    async def _make_ready(self, rows: list[Outgoing], start_by: float) -> None:
        try:
            deliveries = await self._services.messages.deliveries(rows)
        except BaseException:
            # They go to the back of the queue, so that one bad alert cannot block the others.
            self._ended += [(row, Outcome.try_again("its message could not be made")) for row in rows]
            raise
        if self.channel.abilities.broadcast:
            shared: dict[object, tuple[list[Outgoing], list[Delivery], float]] = {}
            for row, delivery in zip(rows, deliveries, strict=True):
                job = shared.setdefault(delivery.message, ([], [], start_by))
                job[0].append(row)
                job[1].append(delivery)
            self._ready.extend(shared.values())
        else:
            self._ready.extend(
                ((row,), (delivery,), start_by) for row, delivery in zip(rows, deliveries, strict=True)
            )
        if rows:
            self._to_start.set()

    def _start_what_fits(self) -> None:
        idle = min(len(self._ready), self._concurrency - len(self._workers), self._pace.allowance(0))
        for _ in range(int(idle) if self._may_send else 0):
            self._workers.add(asyncio.create_task(self._work()))
        self.lookahead.working(bool(self._workers))

    async def _work(self) -> None:
        """Make one attempt after another, for as long as one can start at once."""
        try:
            while self._ready and self._may_send and (route := self.route) and not self._pace.delay():
                rows, deliveries, start_by = self._ready.popleft()
                # After a freeze the lease may be another node's, and a Cancel may have gone since.
                if deliveries[0].expires <= self._clock.now() or time.monotonic() > start_by:
                    self._unstarted += [row.id for row in rows]
                    self._to_exchange.set()
                    continue
                parts = 0  # rendering costs time, so they are counted only against a rate
                if self._pace.rate:
                    parts = _parts(route, deliveries[0])
                    self._pace.spend(parts)
                    self._to_start.set()
                    if len(self._ready) <= self._low_water:
                        self._to_exchange.set()
                outcome, began = _INTERRUPTED, self._clock.monotonic()
                try:
                    outcome = await route.attempt(deliveries)
                finally:
                    for row in rows:
                        self._ended.append((row, outcome))
                self._meter.count(rows[0], outcome, began, parts)
                self.lookahead.ended += 1
                # An exchange that is under way will bring more, and looks again when it has.
                running_low = len(self._ready) <= self._low_water and not self._turn.locked()
                if running_low or outcome.answer is not Answer.ACCEPTED:
                    self._to_exchange.set()
        finally:
            self._workers.discard(asyncio.current_task())
            self.lookahead.working(bool(self._workers))
            if self._pace.rate:
                self._to_start.set()


def _parts(route: Route, delivery: Delivery) -> int:
    with suppress(Exception):  # the attempt will meet the same fault, and report it
        return route.adapter.render(delivery.message).parts
    return 1
