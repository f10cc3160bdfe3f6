"""The board: what hangs on the wall, and the updates that keep it true."""

import asyncio
import secrets
import time
from dataclasses import dataclass, replace
from typing import Any

from aiohttp import web

from broker.store.rows import storable
from broker.store.views import board
from broker.store.views.community_states import CommunityState
from broker.web.console.board_view import Asked, View, read_area, read_view
from broker.web.console.frame import Console, Visit
from broker.web.parameters import alert_named, whole_number
from broker.web.problems import Problem, json_answer

_REST = 20  # a board is not read again until this many times as long as the last reading took
_OLDEST_SECONDS = 8.0  # and is read after this long whatever happens, since expiry logs nothing
_LONGEST_SEARCH = 100


@dataclass(frozen=True)
class _Reading:
    view: View
    version: str
    last_event: int
    at: float
    seconds: float


class Board:
    """Open boards share their readings and take turns, so that sending always comes first."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        self._readings: dict[Asked, _Reading] = {}
        self._turn = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            self._console.get("/", self.show),
            self._console.get("/alerts/{id}", self.show),
            self._console.get("/alerts/{id}/area.json", self.area),
            self._console.get("/board/update", self.update),
        ]

    async def show(self, visit: Visit) -> web.Response:
        asked = await self._asked(visit, visit.request.match_info.get("id", ""))
        reading = await self._read(asked, fresh=True)
        return await visit.page("console/board.html", **self._values(asked, reading))

    async def update(self, visit: Visit) -> web.Response:
        """The parts of the page that change; 204 if the caller has this `version` already."""
        query = visit.request.query
        asked = await self._asked(visit, query.get("alert", ""))
        reading = await self._read(asked, fresh="version" not in query)
        if query.get("version") == reading.version:
            return web.Response(status=204, headers={"Cache-Control": "no-store"})
        values = self._values(asked, reading) | {"person": visit.person, "csrf": visit.csrf}
        return self._console.page(visit.request, "console/board_update.html", 200, **values)

    async def area(self, visit: Visit) -> web.Response:
        alert = await alert_named(self._relay, visit.request.match_info["id"])
        async with self._turn:
            return json_answer(await self._relay.database.read(read_area, alert.id))

    async def _asked(self, visit: Visit, alert_id: str) -> Asked:
        query = visit.request.query
        if (state := query.get("state", "")) not in ("", "silent", *CommunityState):
            raise Problem(
                400, f'state must be silent or one of {", ".join(CommunityState)}, not "{state[:40]}".'
            )
        asked = Asked(
            state=state,
            words=storable(query.get("q", "")).strip()[:_LONGEST_SEARCH],
            community=whole_number(query.get("community") or "0", "community") or None,
            page=max(whole_number(query.get("page") or "1", "page", 6), 1),
        )
        if alert_id:
            return replace(asked, alert=(await alert_named(self._relay, alert_id)).incident_id)
        return asked

    async def _read(self, asked: Asked, *, fresh: bool) -> _Reading:
        """Paced by real time, not the hub's clock: what is rationed is the processor."""
        database = self._relay.database
        async with self._turn:
            last_event, began = await database.read(board.last_event), time.monotonic()
            self._readings = {key: r for key, r in self._readings.items() if began - r.at < _OLDEST_SECONDS}
            known = None if fresh else self._readings.get(asked)
            if known and (known.last_event == last_event or began - known.at < _REST * known.seconds):
                return known
            view = await database.read(read_view, asked, self._relay.clock.now())
            reading = _Reading(view, secrets.token_hex(6), last_event, began, time.monotonic() - began)
            self._readings[asked] = reading
            return reading

    def _values(self, asked: Asked, reading: _Reading) -> dict[str, Any]:
        return {
            "view": reading.view,
            "incident": reading.view.incident,
            "version": reading.version,
            "asked": asked,
            "dispatchers": self._relay.dispatchers,
            "database_fault": self._relay.database.fault,
        }
