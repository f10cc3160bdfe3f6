"""The route that estimates a draft alert's cell coverage."""

import asyncio

from aiohttp import web

from broker.estimates.cell_coverage import CellCoverage
from broker.geo.cells.map_geojson import map_geojson
from broker.geo.cells.map_page import map_page
from broker.relay.relay import Relay
from broker.web.access import Access
from broker.web.issuing import alert_in
from broker.web.problems import Problem, json_answer


class CoverageApi:
    def __init__(self, relay: Relay, access: Access, cells: CellCoverage) -> None:
        self._relay = relay
        self._access = access
        self._cells = cells

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/api/v1/coverage", self.estimate)]

    async def estimate(self, request: web.Request) -> web.Response:
        """Who the CAP alert in the body would warn, miss and over-alert by cell. Nothing is sent."""
        await self._access.require(request)
        form = request.query.get("format", "json")
        if form not in ("json", "geojson", "html"):
            raise Problem(400, f'format must be json, geojson or html, not "{form}".')
        alert = await alert_in(request, self._relay)
        result = await asyncio.to_thread(self._cells.estimate, alert)
        if form == "html":
            title = alert.infos[0].event if alert.infos else alert.identifier
            return web.Response(
                text=await asyncio.to_thread(map_page, result, title), content_type="text/html"
            )
        if form == "geojson":
            return json_answer(
                await asyncio.to_thread(map_geojson, result), content_type="application/geo+json"
            )
        return json_answer(result.summary())
