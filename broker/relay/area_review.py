"""Asks each area channel what it makes of a stored alert, so that the issuer hears of it (rule 14).

This runs after the commit, so the alert is already on its way on every channel.
"""

import asyncio
from collections.abc import Mapping, Sequence
from datetime import datetime

import sqlalchemy as sa
import structlog

from broker.cap.findings import Finding, Level
from broker.channel import Message, Review
from broker.relay.dispatch.dispatcher import Dispatcher
from broker.relay.services import Services
from broker.store import events
from broker.store.events import RELAY, Kind
from broker.store.relay import alerts, area_deliveries, deliveries, outgoing
from broker.store.relay.states import AlertState

log = structlog.get_logger()


async def review_areas(
    services: Services, dispatchers: Mapping[str, Dispatcher], public_id: str, line: int
) -> list[Finding]:
    """Asks the area channels about an alert, and returns the findings that this adds to its own."""
    if not any(dispatcher.channel.abilities.area for dispatcher in dispatchers.values()):
        return []
    rows = await services.database.read(_area_deliveries, public_id)
    if not rows:
        return []
    messages = [delivery.message for delivery in await services.messages.deliveries(list(rows.values()))]
    reviews = await asyncio.gather(*map(_review, (dispatchers[name] for name in rows), messages))
    findings = [
        Finding(Level.WARNING, code, line, f"{name}: {text}")
        for name, review in zip(rows, reviews, strict=True)
        for code, text in review.concerns
    ]
    empty = [name for name, review in zip(rows, reviews, strict=True) if not review.reaches_anyone]
    if not (findings or empty):
        return []
    return await services.database.write(_record, services.clock.now(), public_id, findings, empty, line)


def _area_deliveries(connection: sa.Connection, public_id: str) -> dict[str, outgoing.Outgoing]:
    alert = alerts.by_public_id(connection, public_id)
    rows = area_deliveries.for_alerts(connection, [alert.id] if alert else [])
    return {row.channel: described for row in rows if (described := outgoing.by_id(connection, row.id))}


async def _review(dispatcher: Dispatcher, message: Message) -> Review:
    try:
        async with asyncio.timeout(dispatcher.channel.settings.timeout.total_seconds()):
            return await dispatcher.routes[0].adapter.review(message)
    except Exception:
        log.exception("an adapter could not review an alert", channel=dispatcher.channel.name)
        return Review()


def _record(
    connection: sa.Connection,
    now: datetime,
    public_id: str,
    found: Sequence[Finding],
    empty: list[str],
    line: int,
) -> list[Finding]:
    alert = alerts.by_public_id(connection, public_id)
    assert alert is not None
    findings, state = list(found), AlertState(alert.state)
    if state is AlertState.ACTIVE and deliveries.channels_of(connection, alert.id).keys() <= set(empty):
        message = "This alert reaches nobody: its area has no rostered device, and no broadcast covers it."
        findings.append(Finding(Level.ERROR, "reaches-nobody", line, message))
        state = AlertState.NOBODY
    for finding in findings:
        events.append(
            connection, now, RELAY, Kind.FINDING, finding.message, attention=True, alert_id=alert.id
        )
    alerts.conclude(connection, alert.id, state, findings)
    return findings
