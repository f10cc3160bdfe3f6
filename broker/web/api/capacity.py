"""The routes under `/api/v1/capacity`."""

import asyncio
from dataclasses import asdict
from datetime import timedelta

from aiohttp import web

from broker.cap.read import read_alert
from broker.estimates import channel_load
from broker.estimates.time_to_warn import forecast
from broker.estimates.traffic import PERIOD, traffic
from broker.relay.relay import Relay
from broker.web.access import Access
from broker.web.issuing import accepted, cap_in
from broker.web.parameters import duration_in
from broker.web.problems import Problem, json_answer


class CapacityApi:
    def __init__(self, relay: Relay, access: Access) -> None:
        self._relay = relay
        self._access = access

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/capacity", self.capacity),
            web.post("/api/v1/capacity/forecast", self.forecast),
        ]

    async def capacity(self, request: web.Request) -> web.Response:
        """Each channel's busy hour and queue waits, and the time to warn the whole roster."""
        await self._access.require(request)
        read, settings = self._relay.database.read, self._relay.settings
        since = self._relay.clock.now() - (_period(request, "since") or PERIOD)
        deadline = _period(request, "deadline")
        asked = await read(channel_load.of_roster, settings, _all_steps(request))
        return json_answer(
            {
                "traffic": [asdict(one) for one in await read(traffic, settings, since)],
                "forecast": asdict(await read(forecast, settings, asked, deadline)),
            }
        )

    async def forecast(self, request: web.Request) -> web.Response:
        """The time to warn everyone that the CAP alert in the body covers. Nothing is sent."""
        await self._access.require(request)
        read, settings = self._relay.database.read, self._relay.settings
        deadline, all_steps, limits = _period(request, "deadline"), _all_steps(request), settings.limits
        cap = await cap_in(request, settings)
        reading = await asyncio.to_thread(
            read_alert, cap, max_bytes=limits.alert_bytes, max_points=limits.alert_points
        )
        asked = await read(
            channel_load.of_alert, settings, self._relay.position_cache, accepted(reading), cap, all_steps
        )
        return json_answer(asdict(await read(forecast, settings, asked, deadline)))


def _period(request: web.Request, name: str) -> timedelta | None:
    period = duration_in(request, name)
    if period == timedelta():
        raise Problem(400, f"{name} must be longer than zero.")
    return period


def _all_steps(request: web.Request) -> bool:
    asked = request.query.get("all_steps", "false")
    if asked not in ("true", "false"):
        raise Problem(400, f'all_steps must be true or false, not "{asked}".')
    return asked == "true"
