"""Stores targets.

A target says what one alert means for one community, and how far its escalation has gone.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Literal, NamedTuple, TypedDict, Unpack

import sqlalchemy as sa

from broker.cap.model import Status
from broker.store.engine.dialect import among
from broker.store.relay.states import State, in_state
from broker.store.rows import Query, Which, all_of
from broker.store.tables.relay import STRAY_ALL_CLEAR, TargetRow, alert, delivery, target
from broker.store.tables.roster import community, device

Stamp = Literal["acknowledged_at", "activated_at", "ally_acknowledged_at"]

FOR_AREAS: Which = target.c.community_id.is_(None)
IS_CURRENT: Which = target.c.current
IS_WATCHED: Which = target.c.watched
IS_ESCALATING: Which = target.c.due_at.is_not(None)
IS_EXHAUSTED: Which = target.c.exhausted_at.is_not(None)

_same_question = target.alias("same_question")


class TargetValues(TypedDict, total=False):
    """Names some columns of a `TargetRow` that are to be written."""

    alert_id: int
    community_id: int | None
    purpose: str
    infos: str
    unplaced_infos: str
    by_margin: bool
    warning_id: int | None
    warning_infos: str
    priority: int
    threat: str
    expires_at: datetime
    arrives_at: datetime | None
    current: bool
    heard: str
    doubted_by: int | None
    watched: bool
    wants_answer: bool
    asked_by: int
    step: int
    reminders: int
    due_at: datetime | None
    exhausted_at: datetime | None
    suspended_at: datetime | None
    ally_acknowledged_at: datetime | None
    acknowledged_at: datetime | None
    activated_at: datetime | None


class CommunityTarget(TargetRow):
    """Holds a target that is for one community, and not for an area as a whole."""

    community_id: int


class Escalating(NamedTuple):
    """Holds a target that is due its next step, with all that decides which channels may carry it."""

    id: int
    alert_id: int
    status: str
    scope: str
    threat: str
    current: bool  # if not, an Update has left out a community that nothing had reached
    wants_answer: bool
    reminders: int
    exhausted_at: datetime | None


class RealKind(NamedTuple):
    """Holds what some targets of a real alert have in common."""

    alert_id: int
    threat: str
    infos: str
    expires_at: datetime
    scope: str
    received_at: datetime
    tracking: str | None


def pack(infos: Sequence[int]) -> str:
    return ",".join(map(str, infos))


def unpack(infos: str) -> tuple[int, ...]:
    return tuple(map(int, infos.split(","))) if infos else ()


def with_ids(target_ids: Collection[int]) -> Which:
    return among(target.c.id, target_ids)


def of(alert_ids: Collection[int], community_ids: Collection[int] | None = None) -> Which:
    which = among(target.c.alert_id, alert_ids)
    return which if community_ids is None else which & among(target.c.community_id, community_ids)


def for_purposes(*purposes: str) -> Which:
    return target.c.purpose.in_(purposes)


def current_for(purpose: str) -> Which:
    return target.c.current & (target.c.purpose == purpose)


def are_copies(purpose: str) -> Which:
    """Selects the targets under which a moving warning's steps are copied to machines."""
    return ~target.c.current & (target.c.purpose == purpose)


def of_threat(threat: Sequence[int]) -> Which:
    return target.c.threat == pack(threat)


def fresh(alert_id: int, purpose: str, infos: Sequence[int], expires: datetime) -> TargetValues:
    """Gives the values of a target that follows nothing up, has the lowest priority and does not escalate."""
    return {
        "alert_id": alert_id,
        "purpose": purpose,
        "infos": pack(infos),
        "unplaced_infos": "",
        "by_margin": False,
        "warning_infos": "",
        "priority": 0,
        "threat": "",
        "expires_at": expires,
        "current": True,
        "heard": "",
        "doubted_by": None,
        "watched": False,
        "wants_answer": True,
        "asked_by": alert_id,
        "step": 0,
        "reminders": 0,
        "warning_id": None,
        "due_at": None,
        "arrives_at": None,
        "exhausted_at": None,
        "suspended_at": None,
        "ally_acknowledged_at": None,
        "acknowledged_at": None,
        "activated_at": None,
    }


