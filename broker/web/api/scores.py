"""The routes that observe, score and report on any incident."""

from dataclasses import asdict
from typing import Literal

from aiohttp import web
from pydantic import StrictBool, StrictFloat

from broker.drills.entries import Entry
from broker.drills.evaluation import Evaluation
from broker.drills.facts import FACTS
from broker.drills.scored import EARLIER, Asked, Format
from broker.errors import InputError
from broker.relay.relay import Relay
from broker.roles import Role
from broker.store.relay import alerts
from broker.web.access import Access
from broker.web.parameters import duration_in
from broker.web.problems import Body, Problem, json_answer, json_body

_LARGEST_SHEET = 100_000_000  # bytes; `tocsin drill import` takes any size
_TYPES = {Format.HTML: "text/html", Format.CSV: "text/csv", Format.JSON: "application/json"}
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
}


class Observation(Body):
    subject: str | None = None
    community: str | None = None
    channel: str | None = None
    address: str | None = None
    received: StrictBool | None = None
    minutes: StrictFloat | Literal["never"] | None = None
    acknowledged: StrictFloat | Literal["never"] | None = None
    signal_bars: StrictFloat | None = None
    model: str | None = None
    failure: str | None = None
    note: str = ""


class Observations(Body):
    observations: list[Observation]


class ScoresApi:
    def __init__(self, relay: Relay, access: Access, evaluation: Evaluation) -> None:
        self._database = relay.database
        self._access = access
        self._evaluation = evaluation

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/alerts/{id}/scores", self.scores),
            web.get("/api/v1/alerts/{id}/report", self.report),
            web.get("/api/v1/alerts/{id}/observations", self.observations),
            web.post("/api/v1/alerts/{id}/observations", self.observe),
            web.get("/api/v1/alerts/{id}/sheet", self.sheet),
            web.post("/api/v1/alerts/{id}/sheet", self.import_sheet),
        ]

    async def _incident(self, request: web.Request, *roles: Role) -> tuple[str, str]:
        """The alert's id, and the caller as an actor."""
        caller = await self._access.require(request, *roles)
        alert = await self._database.read(alerts.by_public_id, request.match_info["id"])
        if alert is None:
            raise Problem(404, f'There is no alert with the id "{request.match_info["id"]}".')
        return alert.public_id, caller.actor

    async def scores(self, request: web.Request) -> web.Response:
        """Give R and G for each channel in an alert's incident."""
        alert_id, _ = await self._incident(request)
        try:
            return json_answer(await self._evaluation.scores(alert_id, _asked(request)))
        except InputError as error:
            raise Problem(400, str(error)) from None

    async def report(self, request: web.Request) -> web.Response:
        """Give the incident's report as HTML, CSV or JSON."""
        alert_id, _ = await self._incident(request, Role.EVALUATOR)
        written = request.query.get("format", Format.HTML)
        if written not in list(Format):
            raise Problem(400, f'format must be html, csv or json, not "{written}".')
        form = Format(written)
        try:
            body = await self._evaluation.report(alert_id, _asked(request), form)
        except InputError as error:
            raise Problem(400, str(error)) from None
        return _document(body, form, f"report-{alert_id}")

    async def observations(self, request: web.Request) -> web.Response:
        """Give what is known of each community and device, with its sources, and every entry."""
        alert_id, _ = await self._incident(request, Role.EVALUATOR)
        return _document(await self._evaluation.observations(alert_id), Format.JSON, f"observed-{alert_id}")

    async def observe(self, request: web.Request) -> web.Response:
        """Add evaluators' observations: all of them, or none."""
        alert_id, actor = await self._incident(request, Role.EVALUATOR)
        given = [
            Entry(
                {name: getattr(one, name) for name in FACTS if name in one.model_fields_set},
                one.community,
                one.channel,
                one.address,
                one.subject,
                one.note,
            )
            for one in (await json_body(request, Observations)).observations
        ]
        return json_answer(asdict(await self._evaluation.enter(alert_id, given, actor)))

    async def sheet(self, request: web.Request) -> web.Response:
        """Give the pre-filled sheet for the field, as CSV."""
        alert_id, _ = await self._incident(request, Role.EVALUATOR)
        return _document(await self._evaluation.sheet(alert_id), Format.CSV, f"sheet-{alert_id}")

    async def import_sheet(self, request: web.Request) -> web.Response:
        """Add what was changed on a sheet, whose file is the body: all of it, or none."""
        alert_id, actor = await self._incident(request, Role.EVALUATOR)
        dry_run = request.query.get("dry_run", "false")
        if dry_run not in ("true", "false"):
            raise Problem(400, f'dry_run must be true or false, not "{dry_run}".')
        added = await self._evaluation.import_sheet(
            alert_id,
            await request.clone(client_max_size=_LARGEST_SHEET).read(),
            request.query.get("name", "the sheet"),
            actor,
            encoding=request.query.get("encoding"),
            dry_run=dry_run == "true",
        )
        return json_answer(asdict(added))


def _document(body: bytes, form: Format, name: str) -> web.Response:
    shown = "attachment" if form is Format.CSV else "inline"
    headers = _HEADERS | {"Content-Disposition": f'{shown}; filename="{name}.{form}"'}
    return web.Response(body=body, content_type=_TYPES[form], charset="utf-8", headers=headers)


def _asked(request: web.Request) -> Asked:
    query = request.query

    def amount(name: str, written: str) -> float:
        try:
            return float(written)
        except ValueError:
            raise Problem(
                400, f'{name}: "{written}" is not a sum; write price=MOP:50 and budget=900.'
            ) from None

    priced = [price.rpartition(":") for price in query.getall("price", ())]
    return Asked(
        duration_in(request, "hazard_duration"),
        EARLIER if query.get("benchmark") == EARLIER else duration_in(request, "benchmark"),
        query.get("title"),
        prices={model: amount("price", written) for model, _, written in priced} or None,
        budget=amount("budget", query["budget"]) if "budget" in query else None,
        without=query.getall("without", []),
    )
