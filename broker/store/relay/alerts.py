"""Stores alerts as received, and the references between them."""

import secrets
from collections.abc import Collection, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import NamedTuple, TypedDict, Unpack

import sqlalchemy as sa

from broker.cap.findings import Finding, Level
from broker.cap.model import Alert, Reference
from broker.store.engine.dialect import among, insert_new
from broker.store.relay.states import AlertState
from broker.store.rows import Which, all_of, first_of, one_of
from broker.store.tables.relay import AlertRow, alert, original, reference, target

_SHORT_CODES = range(10, 100)


class AlertValues(TypedDict, total=False):
    """Names the columns of an `AlertRow` that do not come from the CAP message."""

    incident_id: str
    by_operator: bool
    yields: bool
    expires_at: datetime
    state: str
    reply_code: int | None
    tracking: str | None
    automatic: bool
    origin: str | None


class AlertWithCap(AlertRow):
    """Holds an alert with its bytes as they were received."""

    cap: bytes


class ReferencePair(NamedTuple):
    """Holds one stored alert's reference to another."""

    alert_id: int  # of the alert that refers
    id: int  # of the alert that it names


def new_public_id() -> str:
    return secrets.token_hex(6)


def add(
    connection: sa.Connection,
    message: Alert,
    cap: bytes,
    public_id: str,
    now: datetime,
    **values: Unpack[AlertValues],
) -> AlertRow:
    """Stores an alert with its bytes and references.

    It begins as an incident of its own unless `values` says otherwise.
    """
    row = one_of(
        AlertRow,
        connection.execute(
            alert.insert().returning(alert),
            {
                **asdict(message.key),
                "status": message.status,
                "msg_type": message.msg_type,
                "scope": message.scope,
                "event": message.infos[0].event if message.infos else None,
                "public_id": public_id,
                "incident_id": public_id,
                "received_at": now,
                "yields": False,
                "automatic": False,
                **values,
            },
        ),
    )
    connection.execute(original.insert(), {"alert_id": row.id, "cap": cap, "findings": []})
    if message.references:
        connection.execute(
            insert_new(connection, reference), [{"alert_id": row.id} | asdict(r) for r in message.references]
        )
    return row


def conclude(
    connection: sa.Connection, alert_id: int, state: AlertState | None, more: Sequence[Finding]
) -> None:
    """Sets an alert's state, if one is given, and adds to its findings."""
    if state:
        connection.execute(alert.update().where(alert.c.id == alert_id), {"state": state})
    if more:
        findings = [asdict(finding) for finding in (*findings_of(connection, alert_id), *more)]
        connection.execute(original.update().where(original.c.alert_id == alert_id), {"findings": findings})


def close_replaced(connection: sa.Connection, alert_ids: Collection[int], state: AlertState) -> None:
    """Give `state` to those of these alerts that no longer stand for any community."""
    stands = sa.exists().where(target.c.alert_id == alert.c.id, target.c.current)
    is_open = alert.c.state.in_((AlertState.ACTIVE, AlertState.NOBODY))
    connection.execute(alert.update().where(among(alert.c.id, alert_ids), is_open, ~stands), {"state": state})


def free_reply_code(connection: sa.Connection, now: datetime) -> int:
    """Draws a reply code, of two digits while any is free.

    The codes go round, so a late reply does not meet a new alert.
    """
    code, live = alert.c.reply_code, alert.c.expires_at > now
    taken = set(connection.scalars(sa.select(code).where(live, code < _SHORT_CODES.stop)))
    if free := [candidate for candidate in _SHORT_CODES if candidate not in taken]:
        # A moving warning draws one code, and all its steps repeat it.
        drawn = code.is_not(None) & (alert.c.tracking.is_(None) | (alert.c.public_id == alert.c.incident_id))
        newest = sa.select(code).where(drawn).order_by(alert.c.id.desc()).limit(1)
        last = connection.scalar(newest) or 0
        return min(free, key=lambda candidate: candidate <= last)
    return int(connection.execute(sa.select(sa.func.max(code)).where(live)).scalar_one()) + 1


def _is(table: sa.Table, key: Reference) -> Which:
    return sa.and_(
        table.c.sender == key.sender, table.c.identifier == key.identifier, table.c.sent == key.sent
    )


