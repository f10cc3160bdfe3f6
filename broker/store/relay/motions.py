"""Stores the warnings that move, and finds the targets that their steps look at."""

from collections.abc import Collection, Sequence
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple, TypedDict, Unpack

import sqlalchemy as sa

from broker.channel import Purpose
from broker.store.engine.dialect import among
from broker.store.relay import targets
from broker.store.relay.targets import CommunityTarget
from broker.store.rows import Query, Which, all_of, first_of
from broker.store.tables.moving import MotionRow, motion
from broker.store.tables.relay import AlertRow, alert, target
from broker.store.tables.roster import device


class MotionState(StrEnum):
    MOVING = "moving"
    ENDED = "ended"  # its time ran out; an observation may still clear it, and persist may start it again
    INTERRUPTED = "interrupted"  # by an ordinary Update, which has yet to be read for a new motion
    STOPPED = "stopped"  # by an ordinary Update
    CANCELLED = "cancelled"


CORRECTABLE = (MotionState.MOVING, MotionState.ENDED)


class MotionValues(TypedDict, total=False):
    """Names some columns of a `MotionRow` that are to be written."""

    tracking: str
    state: str
    course: str
    messages: int
    first_id: int
    worded_id: int
    last_id: int
    holders: list[int]
    unplanned: bool
    called: list[str]
    due_at: datetime | None


class DescribedMotion(MotionRow):
    """Holds a moving warning, with some columns of its latest alert."""

    public_id: str
    incident_id: str
    status: str
    reply_code: int | None
    received_at: datetime


class Unsettled(NamedTuple):
    """Holds a community's target that a later step of a moving warning may change."""

    community_id: int
    alert_id: int
    priority: int
    purpose: str
    in_step: bool  # it expires when the warning now ends


def add(connection: sa.Connection, **values: Unpack[MotionValues]) -> None:
    connection.execute(motion.insert(), values)


def change(connection: sa.Connection, tracking: str, /, **values: Unpack[MotionValues]) -> None:
    connection.execute(motion.update().where(motion.c.tracking == tracking), values)


def _described() -> Query:
    of_last = ("public_id", "incident_id", "status", "reply_code", "received_at")
    return sa.select(motion, *(alert.c[name] for name in of_last)).join(alert, alert.c.id == motion.c.last_id)


_BY_TRACKING = _described().where(motion.c.tracking == sa.bindparam("tracking"))


def by_tracking(connection: sa.Connection, tracking: str) -> DescribedMotion | None:
    return first_of(DescribedMotion, connection.execute(_BY_TRACKING, {"tracking": tracking}))


def latest(connection: sa.Connection, limit: int) -> Sequence[DescribedMotion]:
    """Lists all that are moving, and then the newest others up to `limit`."""
    newest, moving = _described().order_by(motion.c.first_id.desc()), motion.c.due_at.is_not(None)
    rows = all_of(DescribedMotion, connection.execute(newest.where(moving)))
    others = newest.where(~moving).limit(max(0, limit - len(rows)))
    return [*rows, *all_of(DescribedMotion, connection.execute(others))]


def due(connection: sa.Connection, now: datetime, beyond: datetime) -> list[str]:
    """Lists the moving warnings whose next step is due.

    One that is due only `beyond` shows that the clock has stepped back, and is not waited for.
    """
    query = sa.select(motion.c.tracking).where((motion.c.due_at <= now) | (motion.c.due_at > beyond))
    return list(connection.scalars(query.order_by(motion.c.due_at)))


def interrupt(connection: sa.Connection, trackings: Collection[str], **values: Unpack[MotionValues]) -> None:
    going = motion.c.state.in_((*CORRECTABLE, MotionState.INTERRUPTED))
    connection.execute(motion.update().where(among(motion.c.tracking, trackings), going), values)


def earlier_in_incident(connection: sa.Connection, row: AlertRow) -> frozenset[str]:
    query = sa.select(alert.c.public_id).where(alert.c.incident_id == row.incident_id, alert.c.id < row.id)
    return frozenset(connection.scalars(query))


def unsettled(connection: sa.Connection, alert_ids: Collection[int], ends: datetime) -> Sequence[Unsettled]:
    """Finds the communities that are warned, or have heard only that the warning has ended.

    It reads few columns, since every step runs it.
    """
    columns = (target.c.community_id, target.c.alert_id, target.c.priority, target.c.purpose)
    query = sa.select(*columns, (target.c.expires_at == ends).label("in_step")).where(
        targets.of(alert_ids),
        target.c.current,
        ~targets.FOR_AREAS,
        targets.for_purposes(Purpose.WARNING, Purpose.UNCOVERED),
    )
    return all_of(Unsettled, connection.execute(query))


def last_heard(
    connection: sa.Connection, incident_id: str, communities: Collection[int]
) -> dict[int, CommunityTarget]:
    """Returns what each of these communities last heard in an incident, leaving out `UNCHANGED`."""
    mine = sa.exists().where(alert.c.id == target.c.alert_id, alert.c.incident_id == incident_id)
    which = among(target.c.community_id, communities) & mine & ~targets.for_purposes(Purpose.UNCHANGED)
    return {row.community_id: row for row in targets.current(connection, which)} if communities else {}


def warned_by_others(
    connection: sa.Connection,
    incident_id: str,
    statuses: Collection[str],
    communities: Collection[int],
    now: datetime,
) -> set[int]:
    other = sa.exists().where(
        alert.c.id == target.c.alert_id, alert.c.incident_id != incident_id, among(alert.c.status, statuses)
    )
    which = among(target.c.community_id, communities) & targets.standing_warnings(Purpose.WARNING, now)
    return targets.communities_in(connection, which & other) if communities else set()


def subscribed(channels: Collection[str]) -> Which:
    """Selects the targets whose community has a device on one of these channels."""
    its_own = (device.c.community_id == target.c.community_id) & ~device.c.retired
    return sa.exists().where(its_own, among(device.c.channel, channels))


def keep_until(connection: sa.Connection, alert_ids: Collection[int], ends: datetime) -> None:
    """Extends the life of these alerts, since an alert lives as long as a warning that it gave."""
    sooner = among(alert.c.id, alert_ids) & (alert.c.expires_at < ends)
    connection.execute(alert.update().where(sooner), {"expires_at": ends})
