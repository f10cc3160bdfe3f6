"""Stores an alert and plans its fan-out in one transaction (rules 1, 5, 6, 8, 10 and 14)."""

import sys
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa

from broker.cap.findings import Finding, Level
from broker.cap.model import Alert, MsgType, Status
from broker.cap.read import Reading, read_alert
from broker.relay import incidents
from broker.relay.concerns import Concerns
from broker.relay.coverage import Coverage, cover
from broker.relay.meaning import Meaning
from broker.relay.plan import plan
from broker.settings import Settings
from broker.store import alerts, deliveries, events
from broker.store.events import RELAY, Kind
from broker.store.rows import Row
from broker.store.states import AlertState

_RESPONSES = {MsgType.ACK: Kind.CAP_ACK, MsgType.ERROR: Kind.CAP_ERROR}


class Result(StrEnum):
    STORED = "stored"
    DUPLICATE = "duplicate"
    CONFLICT = "conflict"
    REFUSED = "refused"


@dataclass(frozen=True)
class Submission:
    result: Result
    findings: tuple[Finding, ...]
    id: str | None = None
    rearranged_incident: bool = False  # what is known of other alerts may be out of date


def reread(cap: bytes) -> Alert:
    """A stored alert. It was accepted once, so today's limits do not apply to it."""
    alert = read_alert(cap, max_bytes=sys.maxsize, max_points=sys.maxsize).alert
    assert alert is not None
    return alert


def take_in(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    actor: str,
    cap: bytes,
    reading: Reading,
    coverage: Coverage,
) -> Submission:
    alert = reading.alert
    assert alert is not None
    if stored := alerts.by_key(connection, alert.key):
        return _repeat(connection, now, actor, stored, cap, reading)

    meaning = Meaning(alert, coverage, now, settings.limits.alert_life)
    relayed = alert.status in (Status.ACTUAL, Status.EXERCISE) and alert.msg_type not in _RESPONSES
    public_id = alerts.new_public_id()
    row = alerts.add(
        connection,
        alert,
        cap,
        public_id,
        now,
        by_operator=alert.sender == settings.hub.sender,
        expires_at=meaning.expires,
        state=AlertState.STORED,
        reply_code=alerts.free_reply_code(connection, now) if relayed else None,
    )
    events.append(connection, now, actor, Kind.RECEIVED, f"{alert.status} {alert.msg_type}", alert_id=row.id)
    _record_responses(connection, now, alert, row)

    concerns = Concerns(reading, settings)
    state, merged = AlertState.STORED, False
    if relayed:
        joined = incidents.join(connection, alert, row)
        state, merged = _relay(connection, settings, now, row, meaning, joined, concerns), joined.merged
        merged |= bool(joined.incident.after(row))
    else:
        concerns.not_relayed(alert)
    for finding in concerns.for_operator:
        events.append(connection, now, RELAY, Kind.FINDING, finding.message, attention=True, alert_id=row.id)
    findings = (*reading.findings, *concerns.findings)
    alerts.conclude(connection, row.id, state, findings)
    return Submission(Result.STORED, findings, public_id, merged)


def _repeat(
    connection: sa.Connection, now: datetime, actor: str, stored: Row, cap: bytes, reading: Reading
) -> Submission:
    """The same alert may come by two paths with different white space, so content decides, not bytes."""
    [first] = alerts.with_originals(connection, [stored.id])
    if first.cap == cap or reread(first.cap) == reading.alert:
        events.append(connection, now, actor, Kind.DUPLICATE, alert_id=stored.id)
        return Submission(Result.DUPLICATE, alerts.findings_of(connection, stored.id), stored.public_id)
    message = (
        f"Alert {stored.public_id} has the same sender, identifier and sent, but other content. "
        "Send the change as an Update with a new identifier."
    )
    events.append(connection, now, actor, Kind.REFUSED, message, attention=True, alert_id=stored.id)
    finding = Finding(Level.ERROR, "conflict", reading.line_of("identifier"), message)
    return Submission(Result.CONFLICT, (finding,), stored.public_id)


def _record_responses(connection: sa.Connection, now: datetime, alert: Alert, row: Row) -> None:
    """An Ack or Error is a system's word, so it is logged against its alert and acknowledges nothing."""
    pairs = [(response, row) for response in alerts.referring_to(connection, alert.key)]
    if alert.msg_type in _RESPONSES:
        pairs += [(row, named) for key in alert.references if (named := alerts.by_key(connection, key))]
    for response, named in pairs:
        if kind := _RESPONSES.get(response.msg_type):
            [stored] = alerts.with_originals(connection, [response.id])
            detail = f"{response.identifier}: {reread(stored.cap).note or 'no note'}"
            is_error = kind is Kind.CAP_ERROR
            events.append(
                connection, now, response.sender, kind, detail, attention=is_error, alert_id=named.id
            )


def _relay(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    row: Row,
    meaning: Meaning,
    joined: incidents.Joined,
    concerns: Concerns,
) -> AlertState:
    later = [
        (follow_up, _recall(connection, settings, follow_up)) for follow_up in joined.incident.after(row)
    ]
    planned = plan(connection, settings, now, joined.incident, row, meaning, later)
    # This alert may be the missing link between those follow-ups and the rest of their incident.
    for position, (follow_up, its_meaning) in enumerate(later):
        if plan(
            connection, settings, now, joined.incident, follow_up, its_meaning, later[position + 1 :]
        ).communities:
            alerts.revive(connection, follow_up.id)

    channels = deliveries.channels_of(connection, row.id)
    concerns.references(joined, alone=len(joined.incident.members) == 1)
    if meaning.expired:
        concerns.expired(meaning)
        return AlertState.EXPIRED
    concerns.area(meaning)
    concerns.plan(planned, channels)
    if planned.overtaken and not planned.communities:
        return AlertState.SUPERSEDED
    if channels or (meaning.ends_warnings and planned.communities):
        return AlertState.ACTIVE
    concerns.nobody(meaning, planned)
    return AlertState.NOBODY


def _recall(connection: sa.Connection, settings: Settings, row: Row) -> Meaning:
    [stored] = alerts.with_originals(connection, [row.id])
    alert = reread(stored.cap)
    return Meaning(alert, cover(connection, alert), row.received_at, settings.limits.alert_life)
