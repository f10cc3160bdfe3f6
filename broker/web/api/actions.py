"""What an operator does at the board, as routes under `/api/v1`."""

from dataclasses import asdict
from typing import Annotated

from aiohttp import web
from pydantic import Field

from broker.errors import InputError
from broker.issuing.ending import Ending, Way, end_incident
from broker.issuing.kept_warnings import KeptEnding, end_kept, kept_warnings
from broker.issuing.service import Issuing
from broker.relay.relay import Relay
from broker.roles import Role
from broker.store import attention_items
from broker.store.roster import roster
from broker.store.rows import storable
from broker.web.access import Access
from broker.web.api.views import summary
from broker.web.issuing import answer_to
from broker.web.parameters import alert_named
from broker.web.problems import Body, json_answer, json_body

_LARGEST_COMMUNITY = 2**31 - 1


class Resend(Body):
    community: str | None = None
    community_id: int | None = Field(default=None, ge=1, le=_LARGEST_COMMUNITY)  # to tell namesakes apart


class Acknowledgment(Resend):
    activated: bool = False
    note: str = ""


class Cancellation(Body):
    note: str = ""


class AllClear(Body):
    instructions: dict[str, str] = Field(default_factory=dict)  # by language


class KeptEnd(Body):
    doubted_by: str  # the id of the alert that may have ended the warning
    way: Way | None = None
    community_ids: list[Annotated[int, Field(ge=1, le=_LARGEST_COMMUNITY)]] | None = None


class Seen(Body):
    ids: list[Annotated[int, Field(ge=1, lt=2**63)]] = Field(max_length=1000)


class ActionsApi:
    def __init__(self, relay: Relay, access: Access, issuing: Issuing) -> None:
        self._relay = relay
        self._access = access
        self._issuing = issuing

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/alerts/{id}/acknowledgments", self.acknowledge),
            web.post("/api/v1/alerts/{id}/resend", self.resend),
            web.post("/api/v1/alerts/{id}/cancel", self.cancel),
            web.post("/api/v1/alerts/{id}/all-clear", self.all_clear),
            web.get("/api/v1/kept-warnings", self.kept),
            web.post("/api/v1/alerts/{id}/end-kept", self.end_kept),
            web.post("/api/v1/attention/seen", self.seen),
        ]

    async def acknowledge(self, request: web.Request) -> web.Response:
        """Record an acknowledgment or activation that was taken by phone."""
        caller = await self._access.require(request, Role.ISSUER, Role.APPROVER)
        alert = await alert_named(self._relay, request.match_info["id"])
        asked = await json_body(request, Acknowledgment)
        community = await self._community(asked)
        if community is None:
            raise InputError("community: name the community that answered")
        recorded = await self._relay.record_acknowledgment(
            alert, community, caller.actor, activated=asked.activated, note=asked.note
        )
        return json_answer(asdict(recorded))

    async def resend(self, request: web.Request) -> web.Response:
        """Send the warning again to one silent community, or to all of them."""
        caller = await self._access.require(request, Role.ISSUER)
        alert = await alert_named(self._relay, request.match_info["id"])
        community = await self._community(await json_body(request, Resend))
        return json_answer(asdict(await self._relay.resend(alert, community, caller.actor)))

    async def cancel(self, request: web.Request) -> web.Response:
        """Cancel the incident whose latest alert this is."""
        caller = await self._access.require(request, Role.ISSUER)
        asked = await json_body(request, Cancellation)
        return await self._end(request, Ending(Way.CANCEL, note=asked.note.strip()), caller.actor)

    async def all_clear(self, request: web.Request) -> web.Response:
        """Give the all-clear for the incident whose latest alert this is."""
        caller = await self._access.require(request, Role.ISSUER)
        asked = await json_body(request, AllClear)
        return await self._end(request, Ending(Way.ALL_CLEAR, instructions=asked.instructions), caller.actor)

    async def kept(self, request: web.Request) -> web.Response:
        """List the warnings that doubt left standing."""
        await self._access.require(request)
        now = self._relay.clock.now()
        items = [
            {
                "alert": summary(kept.warning, now),
                "latest": kept.last.public_id,
                "doubted_by": summary(kept.doubted_by, now),
                "reasons": kept.reasons,
                "way": kept.way,
                "communities": [{"id": row.id, "name": row.name} for row in kept.communities],
            }
            for kept in await self._relay.database.read(kept_warnings, now)
        ]
        return json_answer({"items": items, "next": None})

    async def end_kept(self, request: web.Request) -> web.Response:
        """End a warning that doubt left standing, in just the communities that are in doubt."""
        caller = await self._access.require(request, Role.ISSUER)
        last = await alert_named(self._relay, request.match_info["id"])
        body = await json_body(request, KeptEnd)
        only = None if body.community_ids is None else set(body.community_ids)
        asked = KeptEnding(await alert_named(self._relay, body.doubted_by), body.way, only)
        issued = await end_kept(self._relay, self._issuing, last, asked, caller.actor)
        return answer_to(issued, self._relay.settings)

    async def seen(self, request: web.Request) -> web.Response:
        """Take attention items off the board, with the like ones before them."""
        caller = await self._access.require(request, Role.ISSUER, Role.APPROVER)
        asked = await json_body(request, Seen)
        now = self._relay.clock.now()
        return json_answer(
            {
                "seen": await self._relay.database.write(
                    attention_items.mark_seen, now, caller.actor, asked.ids
                )
            }
        )

    async def _end(self, request: web.Request, ending: Ending, actor: str) -> web.Response:
        alert = await alert_named(self._relay, request.match_info["id"])
        issued = await end_incident(self._relay, self._issuing, alert, ending, actor)
        return answer_to(issued, self._relay.settings)

    async def _community(self, asked: Resend) -> int | None:
        if asked.community is None:
            return asked.community_id
        if asked.community_id is not None:
            raise InputError("give community or community_id, not both")
        named = await self._relay.database.read(roster.communities_named, [storable(asked.community)])
        if not named:
            raise InputError(f'community: none is named "{asked.community}"')
        if len(named) > 1:
            ids = ", ".join(map(str, sorted(row.id for row in named)))
            raise InputError(f'community: several are named "{asked.community}"; give community_id ({ids})')
        return int(named[0].id)
