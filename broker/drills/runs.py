"""How a run moves from state to state. Each function is one write, so nodes cannot race."""

from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.drills.schedule import next_time
from broker.errors import InputError
from broker.store import events
from broker.store.drills import drills
from broker.store.drills.drills import UNDER_WAY, Run, RunState
from broker.store.events import RELAY, Kind
from broker.store.tables.drills import DrillRow

LATEST_START = timedelta(minutes=15)  # after its time; later than this, nobody is expecting a drill


def plan_now(connection: sa.Connection, now: datetime, actor: str, sender: str, drill: DrillRow) -> int:
    """An announced drill is due once its notice has run."""
    for run in drills.runs_of(connection, drill.id):
        if run.state in UNDER_WAY or (run.state == RunState.PLANNED and not run.scheduled):
            raise InputError(f'"{drill.name}" is already under way; close it first')
    due_at = now + timedelta(seconds=drill.notice_seconds or 0)
    return drills.add_run(connection, drill.id, scheduled=False, actor=actor, sender=sender, due_at=due_at)


def reschedule(
    connection: sa.Connection,
    now: datetime,
    actor: str,
    sender: str,
    drill: DrillRow,
    due_at: datetime | None,
    cron: str | None,
    zone: str,
) -> None:
    drills.set_schedule(connection, drill.id, cron, zone)
    planned = [r for r in drills.runs_of(connection, drill.id) if r.scheduled and r.state == RunState.PLANNED]
    for run in planned:
        if run.due_at != due_at:
            _call_off(connection, now, actor, run)
    if due_at and all(run.due_at != due_at for run in planned):
        drills.add_run(connection, drill.id, scheduled=True, actor=actor, sender=sender, due_at=due_at)
    when = f"{cron} in {zone}" if cron else due_at.isoformat() if due_at else "never"
    events.append(connection, now, actor, Kind.DRILL_SCHEDULED, f"{drill.name}: {when}")


def begin_notice(connection: sa.Connection, now: datetime, run: Run) -> None:
    if drills.run_by_id(connection, run.id).noticed_at is None:
        drills.change_run(connection, run, noticed_at=now)


def begin(connection: sa.Connection, now: datetime, run: Run) -> None:
    """For a planned run whose time has come."""
    if drills.run_by_id(connection, run.id).state != RunState.PLANNED:
        return
    if now - run.due_at > LATEST_START:
        miss(connection, now, run, "the hub was not running then")
    elif any(other.state in UNDER_WAY for other in drills.runs_of(connection, run.drill_id)):
        miss(connection, now, run, "its last run is still under way")
    elif run.notice_seconds is not None and not run.notice_stored:
        miss(connection, now, run, "its communities could not be told beforehand")
    else:
        drills.change_run(connection, run, state=RunState.STARTING, started_at=now)
    _plan_next(connection, now, run)


def give_up(connection: sa.Connection, now: datetime, run: Run, why: str) -> None:
    """For a planned run, before its time."""
    if drills.run_by_id(connection, run.id).state == RunState.PLANNED:
        miss(connection, now, run, why)
        _plan_next(connection, run.due_at, run)


def _plan_next(connection: sa.Connection, after: datetime, run: Run) -> None:
    drill = drills.by_id(connection, run.drill_id)
    if run.scheduled and drill.cron:
        due_at = next_time(drill.cron, drill.zone, after)
        drills.add_run(
            connection, drill.id, scheduled=True, actor=run.actor, sender=run.sender, due_at=due_at
        )


def miss(connection: sa.Connection, now: datetime, run: Run, why: str) -> None:
    if drills.change_run(connection, run, state=RunState.MISSED, started_at=None, detail=why):
        detail = f'The drill "{run.name}", due at {run.due_at:%Y-%m-%d %H:%M} UTC, was not held: {why}.'
        events.append(connection, now, RELAY, Kind.DRILL_MISSED, detail, attention=True)


def close(connection: sa.Connection, now: datetime, actor: str, drill: DrillRow) -> int:
    """The run that is under way, or was asked for by hand and awaits its time."""
    for run in drills.runs_of(connection, drill.id):
        if run.state in UNDER_WAY:
            begin_closing(connection, now, actor, run)
            return int(run.id)
        if run.state == RunState.PLANNED and not run.scheduled:
            _call_off(connection, now, actor, run)
            return int(run.id)
    raise InputError(f'"{drill.name}" is not under way')


def begin_closing(connection: sa.Connection, now: datetime, actor: str, run: Run) -> None:
    if run.state != RunState.CLOSING and drills.change_run(
        connection, run, state=RunState.CLOSING, closed_at=now, closed_by=actor
    ):
        events.append(connection, now, actor, Kind.DRILL_CLOSED, run.name, alert_id=run.alert_id)


def _call_off(connection: sa.Connection, now: datetime, actor: str, run: Run) -> None:
    state = RunState.CALLING_OFF if run.noticed_at else RunState.CALLED_OFF
    drills.change_run(connection, run, state=state, closed_at=now, closed_by=actor)
    events.append(connection, now, actor, Kind.DRILL_CLOSED, f"{run.name}: called off")
