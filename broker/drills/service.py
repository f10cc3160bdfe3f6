"""Defining, scheduling, running and closing drills on a running hub."""

from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from broker.drills import definition, runs
from broker.drills.conductor import Conductor
from broker.drills.definition import Definition
from broker.drills.schedule import next_time, time_zone
from broker.durations import format_duration
from broker.errors import InputError
from broker.issuing.signing import Author
from broker.relay.relay import Relay
from broker.roles import Role
from broker.store.drills import drills, past_roster
from broker.store.drills.drills import Run, RunState
from broker.store.tables.drills import DrillFacts, DrillRow

Json = dict[str, Any]

_ROSTER_SECONDS = 1.0
_ROSTER_ROWS = 2000  # in one write, since an alert waits behind it
_IN_THE_KNOW = (Role.EVALUATOR, Role.ADMIN)


class NoSuchDrill(InputError):
    pass


class NotAllowed(InputError):
    pass


class Drills:
    """`drill` is an id or a name. Given a `role`, a drill that is hidden from it is as one that is not there.

    Bad input raises InputError. What a role may do is for the caller to check.
    """

    def __init__(self, relay: Relay, author: Author) -> None:
        self._relay = relay
        self._database = relay.database
        self._conductor = Conductor(relay, author)

    def start(self) -> None:
        """Call once the relay is running. This stops when the relay does."""
        self._relay.run_once("drills", self._conductor.keep_time)
        self._relay.run_once("past roster", self._keep_past_roster)

    async def _keep_past_roster(self) -> None:
        while True:
            if changed := await self._database.read(past_roster.unrecorded):
                revision, since, highest = changed
                for start in range(0, highest + 1, _ROSTER_ROWS):
                    ids = range(start, start + _ROSTER_ROWS)
                    await self._database.write(past_roster.record, revision, since, ids)
                await self._database.write(past_roster.mark_recorded, revision)
            await self._relay.clock.wait(_ROSTER_SECONDS)

    async def define(self, asked: Definition, actor: str) -> Json:
        now = self._conductor.now()
        await self._database.read(
            definition.check, self._relay.settings, self._relay.position_cache, now, asked
        )
        stored = await self._database.write(definition.store, now, actor, asked)
        return await self.show(stored.public_id)

    async def every(self, role: Role = Role.ADMIN) -> list[Json]:
        def seen(connection: sa.Connection) -> list[Json]:
            views = (_view(connection, row, role) for row in drills.every(connection))
            return [view for view in views if view]

        return await self._database.read(seen)

    async def show(self, drill: str, role: Role = Role.ADMIN) -> Json:
        return (await self._find(drill, role))[1]

    async def schedule(
        self,
        drill: str,
        actor: str,
        role: Role = Role.ADMIN,
        *,
        at: datetime | None = None,
        cron: str | None = None,
        zone: str | None = None,
    ) -> Json:
        """In place of its earlier schedule; with neither `at` nor `cron`, it has none."""
        row = await self._to_send(drill, role)
        now, zone = self._conductor.now(), zone or row.zone
        local = time_zone(zone)
        if at and cron is not None:
            raise InputError("give a time or a cron expression, not both")
        if at:
            if not now.year - 1 <= at.year <= now.year + 10:
                raise InputError(f"at: {at.isoformat()} is not within the next ten years")
            at = (at if at.tzinfo else at.replace(tzinfo=local)).astimezone(UTC).replace(microsecond=0)
            if at <= now:
                raise InputError(f"at: {at.astimezone(local).isoformat()} has passed")
        due_at = at if cron is None else next_time(cron, zone, now)
        sender = self._relay.settings.hub.sender
        await self._database.write(runs.reschedule, now, actor, sender, row, due_at, cron, zone)
        return await self.show(row.public_id)

    async def run(self, drill: str, actor: str, role: Role = Role.ADMIN) -> Json:
        """The new run. An announced drill tells its communities now, and starts after its notice."""
        row = await self._to_send(drill, role)
        sender = self._relay.settings.hub.sender
        return await self._advanced(
            await self._database.write(runs.plan_now, self._conductor.now(), actor, sender, row)
        )

    async def close(self, drill: str, actor: str, role: Role = Role.ADMIN) -> Json:
        """The run that was closed."""
        row, _ = await self._find(drill, role)
        return await self._advanced(await self._database.write(runs.close, self._conductor.now(), actor, row))

    async def _advanced(self, run_id: int) -> Json:
        return _run_view(await self._conductor.advance(await self._database.read(drills.run_by_id, run_id)))

    async def _find(self, drill: str, role: Role) -> tuple[DrillRow, Json]:
        row = await self._database.read(drills.find, drill)
        view = await self._database.read(_view, row, role) if row else None
        if row is None or not view:
            raise NoSuchDrill(f'there is no drill "{drill}"')
        return row, view

    async def _to_send(self, drill: str, role: Role) -> DrillRow:
        row, _ = await self._find(drill, role)
        if row.notice_seconds is None and role is not Role.ADMIN:
            raise NotAllowed("only an admin may run or schedule an unannounced drill")
        return row


def _view(connection: sa.Connection, row: DrillFacts, role: Role) -> Json | None:
    """Of an unannounced drill, other roles see only the runs that have gone out."""
    hidden = row.notice_seconds is None and role not in _IN_THE_KNOW
    shown = [run for run in drills.runs_of(connection, row.id) if run.started_at or not hidden]
    if hidden and not shown:
        return None
    return {
        "id": row.public_id,
        "name": row.name,
        "communities": row.communities,
        "hazard_duration": _duration(row.hazard_seconds),
        "benchmark": _duration(row.benchmark_seconds) or "earlier",
        "announced": row.notice_seconds is not None,
        "notice": _duration(row.notice_seconds),
        "cron": None if hidden else row.cron,
        "zone": row.zone,
        "next_at": min((run.due_at for run in shown if run.state == RunState.PLANNED), default=None),
        "defined_at": row.defined_at,
        "defined_by": row.defined_by,
        "runs": [_run_view(run) for run in shown],
    }


def _run_view(run: Run) -> Json:
    names = (
        "state",
        "alert",
        "actor",
        "due_at",
        "noticed_at",
        "started_at",
        "closed_at",
        "closed_by",
        "detail",
    )
    return {"id": run.public_id} | {name: getattr(run, name) for name in names}


def _duration(seconds: float | None) -> str | None:
    return None if seconds is None else format_duration(timedelta(seconds=seconds))
