"""Ends a whole incident in one step, with a Cancel or an all-clear that the hub writes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum

import sqlalchemy as sa

from broker.cap.model import (
    Alert,
    Certainty,
    Info,
    MsgType,
    Reference,
    ResponseType,
    Scope,
    Severity,
    Urgency,
)
from broker.cap.threat import Threat
from broker.errors import InputError
from broker.issuing.approval import DraftChanged, version_of
from broker.issuing.service import Held, Issuing
from broker.relay.intake import Result, Submission
from broker.relay.originals import stored_alert
from broker.relay.relay import Relay
from broker.relay.rules.facts import warnings_in
from broker.store import key_values
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts
from broker.store.relay.states import AlertState
from broker.store.roster.roster import fold
from broker.store.tables.issuing import DraftRow
from broker.store.tables.relay import AlertRow
from broker.store.views import standing

_ONE_CLICK = timedelta(minutes=1)

Make = Callable[
    [sa.Connection, Sequence[Alert], datetime], Alert
]  # from an incident's alerts, and a `<sent>`


class Way(StrEnum):
    CANCEL = "cancel"
    ALL_CLEAR = "all_clear"


@dataclass(frozen=True)
class Ending:
    way: Way
    note: str = ""  # why it is cancelled
    instructions: Mapping[str, str] = field(default_factory=dict)  # of an all-clear, by language


def leading_infos(earlier: Sequence[Alert]) -> dict[str, Info]:
    """Returns, for each language, the gravest warning in the latest alert that has one in it."""
    infos = (info for alert in earlier for info in sorted(warnings_in(alert).values(), key=Threat.of))
    return {info.language: info for info in infos}


def all_clear_of(warning: Info, instruction: str | None = None) -> Info:
    return Info(
        language=warning.language,
        categories=warning.categories,
        event=warning.event,
        event_codes=warning.event_codes,
        response_types=(ResponseType.ALL_CLEAR,),
        urgency=Urgency.PAST,
        severity=Severity.MINOR,
        certainty=Certainty.OBSERVED,
        instruction=instruction or None,
    )


def addresses_of(earlier: Sequence[Alert]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for alert in earlier for name in alert.addresses))


def follow_up(
    earlier: Sequence[Alert], ending: Ending, sender: str, identifier: str, sent: datetime
) -> Alert:
    """Makes the Cancel or all-clear of an incident, or raises InputError.

    It has no area, so it goes wherever the incident went (rule 9).
    """
    leading = leading_infos(earlier) if ending.way is Way.ALL_CLEAR else {}
    if ending.way is Way.ALL_CLEAR and not leading:
        raise InputError("This incident has warned of nothing, so there is nothing to clear.")
    if unknown := ending.instructions.keys() - leading.keys():
        raise InputError(f'instructions: the alert is in {", ".join(leading)}, not "{min(unknown)}"')
    infos = tuple(all_clear_of(info, ending.instructions.get(tag)) for tag, info in leading.items())
    # A narrower scope than the widest so far would leave someone warned.
    widest = min(reversed(earlier), key=lambda alert: list(Scope).index(alert.scope))
    restricted = widest.scope is Scope.RESTRICTED
    return Alert(
        identifier=identifier,
        sender=sender,
        sent=sent,
        status=widest.status,
        msg_type=MsgType.CANCEL if ending.way is Way.CANCEL else MsgType.UPDATE,
        scope=widest.scope,
        restriction=(widest.restriction or "As for the alert that this ends") if restricted else None,
        # Names would confine it to those communities, so only a Private one has them.
        addresses=addresses_of(earlier) if widest.scope is Scope.PRIVATE else (),
        note=ending.note or None,
        references=tuple(alert.key for alert in earlier),
        incidents=tuple(dict.fromkeys(name for alert in earlier for name in alert.incidents)),
        infos=infos,
    )


def ending_of(
    connection: sa.Connection,
    relay: Relay,
    last: AlertRow,
    earlier: Sequence[Alert],
    ending: Ending,
    identifier: str,
    sent: datetime,
) -> Alert:
    """Makes `follow_up` hold for all of a stored incident as it is now, or raises InputError."""
    members = alerts.in_incident_of(connection, last.id)
    alert = follow_up(earlier, ending, relay.settings.hub.sender, identifier, sent)
    return after_waiting_drafts(connection, members, with_renamed(connection, members, alert))


def with_renamed(connection: sa.Connection, members: Sequence[AlertRow], alert: Alert) -> Alert:
    """Makes the end of a Private incident name the communities that were renamed while it stood."""
    if alert.scope is not Scope.PRIVATE:
        return alert
    warned = standing.warned(connection, [row.id for row in members], alert.sent)
    known = set(map(fold, alert.addresses))
    renamed = (row.name for row in warned if row.folded_name not in known and '"' not in row.name)
    return replace(alert, addresses=(*alert.addresses, *dict.fromkeys(renamed)))


def after_waiting_drafts(connection: sa.Connection, members: Sequence[AlertRow], alert: Alert) -> Alert:
    """Makes a follow-up name the drafts of its own second, which would else be parts of its bulletin."""
    keys: list[Reference] = [
        held.key
        for _, held in waiting_drafts(connection, members)
        if (held.sender, held.sent) == (alert.sender, alert.sent) and held.identifier != alert.identifier
        if alert.key not in held.references
    ]
    return replace(alert, references=(*alert.references, *keys))


async def end_incident(
    relay: Relay, issuing: Issuing, last: AlertRow, ending: Ending, actor: str
) -> Submission | Held:
    """Issues the alert that ends an incident.

    `last` is the incident's latest alert as the caller knows it. Asking again sends nothing more.

    It raises InputError, or DraftChanged if another alert has come since: it may say that the danger grew.
    """
    identifier = f"{ending.way}-{last.public_id}"

    def make(connection: sa.Connection, earlier: Sequence[Alert], sent: datetime) -> Alert:
        return ending_of(connection, relay, last, earlier, ending, identifier, sent)

    return await issue_once(relay, issuing, last, identifier, make, actor)


async def issue_once(
    relay: Relay, issuing: Issuing, last: AlertRow, identifier: str, make: Make, actor: str
) -> Submission | Held:
    """Issues the ending that `make` writes, unless one with this identifier is sent or waiting already."""
    sent = await relay.database.write(_time_of, identifier, relay.clock.now())

    def made(connection: sa.Connection) -> Alert | Submission | Held:
        done = _done_before(connection, last, relay.settings.hub.sender, identifier)
        return done or make(connection, alerts_to_end(connection, last, relay.clock.now()), sent)

    found = await relay.database.read(made)
    if not isinstance(found, Alert):
        return found
    issued = await issuing.issue_own(found, actor)
    if isinstance(issued, Submission) and issued.result in (Result.CONFLICT, Result.REFUSED):
        raise DraftChanged(issued.findings[0].message)
    return issued


def waiting_drafts(
    connection: sa.Connection, members: Sequence[AlertRow], parse: Callable[[bytes], Alert] = stored_alert
) -> list[tuple[DraftRow, Alert]]:
    """Returns the follow-ups to these alerts that await approval."""
    keys = {(row.sender, row.identifier) for row in members}
    read = [(row, parse(row.cap)) for row in drafts.in_state(connection, DraftState.WAITING)]
    return [
        (row, alert) for row, alert in read if any((r.sender, r.identifier) in keys for r in alert.references)
    ]


def _done_before(
    connection: sa.Connection, last: AlertRow, sender: str, identifier: str
) -> Submission | Held | None:
    """Returns what became of this same request before."""
    members = alerts.in_incident_of(connection, last.id)
    if done := next((row for row in members if (row.sender, row.identifier) == (sender, identifier)), None):
        return Submission(Result.DUPLICATE, alerts.findings_of(connection, done.id), done.public_id)
    _decided(members, last)
    for row, alert in waiting_drafts(connection, members):
        if (alert.sender, alert.identifier) == (sender, identifier):
            return Held(row.public_id, version_of(row.cap), ())
    return None


def alerts_to_end(connection: sa.Connection, last: AlertRow, now: datetime) -> list[Alert]:
    """Returns the alerts that an ending must name. It raises as `end_incident` does."""
    members = alerts.in_incident_of(connection, last.id)
    decided = _decided(members, last)
    # A Cancel may have been for only a part, or may have left the warning in doubt.
    is_over = last.msg_type == MsgType.CANCEL and not standing.any_in(
        connection, [m.id for m in members], now
    )
    if last.state == AlertState.STORED or is_over:
        raise InputError("This alert was never relayed or is itself a Cancel, so there is nothing to end.")
    originals = alerts.with_originals(connection, [row.id for row in decided])
    return [stored_alert(row.cap) for row in sorted(originals, key=lambda row: row.id)]


def _decided(members: Sequence[AlertRow], last: AlertRow) -> list[AlertRow]:
    """Leaves out a moving warning's steps, which say nothing new. It raises if `last` is out of date."""
    decided = [row for row in members if not row.automatic or row.id == last.id]
    if decided[-1].id != last.id:
        later = f"{decided[-1].msg_type} ({decided[-1].public_id})"
        raise DraftChanged(f"Nothing was sent: a later {later} has come. Go back and read it first.")
    return decided


def _time_of(connection: sa.Connection, identifier: str, now: datetime) -> datetime:
    """Fixes the time of an ending.

    Two clicks get one `<sent>`, on any node, which makes the second a duplicate.
    """
    if first := key_values.recall(connection, "endings", identifier):
        sent = datetime.fromisoformat(first.decode())
        if abs(now - sent) < _ONE_CLICK:
            return sent
    sent = now.replace(microsecond=0)
    key_values.remember(connection, "endings", identifier, sent.isoformat().encode())
    return sent
