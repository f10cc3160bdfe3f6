"""Stores an alert and begins its fan-out, in one transaction (rules 1, 5, 6, 8, 10 and 14)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa

from broker.cap.findings import Finding, Level
from broker.cap.model import Alert, MsgType
from broker.cap.read import Reading, read_alert
from broker.errors import InputError
from broker.relay.moving import admission
from broker.relay.moving.marks import Mark, mark_of
from broker.relay.originals import stored_alert
from broker.relay.planning import catch_up, incidents
from broker.relay.planning.fan_out import FanOut
from broker.relay.planning.findings import Findings
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.channel_policy import is_relayed
from broker.relay.rules.facts import AlertFacts, origin_of
from broker.relay.rules.moving import MovingVerdicts
from broker.relay.rules.targeting import Coverage
from broker.settings import Settings
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import alerts, planning
from broker.store.relay.alerts import AlertValues
from broker.store.relay.states import AlertState
from broker.store.roster import roster
from broker.store.tables.relay import AlertRow

_RESPONSES: dict[str, Kind] = {MsgType.ACK: Kind.CAP_ACK, MsgType.ERROR: Kind.CAP_ERROR}


class Result(StrEnum):
    """Says what became of an alert that was submitted."""

    STORED = "stored"
    DUPLICATE = "duplicate"
    CONFLICT = "conflict"
    REFUSED = "refused"


@dataclass(frozen=True)
class Submission:
    """Tells the issuer what became of an alert."""

    result: Result
    findings: tuple[Finding, ...]
    id: str | None = None


@dataclass(frozen=True)
class IntakeRequest:
    """Holds an alert that has been read, and is on its way to the database."""

    actor: str
    cap: bytes
    reading: Reading
    signature: tuple[Finding, ...] = ()  # findings about its signature, which are stored with it
    doubt: str = ""  # why the operator should confirm it with its sender
    yields: bool = False  # a drill that must not be sent where a real warning is in force


@dataclass(frozen=True)
class IntakeResult:
    """Holds what the issuer is told, and what the relay must still do after the commit."""

    submission: Submission
    unfinished: FanOut | None = None
    rearranged_incident: bool = False  # what is known of other alerts may be out of date
    moves_on: bool = False  # it carries on a moving warning, whose areas were reviewed when it began


def read_within_limits(cap: bytes, settings: Settings, now: datetime) -> Reading:
    """Parses an incoming alert under this hub's limits on size. It blocks, so call it in a thread."""
    limits = settings.limits
    return read_alert(cap, now=now, max_bytes=limits.alert_bytes, max_points=limits.alert_points)


def ingest(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    now: datetime,
    request: IntakeRequest,
    coverage: Coverage,
) -> IntakeResult:
    """Stores an accepted alert, ties it to its incident and plans its first communities."""
    alert = request.reading.alert
    assert alert is not None
    if stored := alerts.by_key(connection, alert.key):
        return IntakeResult(_repeat(connection, now, request.actor, stored, request.cap, request.reading))

    alert = replace(alert, references=tuple(incidents.as_meant(connection, key) for key in alert.references))
    facts = AlertFacts(alert, coverage, now, settings)
    if mark := mark_of(alert, settings.hub.sender):
        return _ingest_moving(connection, settings, position_cache, now, request, facts, mark)
    relayed = is_relayed(alert)
    state = AlertState.ACTIVE if relayed else AlertState.STORED
    row = alerts.add(
        connection,
        alert,
        request.cap,
        alerts.new_public_id(),
        now,
        by_operator=alert.sender == settings.hub.sender,
        yields=request.yields,
        origin=origin_of(alert, settings.hub.sender),
        expires_at=facts.expires,
        state=state,
        reply_code=alerts.free_reply_code(connection, now) if relayed else None,
    )
    _log_received(connection, now, request, row)
    alerts.conclude(connection, row.id, state, (*request.reading.findings, *request.signature))
    _record_responses(connection, now, alert, row)

    findings = Findings(request.reading, settings)
    if not relayed:
        findings.not_relayed(alert)
        findings.record(connection, now, row.id, state)
        return IntakeResult(Submission(Result.STORED, alerts.findings_of(connection, row.id), row.public_id))

    joined = incidents.join(connection, alert, row)
    others = [member.id for member in joined.incident.members if member.id != row.id]
    findings.references(joined, alone=not others)
    findings.record(connection, now, row.id, state)
    _finish_plans(connection, settings, position_cache, now, others)
    admission.interrupt(connection, settings, position_cache, now, joined.incident, row)
    if coverage.revision != roster.revision(connection):
        catch_up.fall_behind(connection)
    planning.begin(connection, row.id)
    fan_out = FanOut(settings, position_cache, row, request.reading, facts)
    whole = fan_out.proceed(connection, now)
    return IntakeResult(
        Submission(Result.STORED, alerts.findings_of(connection, row.id), row.public_id),
        None if whole else fan_out,
        joined.merged or bool(joined.incident.after(row)),
    )