def by_key(connection: sa.Connection, key: Reference) -> AlertRow | None:
    return first_of(AlertRow, connection.execute(sa.select(alert).where(_is(alert, key))))


def by_public_id(connection: sa.Connection, public_id: str) -> AlertRow | None:
    return first_of(AlertRow, connection.execute(sa.select(alert).where(alert.c.public_id == public_id)))


def referring_to(connection: sa.Connection, key: Reference) -> Sequence[AlertRow]:
    return all_of(AlertRow, connection.execute(sa.select(alert).join(reference).where(_is(reference, key))))


def of_incidents(connection: sa.Connection, incident_ids: Collection[str]) -> Sequence[AlertRow]:
    """Returns the alerts of these incidents, in order of arrival."""
    query = sa.select(alert).where(among(alert.c.incident_id, incident_ids))
    return all_of(AlertRow, connection.execute(query.order_by(alert.c.id)))


def in_incident_of(connection: sa.Connection, alert_id: int) -> Sequence[AlertRow]:
    incident_id = connection.execute(
        sa.select(alert.c.incident_id).where(alert.c.id == alert_id)
    ).scalar_one()
    return of_incidents(connection, [incident_id])


def unexpired(connection: sa.Connection, status: str, now: datetime) -> list[int]:
    live = (alert.c.expires_at > now) & (alert.c.status == status) & (alert.c.state == AlertState.ACTIVE)
    return list(connection.scalars(sa.select(alert.c.id).where(live)))


def live_incidents(connection: sa.Connection, status: str, now: datetime) -> list[str]:
    """Lists the incidents with an alert that has not ended, though it may have reached nobody."""
    is_open = alert.c.state.in_((AlertState.ACTIVE, AlertState.NOBODY))
    query = sa.select(alert.c.incident_id).where(alert.c.expires_at > now, alert.c.status == status, is_open)
    return sorted(connection.scalars(query.distinct()))


def merge_incidents(connection: sa.Connection, incident_ids: Collection[str], into: str) -> None:
    connection.execute(alert.update().where(among(alert.c.incident_id, incident_ids)), {"incident_id": into})


def references_among(connection: sa.Connection, alert_ids: Collection[int]) -> Sequence[ReferencePair]:
    """Returns the references from these alerts to others that are stored."""
    names = sa.and_(*(reference.c[column] == alert.c[column] for column in ("sender", "identifier", "sent")))
    query = sa.select(reference.c.alert_id, alert.c.id).join(alert, names)
    return all_of(ReferencePair, connection.execute(query.where(among(reference.c.alert_id, alert_ids))))


def unknown_references(connection: sa.Connection, alert_ids: Collection[int]) -> list[tuple[int, Reference]]:
    """Returns the references from these alerts to others that have not arrived."""
    key = ("sender", "identifier", "sent")
    is_stored = sa.exists().where(*(reference.c[column] == alert.c[column] for column in key))
    query = sa.select(reference.c.alert_id, *(reference.c[column] for column in key))
    rows = connection.execute(query.where(among(reference.c.alert_id, alert_ids), ~is_stored))
    return [(alert_id, Reference(*named)) for alert_id, *named in rows]


def with_originals(connection: sa.Connection, alert_ids: Collection[int]) -> Sequence[AlertWithCap]:
    return all_of(
        AlertWithCap,
        connection.execute(
            sa.select(alert, original.c.cap).join(original).where(among(alert.c.id, alert_ids))
        ),
    )


def findings_of(connection: sa.Connection, alert_id: int) -> tuple[Finding, ...]:
    stored = connection.execute(
        sa.select(original.c.findings).where(original.c.alert_id == alert_id)
    ).scalar_one()
    return tuple(Finding(**finding | {"level": Level(finding["level"])}) for finding in stored)


def latest(connection: sa.Connection, limit: int, before: int | None = None) -> Sequence[AlertRow]:
    query = sa.select(alert).order_by(alert.c.id.desc()).limit(limit)
    return all_of(AlertRow, connection.execute(query if before is None else query.where(alert.c.id < before)))


def revive(connection: sa.Connection, alert_id: int) -> None:
    """Makes an alert active that had reached nobody, and has now found its incident or a community."""
    waiting = (alert.c.id == alert_id) & (alert.c.state == AlertState.NOBODY)
    connection.execute(alert.update().where(waiting), {"state": AlertState.ACTIVE})
