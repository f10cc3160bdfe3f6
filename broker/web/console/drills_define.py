"""Defining a drill from one of the hub's templates."""

import math
from dataclasses import replace
from datetime import timedelta

import sqlalchemy as sa
from aiohttp import web

from broker.cap.model import Alert, Area, MsgType, Polygon, Scope, Status
from broker.cap.write import write_alert
from broker.drills.definition import Definition
from broker.drills.service import Drills
from broker.durations import parse_duration
from broker.errors import InputError
from broker.issuing.composer.area_names import AreaName, after_communities
from broker.issuing.composer.templates import Template, load_templates
from broker.languages import best_language
from broker.roles import Role
from broker.store.roster import roster
from broker.web.console.drills_report import USUAL_HAZARD
from broker.web.console.frame import Console, Visit
from broker.web.console.mistakes import by_field

_USUAL = {
    "name": "",
    "template": "",
    "reach": "named",
    "communities": "",
    "hazard_duration": USUAL_HAZARD,
    "benchmark": "0s",
    "earlier": "",
    "announced": "yes",
    "notice": "15m",
    "zone": "",  # the hub's
}


class DrillForm:
    def __init__(self, console: Console, drills: Drills) -> None:
        self._console = console
        self._relay = console.relay
        self._drills = drills
        templates = load_templates(console.relay.settings.console.templates)
        self._templates = {name: one for name, one in templates.items() if not one.infos[0].is_all_clear}

    def routes(self) -> list[web.RouteDef]:
        return [
            self._console.get("/drills/new", self.form, Role.EVALUATOR),
            self._console.post("/drills/new", self.define, Role.EVALUATOR),
        ]

    async def form(self, visit: Visit, problems: dict[str, str] | None = None) -> web.Response:
        usual = _USUAL | {"zone": self._relay.settings.hub.zone}
        return await visit.page(
            "console/drills_define.html",
            422 if problems else 200,
            typed={name: visit.text(name) for name in _USUAL} if problems else usual,
            problems=problems or {},
            templates=self._templates,
        )

    async def define(self, visit: Visit) -> web.Response:
        try:
            definition = await self._relay.database.read(self._definition, visit)
            drill = await self._drills.define(definition, visit.person.actor)
        except InputError as error:
            return await self.form(visit, by_field(error, _USUAL, ""))
        return visit.redirect(f"/drills/{drill['id']}", "The drill is defined. Nothing has been sent.")

    def _definition(self, connection: sa.Connection, visit: Visit) -> Definition:
        problems = []

        def duration(name: str) -> timedelta:
            try:
                return parse_duration(visit.text(name))
            except ValueError as error:
                problems.append(f"{name}: {error}")
                return timedelta()

        hazard = duration("hazard_duration")
        benchmark = None if visit.text("earlier") else duration("benchmark")
        notice = duration("notice") if visit.text("announced") else None
        everyone = visit.text("reach") == "all"
        lines = () if everyone else visit.text("communities").splitlines()
        names = tuple(dict.fromkeys(line.strip() for line in lines if line.strip()))
        if not (everyone or names):
            problems.append("communities: name at least one, or choose the whole roster")
        areas = (_whole_roster(connection),) if everyone else ()
        if areas and not areas[0].polygons:
            problems.append("the roster is empty, so a drill would reach nobody")
        template = self._templates.get(visit.text("template"))
        if template is None:
            problems.append("template: choose one from the list")
        if problems or template is None:
            raise InputError(*problems)
        in_use = [row for row in roster.all_communities(connection) if not row.retired] if everyone else []
        cap = self._cap(template, areas, after_communities(in_use) if in_use else AreaName(""))
        return Definition(visit.text("name"), cap, hazard, benchmark, names, notice, visit.text("zone"))

    def _cap(self, template: Template, areas: tuple[Area, ...], name: AreaName) -> bytes:
        hub, phrasebook = self._relay.settings.hub, self._relay.settings.phrasebook

        def named(language: str) -> tuple[Area, ...]:
            return tuple(replace(area, description=name.in_language(phrasebook, language)) for area in areas)

        spoken = [info for info in template.infos if best_language(hub.languages, [info.language])]
        alert = Alert(
            identifier="template",
            sender=hub.sender,
            sent=self._relay.clock.now().replace(microsecond=0),
            status=Status.EXERCISE,
            msg_type=MsgType.ALERT,
            scope=Scope.PUBLIC,
            infos=tuple(replace(info, areas=named(info.language)) for info in spoken or template.infos),
        )
        return write_alert(alert)


def _whole_roster(connection: sa.Connection) -> Area:
    """Each square degree that holds a community.

    Thousands of names would be in every message, and one box would go wrong across the 180th meridian.
    """
    corners = {
        (min(math.floor(latitude), 89), min(math.floor(longitude), 179))
        for _, latitude, longitude in roster.positions(connection)
    }
    squares = (
        Polygon.of([(y, x), (y, x + 1), (y + 1, x + 1), (y + 1, x), (y, x)]) for y, x in sorted(corners)
    )
    return Area("", tuple(squares))
