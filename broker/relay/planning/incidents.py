"""Ties an alert to its incident, whatever order the alerts arrive in (rule 9)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType, Reference
from broker.relay.rules.order import FOLLOW_UPS, Order
from broker.store.relay import alerts
from broker.store.tables.relay import AlertRow


class Incident(Order[AlertRow]):
    """Holds an incident's stored alerts, with the references among them."""

    def __init__(
        self,
        connection: sa.Connection,
        members: Sequence[AlertRow],
        more: Iterable[tuple[int, int]] = (),
        more_unknown: Iterable[tuple[int, Reference]] = (),
    ) -> None:
        """Takes more references for a dry run, whose alert is not stored."""
        follow_ups = [row.id for row in members if row.msg_type in FOLLOW_UPS]
        stored = alerts.references_among(connection, follow_ups) if follow_ups else ()
        unknown = alerts.unknown_references(connection, follow_ups) if len(follow_ups) > 1 else ()
        super().__init__(members, [*stored, *more], [*unknown, *more_unknown])


@dataclass(frozen=True)
class Joined:
    """Holds the incident that an alert has joined, and the references that led nowhere."""

    incident: Incident
    merged: bool  # alerts that were in separate incidents are now in one
    forbidden: list[Reference]  # named, but not this sender's to change
    unknown: list[Reference]  # named, but not here yet


def as_meant(connection: sa.Connection, key: Reference) -> Reference:
    """Undoes the percent-encoding of a reference, where that finds its alert.

    A key that holds a space or a comma can be named only in percent-encoding, as `write_alert` does.
    """
    if "%" not in key.sender + key.identifier or alerts.by_key(connection, key):
        return key
    plain = Reference(unquote(key.sender), unquote(key.identifier), key.sent)
    return plain if alerts.by_key(connection, plain) else key


def join(connection: sa.Connection, alert: Alert, row: AlertRow) -> Joined:
    """Merges a new alert's incident with those that it follows up, or that were waiting for it.

    `row` has just been stored as an incident of its own.
    """
    incidents, forbidden, unknown = _related(connection, alert, row)
    if not incidents:
        return Joined(Incident(connection, [row]), False, forbidden, unknown)
    members = alerts.of_incidents(connection, incidents | {row.incident_id})
    first = members[0].incident_id
    alerts.merge_incidents(connection, (incidents | {row.incident_id}) - {first}, first)
    return Joined(Incident(connection, members), len(incidents) > 1, forbidden, unknown)


def would_join(connection: sa.Connection, alert: Alert, row: AlertRow) -> Joined:
    """Finds what `join` would, for an alert that is not stored. It changes nothing."""
    incidents, forbidden, unknown = _related(connection, alert, row)
    named = (alerts.by_key(connection, key) for key in (alert.references if alert.is_follow_up else ()))
    references = [(row.id, one.id) for one in named if one]
    waiting = (one for one in alerts.referring_to(connection, alert.key) if one.incident_id in incidents)
    references += [(one.id, row.id) for one in waiting if one.msg_type in FOLLOW_UPS]
    members = [*alerts.of_incidents(connection, incidents), row]
    incident = Incident(connection, members, references, [(row.id, key) for key in unknown])
    return Joined(incident, len(incidents) > 1, forbidden, unknown)


def _related(
    connection: sa.Connection, alert: Alert, row: AlertRow
) -> tuple[set[str], list[Reference], list[Reference]]:
    """Returns the incidents that an alert belongs to, and its references that are forbidden or unknown."""
    incidents: set[str] = set()
    forbidden, unknown = [], []
    for key in alert.references if alert.is_follow_up else ():
        if (named := alerts.by_key(connection, key)) is None:
            unknown.append(key)
            # Follow-ups to one alert belong together even if that alert never comes.
            if _speaks_for(row, key.sender):
                incidents |= _waiting_for(connection, key, row.status)
        elif named.incident_id in incidents or _may_change(connection, row, named):
            incidents.add(named.incident_id)
        else:
            forbidden.append(key)
    incidents |= _waiting_for(connection, alert.key, row.status)
    return incidents - {row.incident_id}, forbidden, unknown


def _speaks_for(follow_up: AlertRow, sender: str) -> bool:
    return follow_up.by_operator or follow_up.sender == sender


def _may_change(connection: sa.Connection, follow_up: AlertRow, named: AlertRow) -> bool:
    if follow_up.status != named.status or named.msg_type in (MsgType.ACK, MsgType.ERROR):
        return False
    if follow_up.by_operator:
        return True
    senders = {
        row.sender for row in alerts.of_incidents(connection, [named.incident_id]) if not row.by_operator
    }
    return senders == {follow_up.sender}


def _waiting_for(connection: sa.Connection, key: Reference, status: str) -> set[str]:
    """Returns the incidents of rightful follow-ups that named `key` before it arrived."""
    return {
        row.incident_id
        for row in alerts.referring_to(connection, key)
        if row.msg_type in FOLLOW_UPS and row.status == status and _speaks_for(row, key.sender)
    }
