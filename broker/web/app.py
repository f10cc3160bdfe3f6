"""Puts the hub's routes together."""

from aiohttp import web

from broker.desk.desk import Desk
from broker.drills.evaluation import Evaluation
from broker.drills.service import Drills
from broker.motion.service import Motions
from broker.relay.relay import Relay
from broker.sources.service import Sources
from broker.web.access import Access
from broker.web.acknowledge import AcknowledgmentLinks
from broker.web.actions_api import ActionsApi
from broker.web.api import Api
from broker.web.capacity_api import CapacityApi
from broker.web.console.drills import DrillPages
from broker.web.console.drills_define import DrillForm
from broker.web.console.drills_report import ReportPages
from broker.web.console.frame import Console
from broker.web.console.incoming import IncomingPages
from broker.web.console.motion import MotionPages
from broker.web.console.routes import console_routes
from broker.web.coverage_api import CoverageApi
from broker.web.drafts_api import DraftsApi
from broker.web.drills_api import DrillsApi
from broker.web.feeds import Feeds
from broker.web.metrics import Metrics
from broker.web.motion_api import MotionApi
from broker.web.openapi import OpenApi
from broker.web.problems import Problem, as_problems, json_answer
from broker.web.scores_api import ScoresApi
from broker.web.sources_api import SourcesApi

CONSOLE = web.AppKey("console", Console)


def make_app(
    relay: Relay, desk: Desk, drills: Drills, evaluation: Evaluation, sources: Sources, motions: Motions
) -> web.Application:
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
    app.add_routes(Api(relay, access, desk).routes())
    app.add_routes(DrillsApi(relay, access, drills).routes())
    app.add_routes(ScoresApi(relay, access, evaluation).routes())
    app.add_routes(CapacityApi(relay, access).routes())
    app.add_routes(AcknowledgmentLinks(relay, access).routes())
    app.add_routes(CoverageApi(relay, access, desk.cells).routes())
    app.add_routes(ActionsApi(relay, access, desk).routes())
    app.add_routes(DraftsApi(relay, access, desk).routes())
    app.add_routes(Feeds(relay, desk.author.certificate).routes())
    app.add_routes(Metrics(relay).routes())
    app.add_routes(OpenApi(relay.settings.hub.public_url).routes())
    app.add_routes(SourcesApi(relay, access, sources).routes())
    app.add_routes(MotionApi(access, motions).routes())
    console = app[CONSOLE] = Console(relay, access, desk)
    app.add_routes(console_routes(console))
    app.add_routes(DrillPages(console, drills).routes())
    app.add_routes(DrillForm(console, drills).routes())
    app.add_routes(ReportPages(console, evaluation).routes())
    app.add_routes(IncomingPages(console, sources.incoming).routes())
    app.add_routes(MotionPages(console, motions).routes())
    app.router.add_get("/healthz", health)
    app.router.add_route("*", "/c/{channel}/{path:.*}", to_adapter)
    return app
