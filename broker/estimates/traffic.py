"""Reports each channel's measured busy hour and queue waits."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.scoring.capacity.busy_hour import busy_hour
from broker.scoring.capacity.erlang import HOUR
from broker.settings import Channel, Settings
from broker.store.relay import usage

PERIOD = timedelta(days=30)
_SHORTEST_SPAN = 0.001


@dataclass(frozen=True)
class Traffic:
    channel: str
    attempts: int = 0
    attempt_seconds: float | None = None
    busy_hour: datetime | None = None  # when it began
    erlangs: float | None = None
    utilization: float | None = None  # of the channel's concurrency as it is now
    mean_wait_seconds: float | None = None
    longest_wait_seconds: float | None = None


def traffic(connection: sa.Connection, settings: Settings, since: datetime) -> list[Traffic]:
    return [_of_channel(connection, channel, since) for channel in settings.channels.values()]


def _of_channel(connection: sa.Connection, channel: Channel, since: datetime) -> Traffic:
    rows = usage.since(connection, channel.name, since)
    if not rows:
        return Traffic(channel.name)
    spans = [max((row.ended_at - row.began_at).total_seconds(), _SHORTEST_SPAN) for row in rows]
    lines = [row.busy_seconds / span for row, span in zip(rows, spans, strict=True)]
    hour = busy_hour([row.began_at.timestamp() for row in rows], spans, lines)
    attempts, accepted = sum(row.attempts for row in rows), sum(row.accepted for row in rows)
    return Traffic(
        channel=channel.name,
        attempts=attempts,
        attempt_seconds=sum(row.busy_seconds for row in rows) / attempts,
        busy_hour=hour.start,
        erlangs=hour.air_seconds / HOUR,
        utilization=hour.air_seconds / HOUR / channel.settings.concurrency,
        mean_wait_seconds=sum(row.waited_seconds for row in rows) / accepted if accepted else None,
        longest_wait_seconds=max(row.longest_wait for row in rows) if accepted else None,
    )