def _log_received(connection: sa.Connection, now: datetime, request: IntakeRequest, row: AlertRow) -> None:
    actor = request.actor
    events.append(connection, now, actor, Kind.RECEIVED, f"{row.status} {row.msg_type}", alert_id=row.id)
    if request.doubt:
        events.append(connection, now, actor, Kind.FINDING, request.doubt, attention=True, alert_id=row.id)


def _finish_plans(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    now: datetime,
    alert_ids: Sequence[int],
) -> None:
    """Finishes any plans of these alerts that are not whole.

    An incident's alerts are planned in turn, since each builds on what the last one did.
    """
    for alert_id in planning.unfinished(connection, alert_ids) if alert_ids else ():
        earlier = FanOut.recall(connection, settings, position_cache, alert_id)
        while not earlier.proceed(connection, now):
            pass


def _ingest_moving(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    now: datetime,
    request: IntakeRequest,
    facts: AlertFacts,
    mark: Mark,
) -> IntakeResult:
    """Stores and plans an alert of a moving warning.

    It joins its incident by its tracking number, so that the thousandth step costs what the first did.
    """
    alert, verdicts = facts.alert, MovingVerdicts(facts)
    findings = Findings(request.reading, settings)
    try:
        admitted = admission.admit(connection, now, alert, mark)
    except InputError as error:
        if not isinstance(error, admission.Overtaken):
            detail = f"{alert.identifier} was not sent. {error}"
            events.append(connection, now, request.actor, Kind.REFUSED, detail, attention=True)
        findings.motion_refused(str(error))
        return IntakeResult(Submission(Result.REFUSED, tuple(findings.found)))
    _finish_plans(connection, settings, position_cache, now, [member.id for member in admitted.earlier])
    values: AlertValues = {
        "by_operator": True,
        "expires_at": admitted.course.ends,
        "state": AlertState.ACTIVE,
    }
    values |= admitted.joins
    if not (verdicts.highest(range(len(alert.infos))) or admitted.motion is None):
        values["expires_at"] = verdicts.ended().expires
    if not values.get("reply_code"):
        values["reply_code"] = alerts.free_reply_code(connection, now)
    row = alerts.add(connection, alert, request.cap, alerts.new_public_id(), now, **values)
    _log_received(connection, now, request, row)
    alerts.conclude(connection, row.id, AlertState.ACTIVE, request.signature)
    told = admission.carry_out(connection, settings, position_cache, now, row, verdicts, admitted)
    if not (told or alert.is_follow_up):
        findings.nobody_yet()
    findings.record(connection, now, row.id, AlertState.ACTIVE)
    submission = Submission(Result.STORED, alerts.findings_of(connection, row.id), row.public_id)
    return IntakeResult(submission, moves_on=alert.is_follow_up)


def _repeat(
    connection: sa.Connection, now: datetime, actor: str, stored: AlertRow, cap: bytes, reading: Reading
) -> Submission:
    """Decides whether an alert with a known key is a duplicate or a conflict (rule 8).

    The same alert may come by two paths with different white space, so content decides, not bytes.
    """
    [first] = alerts.with_originals(connection, [stored.id])
    if first.cap == cap or stored_alert(first.cap) == reading.alert:
        events.append(connection, now, actor, Kind.DUPLICATE, alert_id=stored.id)
        return Submission(Result.DUPLICATE, alerts.findings_of(connection, stored.id), stored.public_id)
    message = (
        f"Alert {stored.public_id} has the same sender, identifier and sent, but other content. "
        "Send the change as an Update with a new identifier."
    )
    events.append(connection, now, actor, Kind.REFUSED, message, attention=True, alert_id=stored.id)
    finding = Finding(Level.ERROR, "conflict", reading.line_of("identifier"), message)
    return Submission(Result.CONFLICT, (finding,), stored.public_id)


def _record_responses(connection: sa.Connection, now: datetime, alert: Alert, row: AlertRow) -> None:
    """Logs each Ack or Error against the alert that it names.

    It is a system's word, so it acknowledges nothing.
    """
    pairs = [(response, row) for response in alerts.referring_to(connection, alert.key)]
    if alert.msg_type in _RESPONSES:
        pairs += [(row, named) for key in alert.references if (named := alerts.by_key(connection, key))]
    for response, named in pairs:
        if kind := _RESPONSES.get(response.msg_type):
            [stored] = alerts.with_originals(connection, [response.id])
            detail = f"{response.identifier}: {stored_alert(stored.cap).note or 'no note'}"
            is_error = kind is Kind.CAP_ERROR
            events.append(
                connection, now, response.sender, kind, detail, attention=is_error, alert_id=named.id
            )
