"""Gathers the console's pages and the files that they load."""

from pathlib import Path

from aiohttp import web
from xstatic.pkg import leaflet  # type: ignore[import-untyped]

from broker.web.console.approvals import Approvals
from broker.web.console.audit import AuditPages
from broker.web.console.board import Board
from broker.web.console.board_actions import BoardActions
from broker.web.console.compose import Compose
from broker.web.console.drills import DrillPages
from broker.web.console.drills_define import DrillForm
from broker.web.console.drills_report import ReportPages
from broker.web.console.frame import Console
from broker.web.console.incoming import IncomingPages
from broker.web.console.maps import Maps
from broker.web.console.motion import MotionPages
from broker.web.console.roster import RosterPages
from broker.web.console.roster_import import RosterImport
from broker.web.console.sign_in import SignIn
from broker.web.services import Services


def console_routes(console: Console, services: Services) -> list[web.AbstractRouteDef]:
    return [
        *SignIn(console).routes(),
        *Board(console).routes(),
        *BoardActions(console).routes(),
        *Compose(console).routes(),
        *Approvals(console).routes(),
        *Maps(console).routes(),
        *RosterPages(console).routes(),
        *RosterImport(console).routes(),
        *AuditPages(console).routes(),
        *DrillPages(console, services.drills).routes(),
        *DrillForm(console, services.drills).routes(),
        *ReportPages(console, services.evaluation).routes(),
        *IncomingPages(console, services.sources.incoming).routes(),
        *MotionPages(console, services.motions).routes(),
        web.static("/static/leaflet", leaflet.BASE_DIR),
        web.static("/static", Path(__file__).parent.parent / "static"),
    ]
