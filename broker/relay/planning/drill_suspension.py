"""A real warning suspends a drill in the communities that they share."""

from collections.abc import Collection
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Status
from broker.channel import Purpose
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import alerts, deliveries, targets
from broker.store.tables.relay import AlertRow

_WHY = "a real warning is in force"


def put_real_first(connection: sa.Connection, now: datetime, alert: AlertRow, warned: Collection[int]) -> int:
    """Suspends any drill that meets a real warning in the communities that an alert has just warned.

    If the alert is the drill, it returns the number of those communities.

    A drill that came after the real warning, saying that it is only an exercise, could be deadly.
    """
    is_real = alert.status == Status.ACTUAL
    others = (
        alerts.unexpired(connection, Status.EXERCISE if is_real else Status.ACTUAL, now) if warned else []
    )
    if not others:
        return 0
    if is_real:
        _suspend(connection, now, others, warned)
        deliveries.withdraw(connection, deliveries.to_communities(others, warned), now, _WHY)
        return 0
    met = targets.communities_in(
        connection, targets.of(others, warned) & targets.standing_warnings(Purpose.WARNING, now)
    )
    if alert.yields:
        _suspend(connection, now, [alert.id], met)
    else:  # its issuer chose this moment, so it is sent, but once only
        targets.change(connection, targets.of([alert.id], met), due_at=None)
    return len(met)


def _suspend(
    connection: sa.Connection, now: datetime, drills: Collection[int], communities: Collection[int]
) -> None:
    which = targets.of(drills, communities) & targets.standing_warnings(Purpose.WARNING, now)
    events.append_for_targets(connection, which, now, Kind.SUSPENDED, _WHY)
    deliveries.withdraw(connection, deliveries.for_targets(which), now, _WHY)
    targets.change(connection, which, current=False, due_at=None, suspended_at=now)
