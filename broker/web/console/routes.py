"""Gathers the console's pages and the files that they load."""

from pathlib import Path

from aiohttp import web
from xstatic.pkg import leaflet  # type: ignore[import-untyped]

from broker.web.console.approvals import Approvals
from broker.web.console.audit import AuditPages
from broker.web.console.board import Board
from broker.web.console.board_actions import BoardActions
from broker.web.console.compose import Compose
from broker.web.console.frame import Console
from broker.web.console.maps import Maps
from broker.web.console.roster import RosterPages
from broker.web.console.roster_import import RosterImport
from broker.web.console.sign_in import SignIn


def console_routes(console: Console) -> list[web.AbstractRouteDef]:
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
        web.static("/static/leaflet", leaflet.BASE_DIR),
        web.static("/static", Path(__file__).parent.parent / "static"),
    ]
