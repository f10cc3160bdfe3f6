"""The routes by which a second person approves an alert."""

from typing import Any

from aiohttp import web
from lxml import etree

from broker.cap.verification import parse_as_signed
from broker.issuing import approval
from broker.issuing.service import Issuing
from broker.relay.relay import Relay
from broker.roles import Role
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.tables.issuing import DraftRow
from broker.web.access import Access
from broker.web.issuing import answer_to, cap_in
from broker.web.problems import Body, json_answer, json_body


class Approval(Body):
    version: str


class Rejection(Body):
    reason: str = ""


class DraftsApi:
    def __init__(self, relay: Relay, access: Access, issuing: Issuing) -> None:
        self._relay = relay
        self._access = access
        self._issuing = issuing

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/drafts", self.waiting),
            web.get("/api/v1/drafts/{id}", self.show),
            web.put("/api/v1/drafts/{id}", self.edit),
            web.post("/api/v1/drafts/{id}/approval", self.approve),
            web.post("/api/v1/drafts/{id}/rejection", self.reject),
        ]

    async def waiting(self, request: web.Request) -> web.Response:
        """List the alerts that await approval."""
        await self._access.require(request, Role.ISSUER, Role.APPROVER)
        rows = await self._relay.database.read(drafts.in_state, DraftState.WAITING)
        return json_answer({"items": [_view(row) for row in rows], "next": None})

    async def show(self, request: web.Request) -> web.Response:
        """Show a draft with its CAP, and the version that an approval must name."""
        await self._access.require(request, Role.ISSUER, Role.APPROVER)
        row = await self._relay.database.read(approval.found, request.match_info["id"])
        return json_answer(_view(row) | {"cap": etree.tostring(parse_as_signed(row.cap), encoding="unicode")})

    async def edit(self, request: web.Request) -> web.Response:
        """Replace a draft's CAP, which voids any approval of its earlier text."""
        caller = await self._access.require(request, Role.ISSUER, any_sender=True)
        cap = await cap_in(request, self._relay.settings)
        held = await self._issuing.edit(request.match_info["id"], cap, caller.actor, caller.senders)
        return answer_to(held, self._relay.settings)

    async def approve(self, request: web.Request) -> web.Response:
        """Approve one version of someone else's draft, which sends it."""
        caller = await self._access.require(request, Role.APPROVER, any_sender=True)
        version = (await json_body(request, Approval)).version
        submission = await self._issuing.approve(
            request.match_info["id"], version, caller.actor, caller.senders
        )
        return answer_to(submission, self._relay.settings)

    async def reject(self, request: web.Request) -> web.Response:
        """Reject or withdraw a draft."""
        caller = await self._access.require(request, Role.APPROVER, Role.ISSUER, any_sender=True)
        reason = (await json_body(request, Rejection)).reason
        await self._issuing.reject(request.match_info["id"], reason, caller.actor, caller.senders)
        return json_answer({"state": DraftState.REJECTED})


def _view(row: DraftRow) -> dict[str, Any]:
    names = ("state", "authors", "created_at", "decided_by", "reason", "alert")
    return {"id": row.public_id, "version": approval.version_of(row.cap)} | {
        n: getattr(row, n) for n in names
    }