def add_each(connection: sa.Connection, rows: Sequence[TargetValues]) -> None:
    if rows:
        connection.execute(target.insert(), rows)


def add_alike(connection: sa.Connection, community_ids: Collection[int], values: TargetValues) -> None:
    """Adds a target with the same values for each of these communities."""
    constants = (sa.literal(value, target.c[name].type) for name, value in values.items())
    rows = sa.select(community.c.id, *constants).where(among(community.c.id, community_ids))
    connection.execute(target.insert().from_select(["community_id", *values], rows.order_by(community.c.id)))


def change(connection: sa.Connection, which: Which, **values: Unpack[TargetValues]) -> None:
    connection.execute(target.update().where(which).values(values))


def in_run(after: int, through: int | None) -> Which:
    which = target.c.community_id > after
    return which if through is None else which & (target.c.community_id <= through)


def in_communities(community_ids: Collection[int]) -> Which:
    return among(target.c.community_id, community_ids)


def lapsed(since: datetime | None, now: datetime) -> Which:
    return (target.c.expires_at <= now) & (target.c.expires_at > since if since else sa.true())


def reached(without_receipts: Collection[str]) -> Which:
    """Selects the warnings that have reached their community, or whose advice an earlier alert got there.

    That takes a receipt or an answer, or `sent` on a channel that has no receipts (rule 16).
    """
    sent = in_state(delivery, State.SENT) & among(delivery.c.channel, without_receipts)
    got_there = sa.exists().where(
        _same_question.c.community_id == target.c.community_id,
        _same_question.c.asked_by == target.c.asked_by,
        _same_question.c.purpose == target.c.purpose,
        delivery.c.target_id == _same_question.c.id,
        device.c.id == delivery.c.device_id,
        device.c.community_id == target.c.community_id,
        in_state(delivery, State.DELIVERED) | sent,
    )
    return target.c.acknowledged_at.is_not(None) | got_there.correlate(target)


def ids_of(connection: sa.Connection, which: Which) -> set[int]:
    return set(connection.scalars(sa.select(target.c.id).where(which)))


def stray_all_clears(connection: sa.Connection, now: datetime) -> set[int]:
    """Returns the ids of the live all-clears that follow up no warning."""
    return ids_of(connection, sa.and_(sa.text(STRAY_ALL_CLEAR), target.c.expires_at > now))


def any_of(connection: sa.Connection, alert_id: int) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(target.c.alert_id == alert_id))))


def kinds_of(connection: sa.Connection, which: Which) -> Sequence[RealKind]:
    """Lists the different things that these targets say, for real alerts only."""
    own = (target.c.alert_id, target.c.threat, target.c.infos, target.c.expires_at)
    query = sa.select(*own, alert.c.scope, alert.c.received_at, alert.c.tracking)
    real = (alert.c.id == target.c.alert_id) & (alert.c.status == Status.ACTUAL)
    return all_of(RealKind, connection.execute(query.join(alert, real).where(which, ~FOR_AREAS).distinct()))


def of_kind(kind: RealKind) -> Which:
    return (target.c.alert_id == kind.alert_id) & (target.c.infos == kind.infos) & ~FOR_AREAS


def purposes_in(connection: sa.Connection, which: Which) -> dict[int, str | None]:
    """Maps each community with one of these targets to its purpose, or to None if it has been replaced."""
    purpose = sa.case((target.c.current, target.c.purpose))
    return dict(connection.execute(sa.select(target.c.community_id, purpose).where(which)).all())


def standing_warnings(purpose: str, now: datetime) -> Which:
    return current_for(purpose) & (target.c.expires_at > now)


def current(connection: sa.Connection, which: Which) -> Sequence[CommunityTarget]:
    return all_of(
        CommunityTarget,
        connection.execute(
            sa.select(target).where(which, target.c.current, ~FOR_AREAS).order_by(target.c.id)
        ),
    )


