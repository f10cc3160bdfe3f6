"""Warnings that move, as routes under `/api/v1`."""

from dataclasses import asdict
from datetime import datetime

from aiohttp import web

from broker.cap.findings import Finding
from broker.cap.model import Status
from broker.issuing.service import Held
from broker.motion.orders import Adoption, Correction, Start
from broker.motion.service import Decided, Motions
from broker.roles import Role
from broker.store.relay.motions import MotionState
from broker.web.access import Access
from broker.web.api.actions import Cancellation
from broker.web.openapi.operation import Operation, page, shape
from broker.web.problems import json_answer, json_body

_MOTION = shape(
    "Motion",
    **dict.fromkeys(("tracking", "event", "incident", "alert", "motion", "duration"), str),
    **dict.fromkeys(("persist", "persist_lapses_soon", "extended"), bool),
    **dict.fromkeys(("observed_at", "ends_at"), datetime),
    state=MotionState,
    status=Status,
    messages=int,
    bands=int,
    positions=list[tuple[float, float]],
    heading=float,
    speed_kmh=float,
    persist_lapses_at=datetime | None,
)
_DECIDED = {
    201: shape("MotionDecided", tracking=str, id=str, findings=list[Finding]),
    202: shape("MotionHeld", tracking=str, draft=str, version=str, findings=list[Finding]),
}
_ISSUER = [Role.ISSUER]


class MotionApi:
    def __init__(self, access: Access, motions: Motions) -> None:
        self._access = access
        self._motions = motions

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/motions", self.listed),
            web.post("/api/v1/motions", self.start),
            web.post("/api/v1/motions/from-alert", self.adopt),
            web.get("/api/v1/motions/{tracking}", self.show),
            web.post("/api/v1/motions/{tracking}/corrections", self.correct),
            web.post("/api/v1/motions/{tracking}/cancel", self.cancel),
        ]

    @Operation({200: page(_MOTION)})
    async def listed(self, request: web.Request) -> web.Response:
        """List the warnings that are moving, and then the latest that were."""
        await self._access.require(request)
        return json_answer({"items": await self._motions.listed(), "next": None})

    @Operation({200: _MOTION})
    async def show(self, request: web.Request) -> web.Response:
        """Give a moving warning's state and its last observation."""
        await self._access.require(request)
        return json_answer(await self._motions.summary(request.match_info["tracking"]))

    @Operation(_DECIDED, _ISSUER, Start)
    async def start(self, request: web.Request) -> web.Response:
        """Start a warning that moves with its threat."""
        caller = await self._access.require(request, Role.ISSUER)
        return _answer(await self._motions.start(await json_body(request, Start), caller.actor))

    @Operation(_DECIDED, _ISSUER, Adoption)
    async def adopt(self, request: web.Request) -> web.Response:
        """Move an alert by its own eventMotionDescription."""
        caller = await self._access.require(request, Role.ISSUER)
        return _answer(await self._motions.adopt(await json_body(request, Adoption), caller.actor))

    @Operation(_DECIDED, _ISSUER, Correction)
    async def correct(self, request: web.Request) -> web.Response:
        """Give an observed position, change the duration, or turn persist on or off."""
        caller = await self._access.require(request, Role.ISSUER)
        order = await json_body(request, Correction)
        return _answer(await self._motions.correct(request.match_info["tracking"], order, caller.actor))

    @Operation(_DECIDED, _ISSUER, Cancellation, errors=[409])
    async def cancel(self, request: web.Request) -> web.Response:
        """Cancel a moving warning wherever it has gone."""
        caller = await self._access.require(request, Role.ISSUER)
        note = (await json_body(request, Cancellation)).note.strip()
        return _answer(await self._motions.cancel(request.match_info["tracking"], caller.actor, note))


def _answer(decided: Decided) -> web.Response:
    issued = decided.issued
    said = {"tracking": decided.tracking, "findings": [asdict(finding) for finding in issued.findings]}
    if isinstance(issued, Held):
        return json_answer(said | {"draft": issued.draft_id, "version": issued.version}, 202)
    return json_answer(said | {"id": issued.id}, 201)
