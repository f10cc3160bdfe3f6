"""Makes each moving warning's next step when it is due. These need no approval: their course has had it."""

import asyncio
from dataclasses import replace
from datetime import datetime

import sqlalchemy as sa
import structlog

from broker.cap.model import Alert
from broker.errors import InputError
from broker.issuing.service import Issuing
from broker.motion import deciding
from broker.motion.drawing import Heading, draw
from broker.motion.record import Record, recall
from broker.relay.intake import Result
from broker.relay.moving.admission import EVERY
from broker.relay.moving.marks import DECISION, STEP, step_identifier
from broker.relay.originals import stored_alert
from broker.relay.relay import Relay
from broker.store import events
from broker.store.engine.database import is_outage
from broker.store.events import RELAY, Kind
from broker.store.relay import motions
from broker.store.relay.motions import MotionState

log = structlog.get_logger()

_LOOK_SECONDS = 2.0


class Stepper:
    def __init__(self, relay: Relay, issuing: Issuing) -> None:
        self._relay = relay
        self._author = issuing.author

    async def run(self) -> None:
        while True:
            await self.step_due()
            await self._relay.clock.wait(_LOOK_SECONDS)

    async def step_due(self) -> None:
        """One at a time, each in its own transaction, so that a new alert waits for one at most."""
        database, now = self._relay.database, self._relay.clock.now()
        for tracking in await database.read(motions.due, now, now + 2 * EVERY):
            try:
                await self._step(tracking)
            except Exception as error:  # one storm's fault must not stop the others
                if is_outage(error):
                    raise
                log.exception("a moving warning could not be stepped", tracking=tracking)
                await database.write(_put_off, self._relay.clock.now(), tracking, str(error))

    async def _step(self, tracking: str) -> None:
        """It is drawn for this moment, so after a long stop one step catches up."""
        relay = self._relay
        record = await relay.database.read(recall, tracking)
        row, now = record.row, relay.clock.now().replace(microsecond=0)
        identifier = step_identifier(tracking, row.messages)
        heading = Heading(tracking, identifier, relay.settings.hub.sender, STEP, record.references)
        if row.state == MotionState.INTERRUPTED:
            await self._follow_source(record, replace(heading, code=DECISION), now)
        elif row.state == MotionState.MOVING:
            # The end of its time is no reason to speak of safety.
            clears = row.unplanned or now < record.course.ends
            cap = await asyncio.to_thread(
                lambda: self._author.write(
                    draw(
                        record.worded,
                        heading,
                        record.course,
                        now,
                        clears=clears,
                        phrasebook=relay.settings.phrasebook,
                    )
                )
            )
            await relay.submit(cap, RELAY)

    async def _follow_source(self, record: Record, heading: Heading, now: datetime) -> None:
        """An Update to an adopted alert is its source's observation. Any other ends the motion."""
        update: Alert = await asyncio.to_thread(stored_alert, record.last.cap)
        try:
            course, infos = deciding.followed(record.course, update, record.last.expires_at, now)
            alert = draw(
                replace(update, source=record.worded.source, infos=tuple(infos)),
                heading,
                course,
                now,
                phrasebook=self._relay.settings.phrasebook,
            )
            submission = await self._relay.submit(await asyncio.to_thread(self._author.write, alert), RELAY)
            if submission.result is not Result.STORED:
                raise InputError(submission.findings[0].message)
        except InputError as error:
            why = str(error) if any(info.is_warning for info in update.infos) else None
            await self._relay.database.write(_stop, now, record, why)
            return
        if record.course.extended:
            detail = (
                "its source has updated it, so it is no longer extended. Turn persist on to extend it again."
            )
            await self._relay.database.write(_ask_attention, now, heading.tracking, record.last.id, detail)


def _ask_attention(
    connection: sa.Connection, now: datetime, tracking: str, alert_id: int, detail: str
) -> None:
    detail = f"Moving warning {tracking}: {detail}"
    events.append(connection, now, RELAY, Kind.MOTION, detail, attention=True, alert_id=alert_id)


def _stop(connection: sa.Connection, now: datetime, record: Record, why: str | None) -> None:
    row = motions.by_tracking(connection, record.row.tracking)
    if row and row.last_id == record.last.id:  # else a later follow-up has come, and is read in its turn
        motions.change(connection, row.tracking, state=MotionState.STOPPED, due_at=None)
        if why:
            detail = (
                f"an Update has taken its place, so it has stopped moving ({why.removeprefix('alert: ')})."
            )
            _ask_attention(connection, now, row.tracking, row.last_id, detail)


def _put_off(connection: sa.Connection, now: datetime, tracking: str, cause: str) -> None:
    row = motions.by_tracking(connection, tracking)
    if row and row.due_at:
        motions.change(connection, tracking, due_at=now + EVERY, called=sorted({*row.called, "fault"}))
        if "fault" not in row.called:
            _ask_attention(
                connection, now, tracking, row.last_id, f"it is NOT moving, because of a fault: {cause[:300]}"
            )
