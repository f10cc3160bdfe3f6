"""Reads and writes drills and their runs."""

from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.relay.alerts import new_public_id
from broker.store.roster.roster import fold
from broker.store.rows import Query, all_of, first_of, one_of, storable
from broker.store.tables.drills import DrillFacts, DrillRow, DrillRunRow, drill, drill_run
from broker.store.tables.relay import alert


class RunState(StrEnum):
    PLANNED = "planned"
    STARTING = "starting"  # its alert is settled, and may or may not be stored yet
    RUNNING = "running"
    CLOSING = "closing"
    CLOSED = "closed"
    MISSED = "missed"
    CALLING_OFF = "calling_off"
    CALLED_OFF = "called_off"


UNDER_WAY = (RunState.STARTING, RunState.RUNNING, RunState.CLOSING)
_OPEN = (RunState.PLANNED, RunState.CALLING_OFF, *UNDER_WAY)
_DEFINITION = (drill.c.name, drill.c.hazard_seconds, drill.c.benchmark_seconds, drill.c.notice_seconds)


class Run(DrillRunRow):
    """Holds a run, with its drill's definition and, once it has started, its alert and incident."""

    name: str
    hazard_seconds: float
    benchmark_seconds: float | None
    notice_seconds: float | None
    alert: str | None
    incident_id: str | None


def add(connection: sa.Connection, name: str, **values: Any) -> DrillRow:
    named = {"public_id": new_public_id(), "name": name, "folded_name": fold(name)}
    return one_of(DrillRow, connection.execute(drill.insert().returning(drill), named | values))


def by_id(connection: sa.Connection, drill_id: int) -> DrillRow:
    return one_of(DrillRow, connection.execute(sa.select(drill).where(drill.c.id == drill_id)))


def find(connection: sa.Connection, id_or_name: str) -> DrillRow | None:
    text = storable(id_or_name)
    query = sa.select(drill).where((drill.c.public_id == text) | (drill.c.folded_name == fold(text)))
    return first_of(DrillRow, connection.execute(query.order_by(drill.c.id)))


def every(connection: sa.Connection) -> Sequence[DrillFacts]:
    """Lists the drills, newest first, without their templates."""
    columns = (drill.c[name] for name in DrillFacts.model_fields)
    return all_of(DrillFacts, connection.execute(sa.select(*columns).order_by(drill.c.id.desc())))


def set_schedule(connection: sa.Connection, drill_id: int, cron: str | None, zone: str) -> None:
    connection.execute(drill.update().where(drill.c.id == drill_id), {"cron": cron, "zone": zone})


def add_run(connection: sa.Connection, drill_id: int, **values: Any) -> int:
    fresh = {"public_id": new_public_id(), "state": RunState.PLANNED, "notice_stored": False, "detail": ""}
    added = drill_run.insert().returning(drill_run.c.id)
    return int(connection.execute(added, fresh | values | {"drill_id": drill_id}).scalar_one())


def change_run(connection: sa.Connection, /, run: Run, **values: Any) -> bool:
    """Changes a run.

    It changes nothing and returns False if the run has left the state in which it was read.
    """
    unmoved = (drill_run.c.id == run.id) & (drill_run.c.state == run.state)
    return bool(connection.execute(drill_run.update().where(unmoved), values).rowcount)


def _runs() -> Query:
    return (
        sa.select(drill_run, *_DEFINITION, alert.c.public_id.label("alert"), alert.c.incident_id)
        .select_from(drill_run.join(drill).outerjoin(alert))
        .order_by(drill_run.c.due_at.desc(), drill_run.c.id.desc())
    )


def run_by_id(connection: sa.Connection, run_id: int) -> Run:
    return one_of(Run, connection.execute(_runs().where(drill_run.c.id == run_id)))


def runs_of(connection: sa.Connection, drill_id: int) -> Sequence[Run]:
    """Lists a drill's runs, latest first."""
    return all_of(Run, connection.execute(_runs().where(drill_run.c.drill_id == drill_id)))


def open_runs(connection: sa.Connection) -> Sequence[Run]:
    return all_of(Run, connection.execute(_runs().where(among(drill_run.c.state, _OPEN))))


def run_among(connection: sa.Connection, alert_ids: Collection[int]) -> Run | None:
    return first_of(Run, connection.execute(_runs().where(among(drill_run.c.alert_id, alert_ids))))


def closed_before(connection: sa.Connection, alert_id: int, limit: int) -> Sequence[Run]:
    """Returns the latest runs, of any drill, that went out before an alert."""
    earlier = (drill_run.c.state == RunState.CLOSED) & (drill_run.c.alert_id < alert_id)
    return all_of(Run, connection.execute(_runs().where(earlier).limit(limit)))


def latest_alert(connection: sa.Connection, id_or_name: str) -> str | None:
    """Returns the public id of the alert of a drill's latest run."""
    found = find(connection, id_or_name)
    return next((run.alert for run in runs_of(connection, found.id) if run.alert), None) if found else None
