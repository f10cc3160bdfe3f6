"""The review that author and approver both see. Its slow parts are fetched apart, to hold up nothing."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import timedelta
from functools import cache
from typing import Any

import sqlalchemy as sa
from aiohttp import web

from broker.cap.model import Alert, MsgType, Status
from broker.durations import format_duration
from broker.errors import InputError
from broker.estimates import channel_load
from broker.estimates.examples import of_dry_run
from broker.estimates.preview import Preview, preview
from broker.estimates.time_to_warn import Forecast, forecast
from broker.languages import language_of
from broker.relay.planning.coverage import ground
from broker.web.console.effects import effects_of
from broker.web.console.frame import Console, Visit
from broker.web.console.maps import drawable
from broker.web.problems import Problem, json_answer

UNCONFIRMED = "Nothing was sent. Tick the box to confirm that this alert is real."


def is_confirmed(visit: Visit, status: str) -> bool:
    return status != Status.ACTUAL or visit.text("confirm") == "real"


@cache
def language_name(tag: str) -> str:
    from babel import Locale

    return str(Locale("en").languages.get(language_of(tag), tag))


def _span(seconds: float) -> str:
    return format_duration(timedelta(seconds=max(1, seconds)))


class Review:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        # One of each at a time, so that reloads cannot take all the threads, which sending needs too.
        self._turns = {part: asyncio.Lock() for part in ("area", "time", "cells")}

    async def values(self, alert: Alert, cap: bytes) -> dict[str, Any]:
        """For the macros of `compose_parts.html`."""
        relay = self._relay
        effects = await relay.database.read(effects_of, relay, alert)
        reach = effects["reach"]
        channels: dict[str, list[Preview]] = defaultdict(list)
        planned = await relay.database.read(of_dry_run, reach.run)
        for one in await asyncio.to_thread(preview, relay.settings, alert, cap, planned):
            channels[one.channel].append(one)
        written = {language_of(info.language) for info in alert.infos}
        return effects | {
            "alert": alert,
            "marks": {path: [one.community.id for one in group] for path, group in reach.paths.items()},
            "channels": channels,
            "unwritten": [
                tag for tag in relay.settings.hub.languages if written and language_of(tag) not in written
            ],
            "has_cells": self._console.issuing.cells.available,
            "language_name": language_name,
            "span": _span,
        }

    async def part(self, visit: Visit, load: Callable[[], Awaitable[tuple[Alert, bytes]]]) -> web.Response:
        part, database = visit.request.match_info["part"], self._relay.database
        if part not in self._turns:
            raise Problem(404, "There is nothing at this address.")
        values: dict[str, Any] = {"part": part, "span": _span, "problem": ""}
        async with self._turns[part]:
            alert, cap = await load()
            if part == "area":
                return json_answer(await database.read(_area, alert))
            try:
                if part == "time":
                    values["forecast"] = await database.read(self._forecast, alert, cap)
                else:
                    values["cells"] = (
                        await asyncio.to_thread(self._console.issuing.cells.estimate, alert)
                    ).summary()
            except InputError as error:
                values["problem"] = str(error)
        return self._console.page(visit.request, "console/compose_estimate.html", **values)

    def _forecast(self, connection: sa.Connection, alert: Alert, cap: bytes) -> Forecast:
        if alert.msg_type is MsgType.CANCEL or not (
            alert.addresses or any(info.areas for info in alert.infos)
        ):
            raise InputError("it has no area of its own, and goes wherever the warning went.")
        settings = self._relay.settings
        return forecast(
            connection,
            settings,
            channel_load.of_alert(connection, settings, self._relay.position_cache, alert, cap),
        )


def _area(connection: sa.Connection, alert: Alert) -> dict[str, Any]:
    distinct = {tuple(replace(area, description="") for area in info.areas): info for info in alert.infos}
    grounds = [ground(connection, info) for areas, info in distinct.items() if areas]
    return drawable(grounds, [{}] * len(grounds))
