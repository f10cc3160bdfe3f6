"""The routes that define, schedule, run and close drills."""

import re
from collections.abc import Awaitable
from datetime import datetime

from aiohttp import web

from broker.drills.definition import Definition
from broker.drills.scored import EARLIER
from broker.drills.service import Drills, Json, NoSuchDrill, NotAllowed
from broker.durations import duration_of
from broker.errors import InputError
from broker.relay.relay import Relay
from broker.roles import Role
from broker.web.access import Access
from broker.web.problems import Body, Problem, json_answer, json_body

_DECLARATION = re.compile(r"\A[\s\ufeff]*<\?xml[^>]*\?>")
_USUAL_NOTICE = "15m"


class NewDrill(Body):
    name: str
    template: str
    hazard_duration: str
    benchmark: str = "0s"
    communities: tuple[str, ...] = ()
    announced: bool = False
    notice: str | None = None
    zone: str | None = None


class Schedule(Body):
    at: datetime | None = None
    cron: str | None = None
    zone: str | None = None


class DrillsApi:
    def __init__(self, relay: Relay, access: Access, drills: Drills) -> None:
        self._access = access
        self._drills = drills
        self._zone = relay.settings.hub.zone
        self._largest_body = 2 * relay.settings.limits.alert_bytes + 100_000  # JSON's escapes, and the names

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/drills", self.define),
            web.get("/api/v1/drills", self.every),
            web.get("/api/v1/drills/{id}", self.show),
            web.post("/api/v1/drills/{id}/schedule", self.schedule),
            web.post("/api/v1/drills/{id}/run", self.run),
            web.post("/api/v1/drills/{id}/close", self.close),
        ]

    async def define(self, request: web.Request) -> web.Response:
        """Define a drill, which sends nothing."""
        caller = await self._access.require(request, Role.EVALUATOR)
        asked = await json_body(request.clone(client_max_size=self._largest_body), NewDrill)
        if asked.notice is not None and not asked.announced:
            raise InputError("notice is only for a drill that is announced")
        definition = Definition(
            asked.name,
            _DECLARATION.sub("", asked.template).encode(),  # whatever encoding it names, it is text by now
            duration_of("hazard_duration", asked.hazard_duration),
            None if asked.benchmark == EARLIER else duration_of("benchmark", asked.benchmark),
            asked.communities,
            duration_of("notice", asked.notice or _USUAL_NOTICE) if asked.announced else None,
            self._zone if asked.zone is None else asked.zone,
        )
        return json_answer(await self._drills.define(definition, caller.actor), 201)

    async def every(self, request: web.Request) -> web.Response:
        """List the drills that the caller may know of, newest first."""
        caller = await self._access.require(request)
        return json_answer({"items": await self._drills.every(caller.role), "next": None})

    async def show(self, request: web.Request) -> web.Response:
        """Show a drill and its runs."""
        caller = await self._access.require(request)
        return await _answer(self._drills.show(request.match_info["id"], caller.role))

    async def schedule(self, request: web.Request) -> web.Response:
        """Replace a drill's schedule with a time, a cron expression or neither."""
        caller = await self._access.require(request, Role.ISSUER)
        asked = await json_body(request, Schedule)
        drill = request.match_info["id"]
        return await _answer(
            self._drills.schedule(
                drill, caller.actor, caller.role, at=asked.at, cron=asked.cron, zone=asked.zone
            )
        )

    async def run(self, request: web.Request) -> web.Response:
        """Run a drill now, or after its notice if it is announced."""
        caller = await self._access.require(request, Role.ISSUER)
        return await _answer(self._drills.run(request.match_info["id"], caller.actor, caller.role), 201)

    async def close(self, request: web.Request) -> web.Response:
        """Close the run that is under way, which ends its escalation and stops its sirens."""
        caller = await self._access.require(request, Role.ISSUER, Role.EVALUATOR)
        return await _answer(self._drills.close(request.match_info["id"], caller.actor, caller.role))


async def _answer(view: Awaitable[Json], status: int = 200) -> web.Response:
    try:
        return json_answer(await view, status)
    except NoSuchDrill as error:
        raise Problem(404, str(error)) from None
    except NotAllowed as error:
        raise Problem(403, str(error)) from None
