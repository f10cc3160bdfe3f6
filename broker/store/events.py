"""Keeps the event log, which holds everything that happens, with its time and actor (rule 3)."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from broker.store.rows import Query, Which, all_of, storable
from broker.store.tables.events import EventRow, event
from broker.store.tables.relay import alert, delivery, target
from broker.store.tables.roster import community, device

RELAY = "relay"  # the actor of what the hub does by itself


class Kind(StrEnum):
    # Administration
    ROSTER_IMPORTED = "roster_imported"
    AREAS_IMPORTED = "areas_imported"
    TOKEN_CREATED = "token_created"
    TOKEN_REVOKED = "token_revoked"
    ACCOUNT_CHANGED = "account_changed"
    SIGNED_IN = "signed_in"
    SIGN_IN_FAILED = "sign_in_failed"
    CHANNEL_UP = "channel_up"
    CHANNEL_DOWN = "channel_down"
    TROUBLE = "trouble"
    RESTORED = "restored"
    REMOVED = "removed"
    # Sources
    SOURCE_UP = "source_up"
    SOURCE_DOWN = "source_down"
    SOURCE_FAULT = "source_fault"
    SOURCE_CLOCK = "source_clock"
    INCOMING = "incoming"
    DISMISSED = "dismissed"
    # Alerts
    HELD = "held"
    EDITED = "edited"
    APPROVED = "approved"
    REJECTED = "rejected"
    RECEIVED = "received"
    DUPLICATE = "duplicate"
    REFUSED = "refused"
    FINDING = "finding"
    CAP_ACK = "cap_ack"
    CAP_ERROR = "cap_error"
    MOTION = "motion"
    # Deliveries
    QUEUED = "queued"
    SENT = "sent"
    DELIVERED = "delivered"
    TRY_AGAIN = "try_again"
    UNKNOWN = "unknown"
    FAILED = "failed"
    EXPIRED = "expired"
    WITHDRAWN = "withdrawn"
    LEASE_LAPSED = "lease_lapsed"
    # People
    ACKNOWLEDGED = "acknowledged"
    ACTIVATED = "activated"
    ALLY_ACKNOWLEDGED = "ally_acknowledged"
    REPORT = "report"
    ESCALATED = "escalated"
    SUSPENDED = "suspended"
    UNANSWERED = "unanswered"
    UNREACHED = "unreached"
    RESENT = "resent"
    NOTED = "noted"
    SEEN = "seen"
    # Drills
    DRILL_DEFINED = "drill_defined"
    DRILL_SCHEDULED = "drill_scheduled"
    DRILL_MISSED = "drill_missed"
    DRILL_CLOSED = "drill_closed"
    OBSERVED = "observed"


class DescribedEvent(EventRow):
    """Holds an event, with the names of the alert, community and device that it is about."""

    alert: str | None  # its public id
    community: str | None
    channel: str | None
    address: str | None


def append(
    connection: sa.Connection,
    now: datetime,
    actor: str,
    kind: Kind,
    detail: str = "",
    *,
    attention: bool = False,
    alert_id: int | None = None,
    community_id: int | None = None,
    device_id: int | None = None,
    delivery_id: int | None = None,
) -> None:
    """Appends one event. With `attention`, it is an attention item."""
    row = {"at": now, "actor": actor, "kind": kind, "detail": storable(detail), "attention": attention}
    about = {"alert_id": alert_id, "community_id": community_id, "device_id": device_id}
    connection.execute(event.insert(), row | about | {"delivery_id": delivery_id})


_SAID = ("at", "actor", "kind", "detail", "attention")
_SAID_VALUES = [sa.bindparam(f"event_{name}", type_=event.c[name].type) for name in _SAID]


def said(now: datetime, actor: str, kind: Kind, detail: str, attention: bool = False) -> dict[str, Any]:
    """Gives the parameters of a statement from `for_deliveries`."""
    return {
        f"event_{name}": value
        for name, value in zip(_SAID, (now, actor, kind, storable(detail), attention), strict=True)
    }


def for_deliveries(which: Which) -> sa.Insert:
    """Appends one event for each delivery that `which` selects."""
    about = (delivery.c.alert_id, target.c.community_id, delivery.c.device_id, delivery.c.id)
    rows = sa.select(*about, *_SAID_VALUES).select_from(delivery.join(target)).where(which)
    return event.insert().from_select(["alert_id", "community_id", "device_id", "delivery_id", *_SAID], rows)


def append_for_targets(
    connection: sa.Connection,
    which: Which,
    now: datetime,
    kind: Kind,
    detail: str,
    *,
    attention: bool = False,
    actor: str = RELAY,
) -> None:
    """Appends one event for each target that `which` selects."""
    rows = sa.select(target.c.alert_id, target.c.community_id, *_SAID_VALUES).where(which)
    statement = event.insert().from_select(["alert_id", "community_id", *_SAID], rows)
    connection.execute(statement, said(now, actor, kind, detail, attention))


def described() -> Query:
    return sa.select(
        event,
        alert.c.public_id.label("alert"),
        community.c.name.label("community"),
        device.c.channel,
        device.c.address,
    ).select_from(
        event.outerjoin(alert, alert.c.id == event.c.alert_id)
        .outerjoin(community, community.c.id == event.c.community_id)
        .outerjoin(device, device.c.id == event.c.device_id)
    )


def of_alert(connection: sa.Connection, alert_id: int, after: int, limit: int) -> Sequence[DescribedEvent]:
    query = described().where(event.c.alert_id == alert_id, event.c.id > after)
    return all_of(DescribedEvent, connection.execute(query.order_by(event.c.id).limit(limit)))


def for_attention(
    connection: sa.Connection,
    limit: int,
    *,
    alert_id: int | None = None,
    after: int = 0,
    before: int | None = None,
) -> Sequence[DescribedEvent]:
    """Lists attention items, newest first."""
    query = described().where(sa.text("attention"), event.c.id > after)
    if before is not None:
        query = query.where(event.c.id < before)
    if alert_id is not None:
        query = query.where(event.c.alert_id == alert_id)
    return all_of(DescribedEvent, connection.execute(query.order_by(event.c.id.desc()).limit(limit)))
