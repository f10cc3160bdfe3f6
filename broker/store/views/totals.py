"""Counts things for monitoring.

The counts of the log are added up once and kept, so that their cost does not grow.
"""

import json
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.cap.model import Status
from broker.store import key_values
from broker.store.events import Kind
from broker.store.relay.states import State, in_state
from broker.store.rows import all_of
from broker.store.tables.events import event
from broker.store.tables.relay import alert, delivery, target

INTAKE = (Kind.RECEIVED, Kind.DUPLICATE, Kind.REFUSED)
OUTCOMES = (
    Kind.SENT,
    Kind.DELIVERED,
    Kind.TRY_AGAIN,
    Kind.UNKNOWN,
    Kind.FAILED,
    Kind.EXPIRED,
    Kind.WITHDRAWN,
    Kind.LEASE_LAPSED,
)
ANSWERED = (Status.ACTUAL, Status.EXERCISE)
BOUNDS = (15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 1200.0, 1800.0, 3600.0, 7200.0, float("inf"))  # seconds


@dataclass(frozen=True)
class Totals:
    through: int = 0  # the last event that is counted
    counts: Counter[tuple[str, ...]] = field(default_factory=Counter)  # by a measure's name, then its labels


class QueueDepth(NamedTuple):
    """Counts the deliveries that wait on one channel."""

    channel: str
    n: int
    first_due: datetime


def kept(connection: sa.Connection) -> Totals:
    stored = key_values.recall(connection, "hub", "totals")
    if stored is None:
        return Totals()
    through, counts = json.loads(stored)
    return Totals(through, Counter({tuple(key): count for key, count in counts}))


def keep(connection: sa.Connection, totals: Totals) -> None:
    if totals.through > kept(connection).through:
        stored = json.dumps([totals.through, list(totals.counts.items())])
        key_values.remember(connection, "hub", "totals", stored.encode())


def last_event(connection: sa.Connection) -> int:
    """Returns the id of the newest event.

    Only in a write unit is it sure that no event with a lower id is still to be committed.
    """
    return connection.scalar(sa.select(sa.func.max(event.c.id))) or 0


def counted_through(connection: sa.Connection, earlier: Totals, through: int) -> Totals:
    counts = earlier.counts.copy()
    new = (event.c.id > earlier.through) & (event.c.id <= through)
    kinds = sa.select(event.c.kind, delivery.c.channel, sa.func.count()).select_from(
        event.outerjoin(delivery, delivery.c.id == event.c.delivery_id)
    )
    kinds = kinds.where(new, event.c.kind.in_((*INTAKE, *OUTCOMES, Kind.UNANSWERED)))
    for kind, channel, count in connection.execute(kinds.group_by(event.c.kind, delivery.c.channel)):
        counts[("outcome", channel, kind) if channel and kind in OUTCOMES else ("event", kind)] += count

    # Only a community's first answer stamps its target.
    first = (
        (target.c.alert_id == event.c.alert_id)
        & (target.c.community_id == event.c.community_id)
        & (target.c.acknowledged_at == event.c.at)
    )
    answers = sa.select(target.c.id, alert.c.status, alert.c.received_at, event.c.at).select_from(
        event.join(target, first).join(alert, alert.c.id == target.c.asked_by)
    )
    for row in connection.execute(answers.where(new, event.c.kind == Kind.ACKNOWLEDGED).distinct()):
        seconds = max(0.0, (row.at - row.received_at).total_seconds())
        counts["answers", row.status, str(BOUNDS[bisect_left(BOUNDS, seconds)])] += 1
        counts["answer milliseconds", row.status] += round(seconds * 1000)
    return Totals(through, counts)


def queues(connection: sa.Connection) -> Sequence[QueueDepth]:
    """Counts the deliveries that wait on each channel, and finds when the first fell due.

    The queue's index holds all of this.
    """
    query = sa.select(
        delivery.c.channel, sa.func.count().label("n"), sa.func.min(delivery.c.due_at).label("first_due")
    )
    return all_of(
        QueueDepth,
        connection.execute(query.where(in_state(delivery, State.QUEUED)).group_by(delivery.c.channel)),
    )


def in_flight(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(delivery.c.channel, sa.func.count()).where(in_state(delivery, State.SENDING))
    return dict(connection.execute(query.group_by(delivery.c.channel)).all())
