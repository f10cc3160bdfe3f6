"""Measures what each channel has carried, what waits on it, and what the roster could ask of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.relay.states import State, in_state
from broker.store.rows import all_of
from broker.store.tables.relay import delivery, target
from broker.store.tables.roster import device
from broker.store.tables.usage import UsageRow, channel_load

_WAITS_SAMPLED = 100  # of one tally, so that a fast channel holds the write lock no longer than a slow one


@dataclass(slots=True)
class Tally:
    """Adds up the attempts of a few seconds. Times are on the monotonic clock."""

    opened: float
    began: float
    ended: float
    attempts: int = 0
    parts: int = 0
    busy_seconds: float = 0.0
    accepted: list[tuple[int, float]] = field(default_factory=list)  # a delivery, and when its attempt began


class DeviceCount(NamedTuple):
    """Holds the number of a community's devices that share a channel, language and step."""

    community_id: int
    channel: str
    language: str | None
    step: int
    devices: int


def add(connection: sa.Connection, channel: str, tally: Tally, epoch: float) -> None:
    """Stores a tally. `epoch` is the Unix time at which the monotonic clock read zero."""
    # Counted from the end, since the last of a burst has waited longest.
    sample = dict(tally.accepted[:: -(1 + len(tally.accepted) // _WAITS_SAMPLED)])
    due = connection.execute(sa.select(delivery.c.id, delivery.c.due_at).where(among(delivery.c.id, sample)))
    waits = [max(0.0, epoch + sample[row.id] - row.due_at.timestamp()) for row in due] or [0.0]
    values = {
        "channel": channel,
        "began_at": datetime.fromtimestamp(epoch + tally.began, UTC),
        "ended_at": datetime.fromtimestamp(epoch + tally.ended, UTC),
        "attempts": tally.attempts,
        "parts": tally.parts,
        "busy_seconds": tally.busy_seconds,
        "accepted": len(tally.accepted),
        "waited_seconds": sum(waits) / len(waits) * len(tally.accepted),
        "longest_wait": max(waits),
    }
    connection.execute(channel_load.insert(), values)


def since(connection: sa.Connection, channel: str, start: datetime) -> Sequence[UsageRow]:
    wanted = (channel_load.c.channel == channel) & (channel_load.c.ended_at >= start)
    return all_of(UsageRow, connection.execute(sa.select(channel_load).where(wanted)))


def latest(connection: sa.Connection, channel: str, most: int) -> Sequence[UsageRow]:
    """Returns a channel's latest tallies, newest first.

    Those with only failures are left out, since they say little of its pace.
    """
    query = sa.select(channel_load).where(channel_load.c.channel == channel, channel_load.c.accepted > 0)
    return all_of(UsageRow, connection.execute(query.order_by(channel_load.c.ended_at.desc()).limit(most)))


def ahead(connection: sa.Connection, channel: str, priority: int | None, *, shared: bool) -> int:
    """Counts the attempts that an alert of this priority would wait for.

    With `shared`, an alert is one attempt.
    """
    count = sa.func.count(delivery.c.alert_id.distinct()) if shared else sa.func.count()
    query = sa.select(count).select_from(delivery.join(target)).where(delivery.c.channel == channel)
    queued = query.where(in_state(delivery, State.QUEUED))
    if priority is not None:
        queued = queued.where(target.c.priority >= priority)
    sending = query.where(in_state(delivery, State.SENDING))
    return sum(connection.scalar(part) or 0 for part in (queued, sending))


def devices(connection: sa.Connection, communities: Collection[int] | None) -> Sequence[DeviceCount]:
    """Counts devices by community, channel, language and step. None stands for the whole roster."""
    kind = (device.c.community_id, device.c.channel, device.c.language, device.c.step)
    query = sa.select(*kind, sa.func.count().label("devices")).where(~device.c.retired).group_by(*kind)
    if communities is not None:
        query = query.where(among(device.c.community_id, communities))
    return all_of(DeviceCount, connection.execute(query))
