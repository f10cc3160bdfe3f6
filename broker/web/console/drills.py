"""The drills: listed, run, scheduled and closed."""

from collections.abc import Awaitable
from datetime import datetime

from aiohttp import web

from broker.cap.model import Status
from broker.drills.schedule import time_zone
from broker.drills.service import Drills, Json, NoSuchDrill, NotAllowed
from broker.errors import InputError
from broker.roles import Role
from broker.store.drills.drills import UNDER_WAY, RunState
from broker.store.relay import alerts
from broker.web.console.frame import Console, Visit
from broker.web.console.mistakes import by_field
from broker.web.problems import Problem

_RECENT_ALERTS = 100  # among which incidents are offered for a report; the board links to any other's
_SCHEDULE = ("repeat", "at", "cron", "zone")


class DrillPages:
    def __init__(self, console: Console, drills: Drills) -> None:
        self._console = console
        self._drills = drills

    def routes(self) -> list[web.RouteDef]:
        get, post, one = self._console.get, self._console.post, "/drills/{id:[0-9a-f]+}"
        return [
            get("/drills", self.listing),
            get(one, self.show),
            post(f"{one}/run", self.run, Role.ISSUER),
            post(f"{one}/schedule", self.schedule, Role.ISSUER),
            post(f"{one}/close", self.close, Role.ISSUER, Role.EVALUATOR),
        ]

    async def listing(self, visit: Visit) -> web.Response:
        drills = await self._drills.every(_role(visit))
        runs = {run["alert"] for drill in drills for run in drill["runs"]}
        incidents = [
            row
            for row in await self._console.relay.database.read(alerts.latest, _RECENT_ALERTS)
            if row.public_id == row.incident_id
            and row.public_id not in runs
            and row.status in (Status.ACTUAL, Status.EXERCISE)
        ]
        return await visit.page(
            "console/drills.html", drills=drills, incidents=incidents, under_way=UNDER_WAY
        )

    async def show(self, visit: Visit, problems: dict[str, str] | None = None) -> web.Response:
        drill = await _known(self._drills.show(visit.request.match_info["id"], _role(visit)))
        typed = {name: visit.text(name) for name in _SCHEDULE} if problems else _schedule_of(drill)
        return await visit.page(
            "console/drills_drill.html",
            422 if problems else 200,
            drill=drill,
            typed=typed,
            problems=problems or {},
            under_way=UNDER_WAY,
            may_send=visit.person.may(Role.ISSUER if drill["announced"] else Role.ADMIN),
        )

    async def run(self, visit: Visit) -> web.Response:
        key = visit.request.match_info["id"]
        run = await _known(self._drills.run(key, visit.person.actor, _role(visit)))
        if run["alert"]:
            return visit.redirect(f"/alerts/{run['alert']}", "The drill has started.")
        waits = run["state"] == RunState.PLANNED
        return visit.redirect(f"/drills/{key}", "The drill starts once its notice has run." if waits else "")

    async def close(self, visit: Visit) -> web.Response:
        key = visit.request.match_info["id"]
        try:
            run = await _known(self._drills.close(key, visit.person.actor, _role(visit)))
        except InputError as error:
            raise Problem(409, f"{error}. To call off a scheduled run, change the schedule.") from None
        return visit.redirect(
            f"/drills/{key}", f"The run is {'closed' if run['started_at'] else 'called off'}."
        )

    async def schedule(self, visit: Visit) -> web.Response:
        key, repeat = visit.request.match_info["id"], visit.text("repeat")
        if repeat not in ("never", "once", "cron"):
            raise Problem(400, "Choose when the drill is to run.")
        try:
            await _known(
                self._drills.schedule(
                    key,
                    visit.person.actor,
                    _role(visit),
                    at=_time(visit.text("at")) if repeat == "once" else None,
                    cron=visit.text("cron") if repeat == "cron" else None,
                    zone=visit.text("zone"),
                )
            )
        except InputError as error:
            return await self.show(visit, by_field(error, _SCHEDULE, ""))
        return visit.redirect(f"/drills/{key}", "The schedule is saved.")


def _role(visit: Visit) -> Role:
    """Of a person's roles, the one that may know most."""
    ranked = (Role.ADMIN, Role.EVALUATOR, Role.ISSUER)
    return next((role for role in ranked if role in visit.person.roles), Role.APPROVER)


async def _known(view: Awaitable[Json]) -> Json:
    try:
        return await view
    except NoSuchDrill:
        raise Problem(404, "There is no such drill.") from None
    except NotAllowed:
        raise Problem(403, "Only an admin may run or schedule an unannounced drill.") from None


def _time(written: str) -> datetime:
    try:
        return datetime.fromisoformat(written)
    except ValueError:
        raise InputError("at: give a date and a time, such as 2030-01-31 10:00") from None


def _schedule_of(drill: Json) -> dict[str, str]:
    due = None if drill["cron"] else drill["next_at"]
    return {
        "repeat": "cron" if drill["cron"] else "once" if due else "never",
        "at": f"{due.astimezone(time_zone(drill['zone'])):%Y-%m-%dT%H:%M}" if due else "",
        "cron": drill["cron"] or "",
        "zone": drill["zone"],
    }
