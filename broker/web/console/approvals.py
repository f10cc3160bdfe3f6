"""Drafts that wait for a second person: the list, each one's review, approving and rejecting."""

import asyncio

import sqlalchemy as sa
from aiohttp import web

from broker.cap.model import Alert
from broker.errors import InputError
from broker.issuing import approval
from broker.issuing.approval import DraftChanged
from broker.issuing.composer.starting import why_not_editable
from broker.relay.originals import stored_alert
from broker.roles import Role
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.rows import storable
from broker.store.tables.issuing import DraftRow
from broker.web.console.compose_review import UNCONFIRMED, Review, is_confirmed
from broker.web.console.frame import Console, Visit
from broker.web.problems import Problem, json_answer, status_of


class Approvals:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._database = console.relay.database
        self._review = Review(console)

    def routes(self) -> list[web.RouteDef]:
        get, post, both = self._console.get, self._console.post, (Role.ISSUER, Role.APPROVER)
        return [
            get("/approvals", self.waiting, *both),
            get("/approvals/waiting.json", self.waiting_ids, *both),
            get("/approvals/{id}", self.show, *both),
            get("/approvals/{id}/review/{part}", self.part, *both),
            post("/approvals/{id}/approve", self.approve, Role.APPROVER),
            post("/approvals/{id}/reject", self.reject, *both),
        ]

    async def waiting(self, visit: Visit) -> web.Response:
        waiting = await self._database.read(_waiting)
        own = {row.public_id for row, _ in waiting if approval.is_author(row, visit.person.actor)}
        return await visit.page("console/approvals.html", waiting=waiting, own=own)

    async def waiting_ids(self, visit: Visit) -> web.Response:
        rows = await self._database.read(drafts.in_state, DraftState.WAITING)
        return json_answer({"waiting": [row.public_id for row in rows]})

    async def show(self, visit: Visit, problem: str = "", status: int = 200) -> web.Response:
        row, alert = await self._draft(visit)
        waits = row.state == DraftState.WAITING
        return await visit.page(
            "console/approvals_draft.html",
            status,
            draft=row,
            version=approval.version_of(row.cap),
            is_author=approval.is_author(row, visit.person.actor),
            editable=not why_not_editable(self._console.relay.settings, alert),
            problem=problem,
            **await self._review.values(alert, row.cap) if waits else {"alert": alert},
        )

    async def part(self, visit: Visit) -> web.Response:
        async def load() -> tuple[Alert, bytes]:
            row, alert = await self._draft(visit)
            return alert, row.cap

        return await self._review.part(visit, load)

    async def approve(self, visit: Visit) -> web.Response:
        row, alert = await self._draft(visit)
        try:
            # The confirmation is judged by this text, so it must be the one that is approved.
            if visit.text("version") != approval.version_of(row.cap):
                raise DraftChanged("The alert was changed after you saw it. Read it again before approving.")
            if not is_confirmed(visit, alert.status):
                raise InputError(UNCONFIRMED)
            sent = await self._console.issuing.approve(
                row.public_id, visit.text("version"), visit.person.actor
            )
            if not sent.id:
                raise InputError(*(finding.message for finding in sent.findings if finding.level == "error"))
        except InputError as error:
            return await self.show(visit, str(error), status_of(error))
        return visit.redirect(f"/alerts/{sent.id}")

    async def reject(self, visit: Visit) -> web.Response:
        row, _ = await self._draft(visit)
        if not (visit.person.may(Role.APPROVER) or approval.is_author(row, visit.person.actor)):
            raise Problem(403, "Only an approver, or whoever wrote a draft, can reject it.")
        try:
            if row.state != DraftState.REJECTED:
                await self._console.issuing.reject(row.public_id, visit.text("reason"), visit.person.actor)
        except InputError as error:
            return await self.show(visit, str(error), status_of(error))
        return visit.redirect(f"/approvals/{row.public_id}")

    async def _draft(self, visit: Visit) -> tuple[DraftRow, Alert]:
        row = await self._database.read(approval.found, storable(visit.request.match_info["id"]))
        return row, await asyncio.to_thread(stored_alert, row.cap)


def _waiting(connection: sa.Connection) -> list[tuple[DraftRow, Alert]]:
    """Real ones first, then oldest first."""
    read = [(row, stored_alert(row.cap)) for row in drafts.in_state(connection, DraftState.WAITING)]
    return sorted(read, key=lambda one: one[1].status != "Actual")
