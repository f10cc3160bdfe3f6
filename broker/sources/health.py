"""Raises the alarm when a source stops working, and tells of its bad entries without burying the operator."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.durations import format_duration
from broker.source_settings import SourceSettings
from broker.store import events
from broker.store.events import Kind
from broker.store.rows import storable
from broker.store.sources import sources

_BETWEEN_NOTICES = timedelta(minutes=10)


def actor_of(name: str) -> str:
    return f"source:{name}"


def working(connection: sa.Connection, now: datetime, name: str, detail: str = "") -> None:
    if not sources.named(connection, name).healthy:
        events.append(connection, now, actor_of(name), Kind.SOURCE_UP, f"The source {name} works again.")
    sources.change(connection, name, healthy=True, detail=detail, failures=0, heard_at=now)


def failing(connection: sa.Connection, now: datetime, name: str, why: str, alarm_after: int = 1) -> None:
    row = sources.named(connection, name)
    healthy = row.healthy and row.failures + 1 < alarm_after
    if row.healthy and not healthy:
        detail = f"The source {name} has stopped working, so its warnings will be missed: {why}"
        events.append(connection, now, actor_of(name), Kind.SOURCE_DOWN, detail, attention=True)
    sources.change(connection, name, healthy=healthy, detail=storable(why), failures=row.failures + 1)


def check_silence(connection: sa.Connection, now: datetime, name: str, source: SourceSettings) -> None:
    row = sources.named(connection, name)
    if row.healthy and source.max_silence and now - (row.heard_at or row.watched_since) > source.max_silence:
        failing(connection, now, name, f"nothing has come for {format_duration(source.max_silence)}")


def complain(connection: sa.Connection, now: datetime, name: str, faults: Sequence[str]) -> None:
    """Logs each fault. The first is an attention item, unless this source raised one lately."""
    last = sources.named(connection, name).called_at
    notify = last is None or abs(now - last) >= _BETWEEN_NOTICES
    for number, fault in enumerate(faults):
        more = f" ({len(faults) - 1} more in the log)" if len(faults) > 1 and not number else ""
        detail = f"The source {name}: {fault[:500]}{more}"
        events.append(
            connection, now, actor_of(name), Kind.SOURCE_FAULT, detail, attention=notify and not number
        )
    if notify and faults:
        sources.change(connection, name, called_at=now)
