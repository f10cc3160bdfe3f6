"""Decides which alerts may be shown to anyone (rules 5, 7 and 9)."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import MsgType, Scope, Status
from broker.store.relay.states import AlertState
from broker.store.rows import Which, all_of
from broker.store.tables.relay import AlertRow, alert, original, planning, reference

_named = alert.alias("named")
_recent = alert.alias("recent")
_IS_NAMED = sa.and_(*(reference.c[part] == _named.c[part] for part in ("sender", "identifier", "sent")))

_VERSION = sa.select(
    sa.select(sa.func.max(alert.c.id)).scalar_subquery(),
    sa.select(sa.func.count()).select_from(planning).scalar_subquery(),
)


class FeedAlert(AlertRow):
    """Holds an alert of an incident that the public may know of."""

    publishable: bool  # only then may it be shown


def version(connection: sa.Connection) -> tuple[int, ...]:
    """Returns a value that differs whenever an alert has come or its plan has ended, which is when states
    change.
    """
    return tuple(number or 0 for number in connection.execute(_VERSION).one())


def _is_public(table: sa.FromClause) -> Which:
    return sa.and_(
        table.c.status == Status.ACTUAL,
        table.c.scope == Scope.PUBLIC,
        table.c.msg_type.in_((MsgType.ALERT, MsgType.UPDATE, MsgType.CANCEL)),
        table.c.state != AlertState.EXPIRED,  # on arrival, so it was never in force
    )


def _oversteps() -> Which:
    """Selects follow-ups that a reader of the feed would apply to an alert which they did not change here."""
    references = sa.select(1).where(reference.c.alert_id == alert.c.id).correlate(alert)
    refused = references.select_from(reference.join(_named, _IS_NAMED)).where(
        _named.c.incident_id != alert.c.incident_id
    )
    anothers_unseen = references.select_from(reference.outerjoin(_named, _IS_NAMED)).where(
        _named.c.id.is_(None), reference.c.sender != alert.c.sender
    )
    strangers_cancel = (alert.c.msg_type == MsgType.CANCEL) & ~alert.c.by_operator & anothers_unseen.exists()
    return (alert.c.msg_type != MsgType.ALERT) & (refused.exists() | strangers_cancel)


def incidents_since(connection: sa.Connection, since: datetime) -> Sequence[FeedAlert]:
    """Returns all alerts of the incidents that have a public one which expires after `since`, in order of
    arrival.

    Only a row with `publishable` may be shown.
    """
    incidents = sa.select(_recent.c.incident_id).where(_recent.c.expires_at > since, _is_public(_recent))
    publishable = sa.case((_is_public(alert) & ~_oversteps(), True), else_=False).label("publishable")
    query = sa.select(alert, publishable).where(alert.c.incident_id.in_(incidents))
    return all_of(FeedAlert, connection.execute(query.order_by(alert.c.id)))


def cap_of(connection: sa.Connection, alert_id: int) -> bytes:
    cap: bytes = connection.execute(
        sa.select(original.c.cap).where(original.c.alert_id == alert_id)
    ).scalar_one()
    return cap
