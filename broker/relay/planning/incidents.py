"""Ties an alert to its incident, whatever order the alerts arrive in (rule 9)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from urllib.parse import unquote

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType, Reference
from broker.store.relay import alerts
from broker.store.tables.relay import AlertRow

_FOLLOW_UPS = (MsgType.UPDATE, MsgType.CANCEL)


class Incident:
    """Holds an incident's alerts, and which of them came after which."""

    def __init__(self, connection: sa.Connection, members: Sequence[AlertRow]) -> None:
        self.members = members
        follow_ups = [row.id for row in members if row.msg_type in _FOLLOW_UPS]
        self._names: dict[int, set[int]] = defaultdict(set)
        self._named_by: dict[int, set[int]] = defaultdict(set)
        for follow_up, named in alerts.references_among(connection, follow_ups) if follow_ups else ():
            self._names[follow_up].add(named)
            self._named_by[named].add(follow_up)

    def after(self, alert: AlertRow) -> list[AlertRow]:
        """Returns the follow-ups that come after `alert`, in order.

        References decide, and failing those `<sent>` does. A moving warning's own alerts never come after,
        since a Cancel that waited for approval must still end the steps that were made meanwhile.
        """
        before, after = _reachable(self._names, alert.id), _reachable(self._named_by, alert.id)
        later = [
            row
            for row in self.members
            if row.msg_type in _FOLLOW_UPS
            and row.id != alert.id
            and not row.tracking
            and row.id not in before
            and (row.id in after or _issued(row) > _issued(alert))
        ]
        issued = {row.id: _issued(row) for row in self.members}

        def place(row: AlertRow) -> tuple[datetime, int]:
            named = _reachable(self._names, row.id)
            return max(issued[each] for each in issued.keys() & {row.id, *named}), len(named)

        return sorted(later, key=place)

    def is_unauthorised(self, alert: AlertRow) -> bool:
        """Says whether all the alerts here that it names are in incidents which it may not change."""
        named = self._names.get(alert.id, set())
        return bool(named) and named.isdisjoint(row.id for row in self.members)

    def alongside(self, alert: AlertRow) -> set[int]:
        """Returns the other parts of an alert's bulletin: Updates with the same `<sent>` and no reference
        either way.
        """
        related = _reachable(self._names, alert.id) | _reachable(self._named_by, alert.id) | {alert.id}
        same_time = {
            row.id
            for row in self.members
            if row.msg_type == MsgType.UPDATE and row.sent == alert.sent and not row.tracking
        }
        return same_time - related

    def followed_by(self, alert: AlertRow, has_own_area: bool) -> list[AlertRow]:
        """Returns the alerts that `alert` can change: those before it, less the rest of its bulletin."""
        others = {
            alert.id,
            *(row.id for row in self.after(alert)),
            *(self.alongside(alert) if has_own_area else ()),
        }
        return [row for row in self.members if row.id not in others]


def _issued(row: AlertRow) -> datetime:
    """Returns the earlier of an alert's `<sent>` and its arrival.

    A `<sent>` in the future would otherwise put an Update beyond the reach of every Cancel.
    """
    return min(row.sent, row.received_at)


def _reachable(edges: dict[int, set[int]], start: int) -> set[int]:
    seen: set[int] = set()
    waiting = [start]
    while waiting:
        new = edges.get(waiting.pop(), set()) - seen
        seen |= new
        waiting.extend(new)
    return seen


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
    incidents.discard(row.incident_id)
    if not incidents:
        return Joined(Incident(connection, [row]), False, forbidden, unknown)

    members = alerts.of_incidents(connection, incidents | {row.incident_id})
    first = members[0].incident_id
    alerts.merge_incidents(connection, (incidents | {row.incident_id}) - {first}, first)
    return Joined(Incident(connection, members), len(incidents) > 1, forbidden, unknown)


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
        if row.msg_type in _FOLLOW_UPS and row.status == status and _speaks_for(row, key.sender)
    }
