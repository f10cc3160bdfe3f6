"""Sends what each run of a drill is due to send.

A message's `sent` is written down before it is submitted. Whoever finds the step unfinished, after a crash
or on another node, submits the same message, and the relay takes only one (rule 8).
"""

import asyncio
from datetime import datetime, timedelta

import sqlalchemy as sa
import structlog

from broker.cap.model import Alert, Status
from broker.cap.write import write_alert
from broker.channel import Purpose
from broker.drills import messages, runs
from broker.issuing.signing import Author
from broker.relay.intake import Submission
from broker.relay.planning.coverage import cover
from broker.relay.relay import Relay
from broker.store.drills import drills
from broker.store.drills.drills import Run, RunState
from broker.store.engine.database import is_outage
from broker.store.events import RELAY
from broker.store.relay import alerts, targets
from broker.store.tables.drills import DrillRow
from broker.store.tables.relay import AlertRow

log = structlog.get_logger()

_TICK_SECONDS = 1.0


class Conductor:
    def __init__(self, relay: Relay, author: Author) -> None:
        self._author = author
        self._relay = relay
        self._database = relay.database
        self._turn = asyncio.Lock()

    def now(self) -> datetime:
        """To the second, as CAP has it."""
        return self._relay.clock.now().replace(microsecond=0)

    async def keep_time(self) -> None:
        while True:
            for run in reversed(await self._database.read(drills.open_runs)):
                try:
                    await self.advance(run)
                except Exception as error:
                    if is_outage(error):
                        raise
                    log.exception("a drill could not go on; the others do", drill=run.name)
            await self._relay.clock.wait(_TICK_SECONDS)

    async def advance(self, run: Run) -> Run:
        """Take a run as far as it can go at this time."""
        async with self._turn:
            while await self._step(run):
                run = await self._database.read(drills.run_by_id, run.id)
        return run

    async def _step(self, run: Run) -> bool:
        """False if there is nothing to do yet."""
        now, write = self.now(), self._database.write
        match run.state:
            case RunState.PLANNED if now >= run.due_at:
                await write(runs.begin, now, run)
            case RunState.PLANNED if run.notice_seconds is not None and not run.notice_stored:
                return now >= run.due_at - timedelta(seconds=run.notice_seconds) and await self._announce(run)
            case RunState.STARTING:
                await self._start(run)
            case RunState.RUNNING if now >= _started(run) + timedelta(seconds=run.hazard_seconds):
                await write(runs.begin_closing, now, RELAY, run)
            case RunState.CLOSING:
                await self._close(run)
            case RunState.CALLING_OFF:
                if now < run.due_at:
                    await self._tell(run, called_off=True)
                await write(drills.change_run, run, state=RunState.CALLED_OFF)
            case _:
                return False
        return True

    async def _announce(self, run: Run) -> bool:
        if run.noticed_at is None:
            await self._database.write(runs.begin_notice, self.now(), run)
            return True
        if told := await self._tell(run, called_off=False):
            await self._database.write(drills.change_run, run, notice_stored=True)
        return told

    async def _tell(self, run: Run, *, called_off: bool) -> bool:
        """Not while a real warning is in force there: talk of a drill could make people ignore it."""

        def unless_warned(connection: sa.Connection) -> Alert | None:
            drill = drills.by_id(connection, run.drill_id)
            notice = messages.notice_of(self._relay.settings, drill, run, called_off=called_off)
            now = self.now()
            if real := alerts.unexpired(connection, Status.ACTUAL, now):
                coverage = cover(connection, self._relay.position_cache, notice)
                there = targets.of(real, coverage.named.union(coverage.infos.ids.tolist()))
                warned = sa.exists().where(there, targets.standing_warnings(Purpose.WARNING, now))
                if connection.scalar(sa.select(warned)):
                    return None
            return notice

        notice = await self._database.read(unless_warned)
        if notice is not None and (await self._submit(notice, run.actor)).id is None and not called_off:
            await self._database.write(runs.give_up, self.now(), run, "the relay refused its notice")
        return notice is not None

    async def _start(self, run: Run) -> None:
        alert, _, stored = await self._database.read(_alert_so_far, run)
        why = "the hub stopped as it was about to start"
        if stored is None and self.now() - _started(run) <= _latest_start(run):
            submission = await self._submit(alert, run.actor)
            why = next((f.message.rstrip(".") for f in submission.findings if f.level == "error"), why)
            stored = await self._database.read(alerts.by_key, alert.key)
        if stored is None:
            await self._database.write(runs.miss, self.now(), run, why)
        else:
            await self._database.write(drills.change_run, run, state=RunState.RUNNING, alert_id=stored.id)

    async def _close(self, run: Run) -> None:
        alert, drill, _ = await self._database.read(_alert_so_far, run)
        # Once the alert has expired there is nothing to stop, and a Cancel would only wake people.
        if self.now() < alert.sent + timedelta(seconds=run.hazard_seconds) + messages.CLOSING_TIME:
            cancel = await asyncio.to_thread(messages.cancel_of, drill, run)
            await self._submit(cancel, run.closed_by or RELAY)
        stored = await self._database.read(alerts.by_key, alert.key)
        await self._database.write(
            drills.change_run, run, state=RunState.CLOSED, alert_id=stored.id if stored else None
        )

    async def _submit(self, alert: Alert, actor: str) -> Submission:
        cap = await asyncio.to_thread(lambda: self._author.sign(write_alert(alert)))
        return await self._relay.submit(cap, actor, yields=True)


def _started(run: Run) -> datetime:
    assert run.started_at is not None
    return run.started_at


def _latest_start(run: Run) -> timedelta:
    return min(runs.LATEST_START, timedelta(seconds=run.hazard_seconds))


def _alert_so_far(connection: sa.Connection, run: Run) -> tuple[Alert, DrillRow, AlertRow | None]:
    """The run's alert, its drill, and the alert's row if it has been stored."""
    drill = drills.by_id(connection, run.drill_id)
    alert = messages.alert_of(drill, run)
    return alert, drill, alerts.by_key(connection, alert.key)
