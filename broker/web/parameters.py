"""What a request's path and query name, or else the problem with them."""

from datetime import timedelta

from aiohttp import web

from broker.durations import parse_duration
from broker.relay.relay import Relay
from broker.store.relay import alerts
from broker.store.rows import storable
from broker.store.tables.relay import AlertRow
from broker.web.problems import Problem


async def alert_named(relay: Relay, public_id: str) -> AlertRow:
    alert = await relay.database.read(alerts.by_public_id, storable(public_id))
    if alert is None:
        raise Problem(404, f'There is no alert with the id "{public_id}".')
    return alert


def whole_number(text: str, name: str, digits: int = 9) -> int:
    if not (text.isdecimal() and len(text) <= digits):
        raise Problem(400, f'{name} must be a whole number, not "{text[:40]}".')
    return int(text)


def duration_in(request: web.Request, name: str) -> timedelta | None:
    try:
        return parse_duration(request.query[name]) if name in request.query else None
    except ValueError as error:
        raise Problem(400, f"{name}: {error}.") from None
