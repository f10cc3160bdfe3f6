"""Puts the hub's routes together."""

from aiohttp import web

from broker.web.access import Access
from broker.web.acknowledge import AcknowledgmentLinks
from broker.web.api.actions import ActionsApi
from broker.web.api.alerts import AlertsApi
from broker.web.api.capacity import CapacityApi
from broker.web.api.coverage import CoverageApi
from broker.web.api.drafts import DraftsApi
from broker.web.api.drills import DrillsApi
from broker.web.api.motion import MotionApi
from broker.web.api.scores import ScoresApi
from broker.web.api.sources import SourcesApi
from broker.web.console.frame import Console
from broker.web.console.routes import console_routes
from broker.web.feeds.routes import Feeds
from broker.web.metrics import Metrics
from broker.web.openapi.document import OpenApi
from broker.web.problems import Problem, as_problems, json_answer
from broker.web.services import Services

CONSOLE = web.AppKey("console", Console)


def make_app(services: Services) -> web.Application:
    relay, issuing = services.relay, services.issuing
    access = Access(relay)

    async def health(request: web.Request) -> web.Response:
        """503 only where the hub itself cannot work: restarting it would not mend a dead gateway."""
        channels = {name: dispatcher.healthy for name, dispatcher in relay.dispatchers.items()}
        if fault := relay.database.fault:
            return json_answer({"status": "failing", "database": fault, "channels": channels}, 503)
        status = "ok" if all(channels.values()) else "degraded"
        return json_answer({"status": status, "database": "ok", "channels": channels})

    async def to_adapter(request: web.Request) -> web.StreamResponse:
        dispatcher = relay.dispatchers.get(request.match_info["channel"])
        for route in dispatcher.routes if dispatcher else ():
            response = await route.adapter.handle(request, request.match_info["path"])
            if response is not None:
                return response
        raise access.refuse(request, Problem(404, "There is nothing at this address."))

    app = web.Application(middlewares=[as_problems])
    app.add_routes(AlertsApi(relay, access, issuing).routes())
    app.add_routes(DrillsApi(relay, access, services.drills).routes())
    app.add_routes(ScoresApi(relay, access, services.evaluation).routes())
    app.add_routes(CapacityApi(relay, access).routes())
    app.add_routes(AcknowledgmentLinks(relay, access).routes())
    app.add_routes(CoverageApi(relay, access, issuing.cells).routes())
    app.add_routes(ActionsApi(relay, access, issuing).routes())
    app.add_routes(DraftsApi(relay, access, issuing).routes())
    app.add_routes(Feeds(relay, issuing.author.certificate).routes())
    app.add_routes(Metrics(relay).routes())
    app.add_routes(OpenApi(relay.settings.hub.public_url).routes())
    app.add_routes(SourcesApi(relay, access, services.sources).routes())
    app.add_routes(MotionApi(access, services.motions).routes())
    console = app[CONSOLE] = Console(relay, access, issuing)
    app.add_routes(console_routes(console, services))
    app.router.add_get("/healthz", health)
    app.router.add_route("*", "/c/{channel}/{path:.*}", to_adapter)
    return app
