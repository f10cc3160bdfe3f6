"""Takes an alert from a person or a token, and sends it now or once a second person approves."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

from broker.cap.findings import Finding
from broker.cap.model import Alert
from broker.errors import InputError
from broker.estimates.cell_coverage import CellCoverage
from broker.issuing import approval
from broker.issuing.sender_binding import check_sender
from broker.issuing.signatures import Checked, Trust
from broker.issuing.signing import Author
from broker.relay.intake import IntakeRequest, Result, Submission
from broker.relay.originals import stored_alert
from broker.relay.relay import Relay
from broker.relay.rules.channel_policy import is_relayed
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts
from broker.store.tables.issuing import DraftRow

_SWEEP_SECONDS = 2.0


@dataclass(frozen=True)
class Held:
    """Tells the issuer that the alert awaits approval."""

    draft_id: str
    version: str
    findings: tuple[Finding, ...]


class Issuing:
    """Checks each alert's signature and sender, holds it if it needs approval, and hands it to the relay."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._database = relay.database
        self.cells = CellCoverage(relay.settings, relay.database)
        with relay.database.writing() as connection:
            self.author = Author(connection, relay.settings, relay.clock.now())
        self.trust = Trust(relay.settings, relay.clock, self.author.certificate)

    async def issue_own(self, alert: Alert, actor: str) -> Submission | Held:
        """Signs and issues an alert that was composed here.

        It raises InputError on any breach of the standard.
        """
        checked = await self.trust.check(await asyncio.to_thread(self.author.write, alert))
        return await self.take(checked.waived(), actor)  # the hub's own lapsed certificate stops no warning

    async def issue(self, cap: bytes, actor: str, senders: Sequence[str] = ()) -> Submission | Held:
        """Issues an alert that came as CAP.

        Here and below, `senders` are those that the caller is bound to, and any other raises WrongSender.
        """
        return await self.take(await self.check(cap, senders), actor)

    async def take(self, checked: Checked, actor: str) -> Submission | Held:
        """Holds or sends an alert whose signature has been judged already.

        A Cancel needs approval too, since a false one loses a warning.
        """
        if self._relay.settings.approval.required and not checked.refusal:
            cap, alert = checked.cap, checked.reading.alert
            if alert and is_relayed(alert) and not await self._database.read(alerts.by_key, alert.key):
                row = await self._database.write(approval.hold, self._relay.clock.now(), actor, cap, alert)
                return Held(row.public_id, approval.version_of(row.cap), _findings(checked))
        return await self.send(checked, actor)

    async def send(self, checked: Checked, actor: str) -> Submission:
        """Hands an alert to the relay with no approval, unless it lacks a signature that it must have."""
        if checked.refusal:
            await self._relay.refuse(checked.refusal, actor)
            return Submission(Result.REFUSED, (*checked.findings, *checked.reading.findings))
        request = IntakeRequest(actor, checked.cap, checked.reading, checked.findings, checked.doubt)
        submission = await self._relay.ingest(request)
        return replace(submission, findings=checked.in_place_of_earlier(submission.findings))

    async def edit(self, draft_id: str, cap: bytes, actor: str, senders: Sequence[str] = ()) -> Held:
        await self._check_draft(draft_id, senders)
        checked = await self.check(cap, senders)
        alert, findings = checked.reading.alert, _findings(checked)
        if alert is None or checked.refusal:
            raise InputError(*(f"line {f.line}: {f.message}" for f in findings if f.level == "error"))
        await self._database.write(
            approval.edit, self._relay.clock.now(), actor, draft_id, checked.cap, alert
        )
        return Held(draft_id, approval.version_of(checked.cap), findings)

    async def approve(
        self, draft_id: str, version: str, actor: str, senders: Sequence[str] = ()
    ) -> Submission:
        """Approves a draft and sends it at once. `version` is that of the text which the approver saw."""
        await self._check_draft(draft_id, senders)
        return await self._send_draft(
            await self._database.write(approval.approve, self._relay.clock.now(), actor, draft_id, version)
        )

    async def reject(self, draft_id: str, reason: str, actor: str, senders: Sequence[str] = ()) -> None:
        await self._check_draft(draft_id, senders)
        await self._database.write(approval.reject, self._relay.clock.now(), actor, draft_id, reason)

    async def send_approved(self) -> None:
        """Runs for ever, and sends any draft whose hub stopped between approving and sending it."""
        while True:
            for row in await self._database.read(drafts.in_state, DraftState.APPROVED):
                await self._send_draft(row)
            await self._relay.clock.wait(_SWEEP_SECONDS)

    async def check(self, cap: bytes, senders: Sequence[str]) -> Checked:
        """Reads an alert and judges its signature and sender. It stores nothing."""
        checked = await self.trust.check(cap)
        if checked.reading.alert:
            check_sender(checked.reading.alert.sender, senders)
        return checked

    async def _check_draft(self, draft_id: str, senders: Sequence[str]) -> None:
        if senders:
            row = await self._database.read(approval.found, draft_id)
            check_sender((await asyncio.to_thread(stored_alert, row.cap)).sender, senders)

    async def _send_draft(self, row: DraftRow) -> Submission:
        # It met its sender's rule when it was held; a certificate that has lapsed since must not lose it.
        checked = (await self.trust.check(row.cap)).waived()
        submission = await self.send(checked, f"{row.authors[-1]}, approved by {row.decided_by}")
        await self._database.write(drafts.change, row.public_id, state=DraftState.SENT, alert=submission.id)
        return submission


def _findings(checked: Checked) -> tuple[Finding, ...]:
    return (*checked.reading.findings, *checked.findings)
