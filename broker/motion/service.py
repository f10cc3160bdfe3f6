"""What a person can do with a moving warning. All of it goes through `issuing`, so approval holds."""

import asyncio
import secrets
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType, Scope
from broker.errors import InputError
from broker.geo.motion.course import Course
from broker.issuing.ending import Ending, Way, end_incident
from broker.issuing.service import Held, Issuing
from broker.motion import deciding
from broker.motion.drawing import Heading, draw
from broker.motion.orders import Adoption, Correction, Start
from broker.motion.record import recall, summaries
from broker.motion.stepping import Stepper
from broker.relay.intake import Result, Submission
from broker.relay.moving.marks import DECISION
from broker.relay.originals import stored_alert
from broker.relay.relay import Relay
from broker.store.relay import alerts
from broker.store.relay.alerts import AlertWithCap
from broker.store.relay.motions import CORRECTABLE
from broker.store.relay.states import AlertState
from broker.store.rows import storable

_LISTED = 20


@dataclass(frozen=True)
class Decided:
    tracking: str
    issued: Submission | Held  # one that is held takes effect when it is approved


class Motions:
    """Each call raises InputError with the cause."""

    def __init__(self, relay: Relay, issuing: Issuing) -> None:
        self._relay = relay
        self._issuing = issuing
        self.stepper = Stepper(relay, issuing)

    def start_stepping(self) -> None:
        self._relay.run_once("moving warnings", self.stepper.run)

    async def start(self, order: Start, actor: str, key: str | None = None) -> Decided:
        """A second start with the same `key`, as from a double click, is refused."""
        now = self._now()
        course, infos = deciding.started(order, now, self._relay.settings.phrasebook)
        tracking = f"M{key or secrets.token_hex(3)}".upper()
        like = Alert(
            identifier=tracking,
            sender=self._relay.settings.hub.sender,
            sent=now,
            status=order.status,
            msg_type=MsgType.ALERT,
            scope=Scope.PUBLIC,
            infos=tuple(infos),
        )
        return await self._issue(
            like, Heading(tracking, f"{tracking}-1", like.sender, DECISION), course, actor
        )

    async def adopt(self, order: Adoption, actor: str) -> Decided:
        row = await self._relay.database.read(_adoptable, order.alert)
        alert = await asyncio.to_thread(stored_alert, row.cap)
        course, infos = deciding.adopted(alert, row.expires_at, self._now(), order.duration, order.persist)
        tracking = f"M{secrets.token_hex(3)}".upper()
        heading = Heading(tracking, f"{tracking}-1", self._relay.settings.hub.sender, DECISION, [alert.key])
        like = replace(alert, source=alert.source or alert.sender, infos=tuple(infos))
        return await self._issue(like, heading, course, actor)

    async def correct(self, tracking: str, order: Correction, actor: str) -> Decided:
        record = await self._relay.database.read(recall, tracking)
        if record.row.state not in CORRECTABLE:
            raise InputError(
                f"Moving warning {tracking} has been {record.row.state}, so it cannot be corrected."
            )
        course = deciding.corrected(record.course, order, self._now())
        identifier = f"{tracking}-{record.row.messages + 1}-{secrets.token_hex(2)}"
        heading = Heading(tracking, identifier, self._relay.settings.hub.sender, DECISION, record.references)
        return await self._issue(record.worded, heading, course, actor)

    async def cancel(self, tracking: str, actor: str, note: str = "") -> Decided:
        record = await self._relay.database.read(recall, tracking)
        members = await self._relay.database.read(alerts.in_incident_of, record.last.id)
        # Not a step, so that asking twice is the same request.
        last = next(row for row in reversed(members) if not row.automatic)
        ending = Ending(Way.CANCEL, note=note)
        return Decided(tracking, await end_incident(self._relay, self._issuing, last, ending, actor))

    async def summary(self, tracking: str) -> dict[str, Any]:
        return (await self._relay.database.read(recall, tracking)).summary(self._relay.clock.now())

    async def listed(self) -> list[dict[str, Any]]:
        """All that are moving, and then the latest others."""
        return await self._relay.database.read(summaries, self._relay.clock.now(), _LISTED)

    def _now(self) -> datetime:
        return self._relay.clock.now().replace(microsecond=0)

    async def _issue(self, like: Alert, heading: Heading, course: Course, actor: str) -> Decided:
        alert = draw(
            like, heading, course, course.forecast.decided, phrasebook=self._relay.settings.phrasebook
        )
        if not alert.infos:
            raise InputError(
                "persist: the warning has ended, and this shows no place that the threat has passed. "
                "Turn persist on to warn again."
            )
        issued = await self._issuing.issue_own(alert, actor)
        if isinstance(issued, Submission) and issued.result in (Result.REFUSED, Result.CONFLICT):
            raise InputError(*(finding.message for finding in issued.findings if finding.level == "error"))
        return Decided(heading.tracking, issued)


def _adoptable(connection: sa.Connection, public_id: str) -> AlertWithCap:
    if (row := alerts.by_public_id(connection, storable(public_id))) is None:
        raise InputError(f'alert: there is none with the id "{public_id[:40]}"')
    last = alerts.in_incident_of(connection, row.id)[-1]
    if last.tracking:
        raise InputError(f"alert: it is moving already, as {last.tracking}")
    if last.id != row.id:
        raise InputError(f"alert: a later {last.msg_type} ({last.public_id}) has come")
    if row.state not in (AlertState.ACTIVE, AlertState.NOBODY) or row.msg_type == MsgType.CANCEL:
        raise InputError("alert: it is not a warning in force")
    return alerts.with_originals(connection, [row.id])[0]
