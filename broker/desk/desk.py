"""Takes an alert from a person or a token, and sends it now or once a second person approves."""

import asyncio
from dataclasses import dataclass

from broker.cap.findings import Finding
from broker.cap.model import Alert, MsgType, Status
from broker.desk import approval
from broker.desk.authoring import Author
from broker.errors import InputError
from broker.relay.intake import Submission
from broker.relay.relay import Relay
from broker.store import alerts, drafts
from broker.store.drafts import DraftState
from broker.store.rows import Row

_SWEEP_SECONDS = 2.0


@dataclass(frozen=True)
class Held:
    draft_id: str
    version: str
    findings: tuple[Finding, ...]


class Desk:
    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._database = relay.database
        with relay.database.writing() as connection:
            self.author = Author(connection, relay.settings, relay.clock.now())

    async def issue_own(self, alert: Alert, actor: str) -> Submission | Held:
        """For what is composed here. Raises InputError on any breach of the standard."""
        return await self.issue(await asyncio.to_thread(self.author.write, alert), actor)

    async def issue(self, cap: bytes, actor: str) -> Submission | Held:
        if self._relay.settings.approval.required:
            reading = await self._relay.read(cap)
            alert = reading.alert if reading.accepted else None
            if alert and _reaches_people(alert) and not await self._database.read(alerts.by_key, alert.key):
                row = await self._database.write(approval.hold, self._relay.clock.now(), actor, cap, alert)
                return Held(row.public_id, approval.version_of(row.cap), reading.findings)
        return await self._relay.submit(cap, actor)

    async def edit(self, draft_id: str, cap: bytes, actor: str) -> Held:
        reading = await self._relay.read(cap)
        if reading.alert is None or not reading.accepted:
            raise InputError(*(f"line {f.line}: {f.message}" for f in reading.findings if f.level == "error"))
        await self._database.write(
            approval.edit, self._relay.clock.now(), actor, draft_id, cap, reading.alert
        )
        return Held(draft_id, approval.version_of(cap), reading.findings)

    async def approve(self, draft_id: str, version: str, actor: str) -> Submission:
        """Sends it at once. `version` is that of the text which the approver saw."""
        return await self._send(
            await self._database.write(approval.approve, self._relay.clock.now(), actor, draft_id, version)
        )

    async def reject(self, draft_id: str, reason: str, actor: str) -> None:
        await self._database.write(approval.reject, self._relay.clock.now(), actor, draft_id, reason)

    async def send_approved(self) -> None:
        """For ever, send any draft whose hub stopped between approving and sending it."""
        while True:
            for row in await self._database.read(drafts.in_state, DraftState.APPROVED):
                await self._send(row)
            await self._relay.clock.wait(_SWEEP_SECONDS)

    async def _send(self, row: Row) -> Submission:
        submission = await self._relay.submit(row.cap, f"{row.authors[-1]}, approved by {row.decided_by}")
        await self._database.write(drafts.change, row.public_id, state=DraftState.SENT, alert=submission.id)
        return submission


def _reaches_people(alert: Alert) -> bool:
    """A Cancel too: a false one loses a warning."""
    return alert.status in (Status.ACTUAL, Status.EXERCISE) and alert.msg_type not in (
        MsgType.ACK,
        MsgType.ERROR,
    )
