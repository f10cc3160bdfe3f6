"""Records how far each alert's plan has got. An alert has a row here only until its plan is whole."""

from collections.abc import Collection
from datetime import datetime

import sqlalchemy as sa

from broker.store.engine.dialect import among, insert_new
from broker.store.rows import first_of
from broker.store.tables.relay import PlanningRow, planning

_IN_ORDER = sa.select(planning.c.alert_id).order_by(planning.c.alert_id)


def begin(connection: sa.Connection, alert_id: int, due_at: datetime | None = None) -> None:
    """Begins an alert's plan, unless one is under way. With `due_at`, it is for stand-downs that wait."""
    counts = {"communities": 0, "overtaken": 0, "left_warned": 0, "held_back": 0, "deferred": 0}
    row = {"alert_id": alert_id, "after": 0, "due_at": due_at} | counts
    connection.execute(insert_new(connection, planning), row)


def progress(connection: sa.Connection, alert_id: int) -> PlanningRow | None:
    return first_of(
        PlanningRow, connection.execute(sa.select(planning).where(planning.c.alert_id == alert_id))
    )


def advance(connection: sa.Connection, alert_id: int, **values: int) -> None:
    connection.execute(planning.update().where(planning.c.alert_id == alert_id), values)


def end(connection: sa.Connection, alert_id: int) -> None:
    connection.execute(planning.delete().where(planning.c.alert_id == alert_id))


def unfinished(connection: sa.Connection, alert_ids: Collection[int] | None = None) -> list[int]:
    """Lists the alerts whose plans were begun and are not whole. Stand-downs that wait are not counted."""
    query = _IN_ORDER.where(planning.c.due_at.is_(None))
    return list(
        connection.scalars(query if alert_ids is None else query.where(among(planning.c.alert_id, alert_ids)))
    )


def due(connection: sa.Connection, now: datetime, beyond: datetime) -> list[int]:
    """Lists the plans to go on with. One that is due only `beyond` shows that the clock has stepped back."""
    at = planning.c.due_at
    return list(connection.scalars(_IN_ORDER.where(at.is_(None) | (at <= now) | (at > beyond))))
