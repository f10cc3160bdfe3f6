"""Keeps the roster as it was at a point in the event log, so that a later import cannot change a score."""

from typing import Any

import sqlalchemy as sa

from broker.store import key_values
from broker.store.events import Kind
from broker.store.roster import roster
from broker.store.rows import Which
from broker.store.tables.drills import past_community, past_device
from broker.store.tables.events import event
from broker.store.tables.roster import community, device

_PAST = {device: past_device, community: past_community}


def _facts(past: sa.Table) -> list[str]:
    return [column.name for column in past.c if not column.primary_key]


def last_import(connection: sa.Connection) -> int:
    query = sa.select(event.c.id).where(event.c.kind == Kind.ROSTER_IMPORTED)
    return connection.scalar(query.order_by(event.c.id.desc()).limit(1)) or 0


def highest_id(connection: sa.Connection) -> int:
    """Returns the highest id of any device or community.

    It is a bound on the roster's size that costs nothing to find.
    """
    return max(connection.scalar(sa.select(sa.func.max(table.c.id))) or 0 for table in _PAST)


def unrecorded(connection: sa.Connection) -> tuple[bytes, int, int] | None:
    """Returns the roster's revision, `last_import` and `highest_id`, unless it is recorded already."""
    revision = roster.revision(connection)
    if revision is None or revision == key_values.recall(connection, "drills", "roster"):
        return None
    return revision, last_import(connection), highest_id(connection)


def record(connection: sa.Connection, revision: bytes, since: int, ids: range) -> None:
    """Add the rows with these ids that differ from their past, unless the roster has changed again."""
    if roster.revision(connection) != revision:
        return
    for table, past in _PAST.items():
        facts = _facts(past)
        changed = sa.or_(
            past.c.id.is_(None), *(table.c[name].is_distinct_from(past.c[name]) for name in facts)
        )
        rows = (
            sa.select(table.c.id, sa.literal(since, past.c.since.type), *(table.c[name] for name in facts))
            .select_from(table.outerjoin(past, _in_force(table, since)))
            .where(table.c.id >= ids.start, table.c.id < ids.stop, changed)
        )
        connection.execute(past.insert().from_select(["id", "since", *facts], rows))


def mark_recorded(connection: sa.Connection, revision: bytes) -> None:
    key_values.remember(connection, "drills", "roster", revision)


def _in_force(table: sa.Table, point: int) -> Which:
    past = _PAST[table]
    other = past.alias()
    latest = sa.select(sa.func.max(other.c.since)).where(other.c.id == table.c.id, other.c.since <= point)
    return (past.c.id == table.c.id) & (past.c.since == latest.correlate(table).scalar_subquery())


def as_it_was(table: sa.Table, point: int | None) -> sa.Subquery:
    """Selects `device` or `community` as it was at an event's id, or as it is now.

    A row that is `later` has today's facts.
    """
    if point is None:
        return sa.select(table, sa.false().label("later")).subquery()
    past = _PAST[table]
    later = past.c.id.is_(None)

    def then(column: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
        if column.name not in _facts(past):
            return column
        return sa.case((later, column), else_=past.c[column.name]).label(column.name)

    query = sa.select(*map(then, table.c), later.label("later"))
    return query.select_from(table.outerjoin(past, _in_force(table, point))).subquery()
