"""Finds the attention items that the operator has not yet seen, and groups like ones."""

from collections.abc import Collection, Sequence
from datetime import datetime

import sqlalchemy as sa

from broker.store import events, key_values
from broker.store.engine.dialect import among
from broker.store.events import Kind
from broker.store.rows import Which, all_of
from broker.store.tables.events import EventRow, event, seen_call
from broker.store.tables.relay import alert, target
from broker.store.tables.roster import community, device

_FLOOR = ("calls", "seen through")  # so that no query has to read the whole history
# A report is never folded into another.
_LIKENESS = (event.c.kind, event.c.alert_id, event.c.detail)
_ALONE = sa.case((event.c.kind == sa.literal_column(f"'{Kind.REPORT}'"), event.c.id))


class UnseenItem(EventRow):
    """Holds the last event of a group of like attention items, with the names of what it is about."""

    n: int  # the size of the group
    behind: int  # groups of its kind that are not shown
    alert: str | None  # its public id
    event: str | None
    status: str | None
    community: str | None
    guardian: str | None
    address: str | None


def _unseen(connection: sa.Connection) -> Which:
    """Selects the unseen attention items.

    A held draft is left out, because it is shown for as long as it waits. So is a silent community that has
    since acknowledged.
    """
    floor = int(key_values.recall(connection, *_FLOOR) or 0)
    seen = sa.exists().where(seen_call.c.event_id == event.c.id)
    about = (target.c.alert_id == event.c.alert_id) & (target.c.community_id == event.c.community_id)
    answered = (event.c.kind == Kind.UNANSWERED) & sa.exists().where(
        about, target.c.acknowledged_at.is_not(None)
    )
    return sa.and_(sa.text("attention"), event.c.id > floor, event.c.kind != Kind.HELD, ~seen, ~answered)


def withdraw(connection: sa.Connection, kind: Kind, actor: str) -> None:
    """Takes an actor's attention items of one kind off the board, since their cause has passed."""
    rows = sa.select(event.c.id).where(_unseen(connection), event.c.kind == kind, event.c.actor == actor)
    connection.execute(seen_call.insert().from_select(["event_id"], rows))


def unseen(connection: sa.Connection, most: int) -> Sequence[UnseenItem]:
    """Returns the newest `most` groups of each kind, each as its last event.

    Strangers' texts count as a kind apart, so that they cannot crowd out a village's report.
    """
    groups = (
        sa.select(sa.func.max(event.c.id).label("id"), sa.func.count().label("n"))
        .where(_unseen(connection))
        .group_by(*_LIKENESS, _ALONE)
        .subquery()
    )
    kind = (event.c.kind, event.c.community_id.is_(None))
    ranked = (
        sa.select(
            event,
            groups.c.n,
            sa.func.row_number().over(partition_by=kind, order_by=event.c.id.desc()).label("nth"),
            sa.func.count().over(partition_by=kind).label("groups"),
        )
        .join_from(groups, event, event.c.id == groups.c.id)
        .subquery()
    )
    about = (alert.c.public_id.label("alert"), alert.c.event, alert.c.status)
    behind = sa.case((ranked.c.nth == most, ranked.c.groups - most), else_=0).label("behind")
    query = (
        sa.select(
            ranked, behind, *about, community.c.name.label("community"), device.c.guardian, device.c.address
        )
        .select_from(ranked)
        .outerjoin(alert, alert.c.id == ranked.c.alert_id)
        .outerjoin(community, community.c.id == ranked.c.community_id)
        .outerjoin(device, device.c.id == ranked.c.device_id)
    )
    return all_of(
        UnseenItem, connection.execute(query.where(ranked.c.nth <= most).order_by(ranked.c.id.desc()))
    )


def mark_seen(connection: sa.Connection, now: datetime, actor: str, item_ids: Collection[int]) -> int:
    """Marks these items and the like ones before them as seen, and returns how many that was.

    Any that came later stays.
    """
    waiting, marked = _unseen(connection), 0
    named = connection.execute(sa.select(event).where(among(event.c.id, item_ids), waiting)).all()
    for item in named:
        alike = [column == getattr(item, column.name) for column in _LIKENESS]
        span = event.c.id == item.id if item.kind == Kind.REPORT else event.c.id <= item.id
        rows = sa.select(event.c.id).where(waiting, span, *alike)
        marked += connection.execute(seen_call.insert().from_select(["event_id"], rows)).rowcount
        detail = f"{item.kind}, up to event {item.id}"
        events.append(connection, now, actor, Kind.SEEN, detail, alert_id=item.alert_id)
    if named:
        oldest = connection.scalar(sa.select(event.c.id).where(waiting).order_by(event.c.id).limit(1))
        floor = oldest - 1 if oldest else connection.scalar(sa.select(sa.func.max(seen_call.c.event_id)))
        key_values.remember(connection, *_FLOOR, str(floor).encode())
        connection.execute(seen_call.delete().where(seen_call.c.event_id <= floor))
    return marked
