"""Puts the hub's routes together."""

from aiohttp import web

from broker.relay.relay import Relay
from broker.scoring.catalogue import load_catalogue
from broker.web.access import Access
from broker.web.acknowledge import AcknowledgmentLinks
from broker.web.api import Api
from broker.web.capacity_api import CapacityApi
from broker.web.problems import Problem, as_problems, json_answer


def make_app(relay: Relay) -> web.Application:
    access = Access(relay)

    async def health(request: web.Request) -> web.Response:
        """503 only where the hub itself cannot work: restarting it would not mend a dead gateway."""
        channels = {name: lane.healthy for name, lane in relay.lanes.items()}
        if fault := relay.database.fault:
            return json_answer({"status": "failing", "database": fault, "channels": channels}, 503)
        status = "ok" if all(channels.values()) else "degraded"
        return json_answer({"status": status, "database": "ok", "channels": channels})

    async def to_adapter(request: web.Request) -> web.StreamResponse:
        lane = relay.lanes.get(request.match_info["channel"])
        for route in lane.routes if lane else ():
            response = await route.adapter.handle(request, request.match_info["path"])
            if response is not None:
                return response
        raise access.refuse(request, Problem(404, "There is nothing at this address."))

    app = web.Application(middlewares=[as_problems])
    app.add_routes(Api(relay, access, load_catalogue(relay.settings.hub.catalogue)).routes())
    app.add_routes(CapacityApi(relay, access).routes())
    app.add_routes(AcknowledgmentLinks(relay, access).routes())
    app.router.add_get("/healthz", health)
    app.router.add_route("*", "/c/{channel}/{path:.*}", to_adapter)
    return app
