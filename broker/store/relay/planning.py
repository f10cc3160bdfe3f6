"""Records how far each alert's plan has got. An alert has a row here only until its plan is whole."""

from collections.abc import Collection

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.rows import first_of
from broker.store.tables.relay import PlanningRow, planning


def begin(connection: sa.Connection, alert_id: int) -> None:
    counts = {"communities": 0, "overtaken": 0, "left_warned": 0, "held_back": 0, "deferred": 0}
    connection.execute(planning.insert(), {"alert_id": alert_id, "after": 0} | counts)


def progress(connection: sa.Connection, alert_id: int) -> PlanningRow | None:
    return first_of(
        PlanningRow, connection.execute(sa.select(planning).where(planning.c.alert_id == alert_id))
    )


def advance(connection: sa.Connection, alert_id: int, **values: int) -> None:
    connection.execute(planning.update().where(planning.c.alert_id == alert_id), values)


def end(connection: sa.Connection, alert_id: int) -> None:
    connection.execute(planning.delete().where(planning.c.alert_id == alert_id))


def unfinished(connection: sa.Connection, alert_ids: Collection[int] | None = None) -> list[int]:
    query = sa.select(planning.c.alert_id).order_by(planning.c.alert_id)
    return list(
        connection.scalars(query if alert_ids is None else query.where(among(planning.c.alert_id, alert_ids)))
    )
