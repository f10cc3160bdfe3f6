"""Any incident's report, its field sheet, and what was observed."""

import asyncio
import json
from functools import partial
from typing import Any
from urllib.parse import urlencode

import sqlalchemy as sa
from aiohttp import web

from broker.drills.evaluation import Added, Evaluation
from broker.drills.facts import FACTS, cell
from broker.drills.scored import EARLIER, Asked, Format
from broker.durations import duration_of
from broker.errors import InputError
from broker.roles import Role
from broker.store.drills import drills
from broker.store.drills.drills import Run
from broker.store.relay import alerts
from broker.store.roster.roster import fold
from broker.store.rows import storable
from broker.store.tables.relay import AlertRow
from broker.web.console.downloads import download
from broker.web.console.frame import Console, Visit
from broker.web.console.mistakes import by_field
from broker.web.console.paging import PAGE_SIZE, Paging, searched
from broker.web.pages import page
from broker.web.parameters import alert_named

USUAL_HAZARD = "90m"
_TIMES = ("hazard_duration", "benchmark")


class ReportPages:
    def __init__(self, console: Console, evaluation: Evaluation) -> None:
        self._console = console
        self._relay = console.relay
        self._evaluation = evaluation

    def routes(self) -> list[web.RouteDef]:
        get, one = self._console.get, "/drills/report/{id}"
        return [
            get(one, self.report, Role.EVALUATOR),
            get(f"{one}/report.csv", partial(self.report, form=Format.CSV), Role.EVALUATOR),
            get(f"{one}/report.json", partial(self.report, form=Format.JSON), Role.EVALUATOR),
            get(f"{one}/sheet.csv", self.sheet, Role.EVALUATOR),
            get(f"{one}/observations", self.observations, Role.EVALUATOR),
            self._console.post(f"{one}/observations", self.import_sheet, Role.EVALUATOR),
        ]

    async def _alert(self, visit: Visit) -> AlertRow:
        return await alert_named(self._relay, visit.request.match_info["id"])

    async def report(self, visit: Visit, form: Format = Format.HTML) -> web.Response:
        alert, typed = await self._alert(visit), _times(visit)
        if "hazard_duration" not in typed and not await self._relay.database.read(_run_of, alert):
            return await self._ask(visit, alert, {})
        try:
            body = await self._evaluation.report(alert.public_id, _asked(typed), form)
        except InputError as error:
            return await self._ask(visit, alert, by_field(error, _TIMES, "hazard_duration"))
        if form is not Format.HTML:
            return download(f"report-{alert.public_id}.{form}", body)
        # The report has its style inline. `page` gives a policy that allows that, and no script at all.
        values = {"base": self._console.base, "alert": alert, "typed": typed, "times": urlencode(typed)}
        response = page("console/drills_report_bar.html", **values)
        response.body = body.replace(b"<body>", f"<body>{response.text}".encode(), 1)
        return response

    async def _ask(self, visit: Visit, alert: AlertRow, problems: dict[str, str]) -> web.Response:
        typed = {"hazard_duration": USUAL_HAZARD, "benchmark": ""} | _times(visit)
        status = 422 if problems else 200
        return await visit.page(
            "console/drills_ask.html", status, alert=alert, typed=typed, problems=problems
        )

    async def sheet(self, visit: Visit) -> web.Response:
        alert_id = (await self._alert(visit)).public_id
        return download(f"sheet-{alert_id}.csv", await self._evaluation.sheet(alert_id))

    async def observations(
        self, visit: Visit, added: Added | None = None, problems: tuple[str, ...] = ()
    ) -> web.Response:
        alert = await self._alert(visit)
        listed = await self._evaluation.observations(alert.public_id)
        return await visit.page(
            "console/drills_observations.html",
            422 if problems else 200,
            alert=alert,
            run=await self._relay.database.read(_run_of, alert),
            typed=_times(visit),
            added=added,
            only_checked=bool(visit.text("check")),
            encoding=visit.text("encoding"),
            problems=problems,
            facts=FACTS,
            cell=cell,
            **await asyncio.to_thread(_page_of, listed, visit.request),
        )

    async def import_sheet(self, visit: Visit) -> web.Response:
        """Sending it twice does no harm: a cell that is already entered is not entered again."""
        alert, file = await self._alert(visit), visit.form.get("file")
        if not isinstance(file, web.FileField):
            return await self.observations(visit, problems=("Choose a file.",))
        try:
            added = await self._evaluation.import_sheet(
                alert.public_id,
                await asyncio.to_thread(file.file.read),
                storable(file.filename),
                visit.person.actor,
                encoding=visit.text("encoding") or None,
                dry_run=bool(visit.text("check")),
            )
        except InputError as error:
            return await self.observations(visit, problems=error.problems)
        return await self.observations(visit, added)


def _run_of(connection: sa.Connection, alert: AlertRow) -> Run | None:
    return drills.run_among(connection, [row.id for row in alerts.in_incident_of(connection, alert.id)])


def _times(visit: Visit) -> dict[str, str]:
    return {name: written for name in _TIMES if (written := searched(visit.request, name))}


def _asked(typed: dict[str, str]) -> Asked:
    times: dict[str, Any] = {}
    for name, written in typed.items():
        times[name] = EARLIER if (name, written) == ("benchmark", EARLIER) else duration_of(name, written)
    return Asked(**times)


def _page_of(listed: bytes, request: web.Request) -> dict[str, Any]:
    # With a hook the decoder runs Python now and then, which lets the relay have the interpreter.
    observed = json.loads(listed, object_hook=lambda found: found)
    words = searched(request)
    folded = fold(words)
    subjects = [subject for subject in observed["subjects"] if folded in fold(subject["community"])]
    paging = Paging.of(request, len(subjects))
    shown = {s["subject"]: s | {"entries": []} for s in subjects[paging.skip : paging.skip + PAGE_SIZE]}
    for entry in observed["entries"]:
        if entry["subject"] in shown:
            shown[entry["subject"]]["entries"].append(entry)
    return {"subjects": shown.values(), "suspended": observed["suspended"], "paging": paging, "words": words}
