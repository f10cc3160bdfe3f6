"""The routes that issue alerts and tests, and show how they and the channels are doing."""

import asyncio
from collections.abc import Callable, Sequence
from typing import TypeVar

from aiohttp import web

from broker.estimates.dry_run import dry_run
from broker.issuing.cap_acks import ack_of_stored
from broker.issuing.service import Issuing
from broker.relay.intake import Result, Submission
from broker.relay.relay import Relay
from broker.roles import Role
from broker.store import events
from broker.store.events import DescribedEvent
from broker.store.relay import alerts
from broker.store.tables.relay import AlertRow
from broker.store.views import progress
from broker.store.views.progress import DescribedDelivery
from broker.web.access import Access
from broker.web.api import views
from broker.web.issuing import answer_to, cap_in
from broker.web.parameters import alert_named, whole_number
from broker.web.problems import Body, json_answer, json_body

_PAGE = 1000
_LONGEST_PAGE = 10_000


class DeviceTest(Body):
    address: str
    channel: str | None = None


Paged = TypeVar("Paged", bound=AlertRow | DescribedDelivery | DescribedEvent)


class AlertsApi:
    def __init__(self, relay: Relay, access: Access, issuing: Issuing) -> None:
        self._relay = relay
        self._database = relay.database
        self._access = access
        self._issuing = issuing
        self._planning = asyncio.Lock()  # one dry run at a time, so that they leave threads for sending

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/alerts", self.issue),
            web.post("/api/v1/plan", self.plan),
            web.get("/api/v1/alerts", self.latest),
            web.get("/api/v1/alerts/{id}", self.status),
            web.get("/api/v1/alerts/{id}/deliveries", self.deliveries),
            web.get("/api/v1/alerts/{id}/events", self.events),
            web.get("/api/v1/alerts/{id}/ack.xml", self.ack),
            web.post("/api/v1/tests", self.test),
            web.get("/api/v1/attention", self.attention),
            web.get("/api/v1/channels", self.channels),
        ]

    async def issue(self, request: web.Request) -> web.Response:
        """Issue a CAP alert."""
        caller = await self._access.require(request, Role.ISSUER, any_sender=True)
        cap = await cap_in(request, self._relay.settings)
        return answer_to(await self._issuing.issue(cap, caller.actor, caller.senders), self._relay.settings)

    async def plan(self, request: web.Request) -> web.Response:
        """Show what a CAP alert would send now, and to whom. Nothing is stored or sent."""
        caller = await self._access.require(request, Role.ISSUER, any_sender=True)
        relay, cap = self._relay, await cap_in(request, self._relay.settings)
        async with self._planning:
            checked = await self._issuing.check(cap, caller.senders)
            findings, alert = (*checked.reading.findings, *checked.findings), checked.reading.alert
            if alert is None or checked.refusal:
                return answer_to(Submission(Result.REFUSED, findings), relay.settings)
            run = await self._database.read(
                dry_run, relay.settings, relay.position_cache, alert, relay.clock.now(), checked.reading
            )
            return json_answer(await asyncio.to_thread(views.plan, run, findings))

    async def test(self, request: web.Request) -> web.Response:
        """Send a marked test to one device."""
        caller = await self._access.require(request, Role.ISSUER)
        asked = await json_body(request, DeviceTest)
        return json_answer(
            {"id": await self._relay.test_device(asked.address, asked.channel, caller.actor)}, 201
        )

    async def _alert(self, request: web.Request) -> AlertRow:
        await self._access.require(request)
        return await alert_named(self._relay, request.match_info["id"])

    async def latest(self, request: web.Request) -> web.Response:
        """List alerts, newest first."""
        await self._access.require(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(alerts.latest, limit + 1, cursor or None)
        now = self._relay.clock.now()
        return self._page(request, rows, limit, lambda row: views.summary(row, now))

    async def status(self, request: web.Request) -> web.Response:
        """Show an alert's state, and how far each community has got."""
        alert = await self._alert(request)
        return json_answer(await self._database.read(views.status, alert, self._relay.clock.now()))

    async def deliveries(self, request: web.Request) -> web.Response:
        """List an alert's deliveries."""
        alert = await self._alert(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(progress.deliveries, alert.id, cursor, limit + 1)
        return self._page(request, rows, limit, lambda row: views.delivery(alert, row))

    async def events(self, request: web.Request) -> web.Response:
        """List an alert's events, oldest first."""
        alert = await self._alert(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(events.of_alert, alert.id, cursor, limit + 1)
        return self._page(request, rows, limit, views.event)

    async def ack(self, request: web.Request) -> web.Response:
        """Make a signed CAP Ack for the alert's sender, with a note on how far it has got."""
        alert = await self._alert(request)
        sender, now = self._relay.settings.hub.sender, self._relay.clock.now()
        ack = await self._database.read(ack_of_stored, alert, sender, now)
        cap = await asyncio.to_thread(self._issuing.author.write, ack)
        return web.Response(
            body=cap, content_type="application/cap+xml", headers={"Cache-Control": "no-store"}
        )

    async def attention(self, request: web.Request) -> web.Response:
        """List the attention items, newest first."""
        await self._access.require(request)
        cursor, limit = _paging(request)
        rows = await self._database.read(events.for_attention, limit + 1, before=cursor or None)
        return self._page(request, rows, limit, views.event)

    async def channels(self, request: web.Request) -> web.Response:
        """Show the health of each channel and route."""
        await self._access.require(request)
        return json_answer(
            {"channels": [views.channel(dispatcher) for dispatcher in self._relay.dispatchers.values()]}
        )

    def _page(
        self,
        request: web.Request,
        rows: Sequence[Paged],
        limit: int,
        view: Callable[[Paged], views.Json],
    ) -> web.Response:
        """`next` is the URL of the following page, or null."""
        following = None
        if len(rows) > limit:
            path = request.rel_url.update_query(cursor=rows[limit - 1].id)
            following = f"{self._relay.settings.hub.public_url}{path}"
        return json_answer({"items": [view(row) for row in rows[:limit]], "next": following})


def _paging(request: web.Request) -> tuple[int, int]:
    def number(name: str, default: int) -> int:
        return whole_number(request.query.get(name, str(default)), name, digits=18)

    return number("cursor", 0), min(max(number("limit", _PAGE), 1), _LONGEST_PAGE)
