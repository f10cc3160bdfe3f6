"""What a drill is, and the checks that it must pass before it is stored."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.cap.model import Scope
from broker.cap.read import read_alert
from broker.cap.write import write_alert
from broker.drills.messages import CLOSING_TIME, exercise
from broker.drills.schedule import time_zone
from broker.durations import format_duration
from broker.errors import InputError
from broker.relay.planning.coverage import cover
from broker.relay.planning.position_cache import PositionCache
from broker.settings import Settings
from broker.store import events
from broker.store.drills import drills
from broker.store.events import Kind
from broker.store.rows import storable
from broker.store.tables.drills import DrillRow

_LONGEST_NAME = 100


@dataclass(frozen=True)
class Definition:
    name: str
    template: bytes  # CAP
    hazard_duration: timedelta  # T
    benchmark: timedelta | None = timedelta()  # E; None for "from earlier drills"
    communities: tuple[str, ...] = ()  # none: the template's own area
    notice: timedelta | None = None  # how long beforehand it is announced; None for unannounced
    zone: str = "UTC"


def check(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    now: datetime,
    definition: Definition,
) -> None:
    """Raises InputError now for whatever would otherwise go wrong on the day."""
    time_zone(definition.zone)
    if problems := _problems(settings, definition):
        raise InputError(*problems)
    limits = settings.limits
    reading = read_alert(definition.template, max_bytes=limits.alert_bytes, max_points=limits.alert_points)
    if reading.alert is None:
        errors = (finding for finding in reading.findings if finding.level == "error")
        raise InputError(*(f"template line {error.line}: {error.message}" for error in errors))
    alert = exercise(
        reading.alert, definition.communities, definition.hazard_duration, settings.hub.sender, "check", now
    )
    if not alert.infos:
        raise InputError("template: it has no <info> that warns, so there would be nothing to answer")
    if any(area.dropped_shapes for info in alert.infos for area in info.areas):
        raise InputError("template: part of its area cannot be read; `tocsin validate` shows where")
    write_alert(alert)
    coverage = cover(connection, position_cache, alert)
    if definition.communities and coverage.unknown_names:
        raise InputError(*(f'communities: "{name}" is not in the roster' for name in coverage.unknown_names))
    if not (coverage.named or (coverage.infos and alert.scope is not Scope.PRIVATE)):
        raise InputError("template: it reaches no community in the roster; name the drill's communities")


def _problems(settings: Settings, definition: Definition) -> list[str]:
    problems = []
    name = definition.name.strip()
    if not 0 < len(name) <= _LONGEST_NAME or storable(name) != name or len(name.splitlines()) > 1:
        problems.append(f"name must be one line of 1 to {_LONGEST_NAME} characters")
    longest = settings.limits.alert_life - CLOSING_TIME
    if not timedelta(seconds=1) <= definition.hazard_duration <= longest:
        problems.append(
            f"hazard_duration must be more than zero, and at most {format_duration(longest)} "
            "so that the drill is closed within limits.alert_life"
        )
    if definition.benchmark and not timedelta() <= definition.benchmark <= definition.hazard_duration:
        problems.append("benchmark must be from zero to hazard_duration")
    if definition.notice is not None and definition.notice <= timedelta():
        problems.append("notice must be more than zero")
    return problems


def store(connection: sa.Connection, now: datetime, actor: str, definition: Definition) -> DrillRow:
    name = definition.name.strip()
    if drills.find(connection, name):
        raise InputError(f'name: there is already a drill called "{name}"')
    events.append(connection, now, actor, Kind.DRILL_DEFINED, name)
    return drills.add(
        connection,
        name,
        template=definition.template,
        communities=list(definition.communities),
        hazard_seconds=definition.hazard_duration.total_seconds(),
        benchmark_seconds=None if definition.benchmark is None else definition.benchmark.total_seconds(),
        notice_seconds=None if definition.notice is None else definition.notice.total_seconds(),
        zone=definition.zone,
        defined_at=now,
        defined_by=actor,
    )
