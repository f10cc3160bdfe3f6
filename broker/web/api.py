"""The routes under `/api/v1`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from datetime import timedelta

from aiohttp import web

from broker.drills.observe import score_incident
from broker.durations import parse_duration
from broker.relay.intake import Result
from broker.relay.relay import Relay
from broker.roles import Role
from broker.scoring.catalogue import Model
from broker.store import alerts, events, progress
from broker.store.rows import Row
from broker.web import views
from broker.web.access import Access
from broker.web.problems import Body, Problem, json_answer, json_body

_PAGE = 1000
_LONGEST_PAGE = 10_000


class DeviceTest(Body):
    address: str
    channel: str | None = None


class Api:
    def __init__(self, relay: Relay, access: Access, catalogue: Mapping[str, Model]) -> None:
        self._relay = relay
        self._database = relay.database
        self._access = access
        self._catalogue = catalogue

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/alerts", self.issue),
            web.get("/api/v1/alerts", self.latest),
            web.get("/api/v1/alerts/{id}", self.status),
            web.get("/api/v1/alerts/{id}/deliveries", self.deliveries),
            web.get("/api/v1/alerts/{id}/events", self.events),
            web.get("/api/v1/alerts/{id}/scores", self.scores),
            web.post("/api/v1/tests", self.test),
            web.get("/api/v1/attention", self.attention),
            web.get("/api/v1/channels", self.channels),
        ]

    async def issue(self, request: web.Request) -> web.Response:
        caller = await self._access.require(request, Role.ISSUER)
        submission = await self._relay.submit(await self._cap(request), caller.actor)
        findings = [asdict(finding) for finding in submission.findings]
        if submission.result is Result.REFUSED:
            raise Problem(422, "The alert was refused; its findings say why.", findings=findings)
        if submission.result is Result.CONFLICT:
            raise Problem(409, submission.findings[0].message, id=submission.id, findings=findings)
        duplicate = submission.result is Result.DUPLICATE
        response = json_answer(
            {"id": submission.id, "duplicate": duplicate, "findings": findings}, 200 if duplicate else 201
        )
        response.headers["Location"] = f"{self._relay.settings.hub.public_url}/api/v1/alerts/{submission.id}"
        return response

    async def test(self, request: web.Request) -> web.Response:
        caller = await self._access.require(request, Role.ISSUER)
        asked = await json_body(request, DeviceTest)
        return json_answer(
            {"id": await self._relay.test_device(asked.address, asked.channel, caller.actor)}, 201
        )

    async def _cap(self, request: web.Request) -> bytes:
        """The body, whatever its content type claims: curl's default is a form."""
        limit = self._relay.settings.limits.alert_bytes
        body = bytearray()
        if (request.content_length or 0) <= limit:
            while len(body) <= limit and (chunk := await request.content.readany()):
                body += chunk
            if len(body) <= limit:
                return bytes(body)
        raise Problem(413, f"An alert may be at most {limit:,} bytes (limits.alert_bytes).")

    async def _alert(self, request: web.Request) -> Row:
        await self._access.require(request)
        alert = await self._database.read(alerts.by_public_id, request.match_info["id"])
        if alert is None:
            raise Problem(404, f'There is no alert with the id "{request.match_info["id"]}".')
        return alert

    async def latest(self, request: web.Request) -> web.Response:
        await self._access.require(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(alerts.latest, limit + 1, cursor or None)
        now = self._relay.clock.now()
        return self._page(request, rows, limit, lambda row: views.summary(row, now))

    async def status(self, request: web.Request) -> web.Response:
        alert = await self._alert(request)
        return json_answer(await self._database.read(views.status, alert, self._relay.clock.now()))

    async def deliveries(self, request: web.Request) -> web.Response:
        alert = await self._alert(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(progress.deliveries, alert.id, cursor, limit + 1)
        return self._page(request, rows, limit, lambda row: views.delivery(alert, row))

    async def events(self, request: web.Request) -> web.Response:
        alert = await self._alert(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(events.of_alert, alert.id, cursor, limit + 1)
        return self._page(request, rows, limit, views.event)

    async def attention(self, request: web.Request) -> web.Response:
        await self._access.require(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(events.for_attention, limit + 1, before=cursor or None)
        return self._page(request, rows, limit, views.event)

    async def scores(self, request: web.Request) -> web.Response:
        alert = await self._alert(request)
        hazard_duration = _duration(request, "hazard_duration")
        if not hazard_duration:
            raise Problem(400, "hazard_duration is needed, and must be more than zero; such as 90m.")
        scores = await self._database.read(
            score_incident,
            self._relay.settings,
            self._catalogue,
            alert.incident_id,
            self._relay.clock.now(),
            hazard_duration,
            _duration(request, "benchmark"),
        )
        return json_answer(scores)

    async def channels(self, request: web.Request) -> web.Response:
        await self._access.require(request)
        return json_answer({"channels": [views.channel(lane) for lane in self._relay.lanes.values()]})

    def _page(
        self, request: web.Request, rows: Sequence[Row], limit: int, view: Callable[[Row], views.Json]
    ) -> web.Response:
        """`next` is the URL of the following page, or null."""
        following = None
        if len(rows) > limit:
            path = request.rel_url.update_query(cursor=rows[limit - 1].id)
            following = f"{self._relay.settings.hub.public_url}{path}"
        return json_answer({"items": [view(row) for row in rows[:limit]], "next": following})


def _paging(request: web.Request) -> tuple[int, int]:
    def number(name: str, default: int) -> int:
        text = request.query.get(name, str(default))
        if not (text.isdecimal() and len(text) < 19):
            raise Problem(400, f'{name} must be a whole number, not "{text}".')
        return int(text)

    return number("cursor", 0), min(max(number("limit", _PAGE), 1), _LONGEST_PAGE)


def _duration(request: web.Request, name: str) -> timedelta:
    try:
        return parse_duration(request.query.get(name, "0"))
    except ValueError as error:
        raise Problem(400, f"{name}: {error}.") from None