def nth_current_community(
    connection: sa.Connection, alert_ids: Collection[int], after: int, n: int
) -> int | None:
    query = sa.select(target.c.community_id).where(of(alert_ids), in_run(after, None), target.c.current)
    nth: int | None = connection.scalar(query.order_by(target.c.community_id).offset(n - 1).limit(1))
    return nth


def communities_in(connection: sa.Connection, which: Which) -> set[int]:
    return set(connection.scalars(sa.select(target.c.community_id).where(which)))


def bring_forward(connection: sa.Connection, which: Which, latest: datetime) -> None:
    change(connection, which & (target.c.due_at > latest), due_at=latest)


def schedule(connection: sa.Connection, due: Mapping[int, datetime | None]) -> None:
    """Sets the time of the next escalation for each target, by id."""
    if due:
        rows = [{"target_id": target_id, "due_at": at} for target_id, at in due.items()]
        connection.execute(target.update().where(target.c.id == sa.bindparam("target_id")), rows)


def _escalating(which: Which) -> Query:
    columns = (target.c.id, target.c.alert_id, alert.c.status, alert.c.scope, target.c.threat)
    more = (target.c.current, target.c.wants_answer, target.c.reminders, target.c.exhausted_at)
    return sa.select(*columns, *more).join(alert, alert.c.id == target.c.alert_id).where(which)


def due(connection: sa.Connection, now: datetime, limit: int) -> Sequence[Escalating]:
    """Returns the targets whose time to escalate has come. Those whose warning has expired stop here."""
    change(connection, (target.c.due_at <= now) & (target.c.expires_at <= now), due_at=None)
    return all_of(
        Escalating,
        connection.execute(_escalating(target.c.due_at <= now).order_by(target.c.due_at).limit(limit)),
    )


def next_due(connection: sa.Connection) -> datetime | None:
    query = sa.select(target.c.due_at).where(target.c.due_at.is_not(None)).order_by(target.c.due_at)
    due: datetime | None = connection.scalar(query.limit(1))
    return due


def stalled(connection: sa.Connection, which: Which, now: datetime) -> Sequence[Escalating]:
    """Returns the escalating targets whose present step has no delivery that could still succeed."""
    hope = sa.exists().where(
        delivery.c.target_id == target.c.id,
        device.c.id == delivery.c.device_id,
        device.c.community_id == target.c.community_id,
        device.c.step == target.c.step,
        ~in_state(delivery, State.FAILED),
    )
    escalating = target.c.due_at.is_not(None) & target.c.exhausted_at.is_(None) & (target.c.expires_at > now)
    return all_of(Escalating, connection.execute(_escalating(which & escalating & ~hope)))


def advance(connection: sa.Connection, which: Which, barred: Collection[str]) -> set[int]:
    """Moves each target to its community's next step, and returns the ids of those that had one."""
    next_step = (
        sa.select(sa.func.min(device.c.step))
        .where(device.c.community_id == target.c.community_id, device.c.step > target.c.step)
        .where(~device.c.retired, ~among(device.c.channel, barred))
        .scalar_subquery()
    )
    moved = target.update().where(which, next_step.is_not(None)).values(step=next_step)
    return set(connection.scalars(moved.returning(target.c.id)))


def exhaust(connection: sa.Connection, which: Which, now: datetime) -> list[int]:
    """Marks that every step has been tried, and returns the ids of the targets for which this is new."""
    marked = target.update().where(which, target.c.exhausted_at.is_(None)).values(exhausted_at=now)
    return list(connection.scalars(marked.returning(target.c.id)))


def count_reminder(connection: sa.Connection, which: Which, after_delivery: int) -> None:
    """Counts a reminder for each target that has had a delivery queued since this one."""
    queued = sa.exists().where(delivery.c.target_id == target.c.id, delivery.c.id > after_delivery)
    connection.execute(target.update().where(which, queued).values(reminders=target.c.reminders + 1))


def stamp(connection: sa.Connection, target_ids: Collection[int], column: Stamp, now: datetime) -> None:
    """Set a time that is not yet set, so the first answer stands."""
    unset = with_ids(target_ids) & target.c[column].is_(None)
    connection.execute(target.update().where(unset).values({column: now}))
