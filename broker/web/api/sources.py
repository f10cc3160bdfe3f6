"""The routes by which sources push alerts, and by which held ones are relayed or dismissed."""

import hmac
from typing import Any

from aiohttp import web

from broker.cap.codes import Findings
from broker.cap.encoding import to_utf8
from broker.errors import InputError, suggest
from broker.relay.relay import Relay
from broker.roles import Role
from broker.sources.clock_check import detail_of
from broker.sources.copies import Translation
from broker.sources.service import Sources
from broker.sources.triage import found
from broker.store.sources import items, sources
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts
from broker.web.access import Access
from broker.web.issuing import cap_in
from broker.web.problems import Body, Problem, json_answer, json_body

_PAGE = 200
_SHOWN = (
    *("source", "state", "reason", "sender", "identifier", "sent", "status", "msg_type", "title"),
    *("received_at", "expires_at", "decided_by", "draft", "alert"),
)


class Relaying(Body):
    translations: tuple[Translation, ...] = ()


class Dismissal(Body):
    reason: str = ""


class SourcesApi:
    def __init__(self, relay: Relay, access: Access, running: Sources) -> None:
        self._relay = relay
        self._access = access
        self._secrets = running.secrets
        self._incoming = running.incoming

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/in/{name}", self.push),
            web.get("/api/v1/sources", self.health),
            web.get("/api/v1/incoming", self.listed),
            web.get("/api/v1/incoming/{id}", self.show),
            web.post("/api/v1/incoming/{id}/relay", self.relay),
            web.post("/api/v1/incoming/{id}/dismissal", self.dismiss),
        ]

    async def push(self, request: web.Request) -> web.Response:
        """Take CAP, EDXL-DE or CAP Composer's JSON from a source, with its secret in CAP-Webhook-Auth."""
        name, given = request.match_info["name"], request.headers.get("CAP-Webhook-Auth", "")
        secret = self._secrets.get(name)
        if secret is None or not hmac.compare_digest(given.encode(errors="replace"), secret.encode()):
            raise self._access.refuse(
                request, Problem(401, "Send the source's secret in `CAP-Webhook-Auth`.")
            )
        result = await self._incoming.pushed(name, await cap_in(request, self._relay.settings))
        if result.faults and not result.items:
            raise Problem(422, "; ".join(result.faults[:10]))
        stored = [{"id": item.public_id, "state": item.state} for item in result.items]
        return json_answer({"items": stored, "faults": result.faults})

    async def health(self, request: web.Request) -> web.Response:
        """List the sources and their health."""
        await self._access.require(request)
        rows = await self._relay.database.read(sources.listed)
        names = ("name", "healthy", "heard_at", "clock_offset")
        shown = [{name: getattr(row, name) for name in names} | {"detail": detail_of(row)} for row in rows]
        return json_answer({"items": shown, "next": None})

    async def listed(self, request: web.Request) -> web.Response:
        """List what has come in and is held, or is in another `state`, newest first."""
        await self._access.require(request, Role.ISSUER, Role.APPROVER)
        state, before = request.query.get("state", ItemState.HELD), request.query.get("before")
        known = [*ItemState, "all"]
        if state not in known:
            raise InputError(f'state: "{state}" is not a state; {suggest(state, known)}')
        if before is not None and not (before.isdecimal() and len(before) < 10):
            raise InputError("before: follow the `next` of the page before")
        states = list(ItemState) if state == "all" else [state]
        rows = await self._relay.database.read(
            items.in_states, states, _PAGE, int(before) if before else None
        )
        here = f"{self._relay.settings.hub.public_url}/api/v1/incoming?state={state}"
        more = f"{here}&before={rows[-1].id}" if len(rows) == _PAGE else None
        return json_answer({"items": [_view(row) for row in rows], "next": more})

    async def show(self, request: web.Request) -> web.Response:
        """Show an item that has come in, with its CAP."""
        await self._access.require(request, Role.ISSUER, Role.APPROVER)
        item = await self._relay.database.read(found, request.match_info["id"])
        cap = await self._relay.database.read(items.cap_of, item.id)
        return json_answer(_view(item) | {"cap": to_utf8(cap, Findings(strict=False)).decode()})

    async def relay(self, request: web.Request) -> web.Response:
        """Relay a held item as it is, or with translations as the hub's own alert."""
        item, actor = await self._to_decide(request)
        translations = (await json_body(request, Relaying)).translations
        item = await self._incoming.relay(item.public_id, actor, translations)
        return json_answer(_view(item), 200 if item.state == ItemState.RELAYED else 202)

    async def dismiss(self, request: web.Request) -> web.Response:
        """Dismiss a held item."""
        item, actor = await self._to_decide(request)
        reason = (await json_body(request, Dismissal)).reason
        return json_answer(_view(await self._incoming.dismiss(item.public_id, actor, reason)))

    async def _to_decide(self, request: web.Request) -> tuple[ItemFacts, str]:
        caller = await self._access.require(request, Role.ISSUER)
        return await self._relay.database.read(found, request.match_info["id"]), caller.actor


def _view(item: ItemFacts) -> dict[str, Any]:
    signature = {"signed": item.signed, "intact": item.intact, "trusted": item.trusted}
    return {"id": item.public_id, **{name: getattr(item, name) for name in _SHOWN}, "signature": signature}
