"""Reads the warnings that stand: where they overlap another incident, and where doubt has kept them."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.cap.model import Status
from broker.channel import Purpose
from broker.store.engine.dialect import among
from broker.store.relay import alerts, targets
from broker.store.rows import Which, all_of
from broker.store.tables.relay import alert, target
from broker.store.tables.roster import CommunityRow, community


class Overlap(NamedTuple):
    """Holds another incident whose real warning stands in some communities."""

    incident_id: str
    alert_id: int  # the latest of its alerts that stands there
    n: int  # of those communities


class DoubtCount(NamedTuple):
    """Counts the communities in which an incident's warning was kept although one alert may have ended it."""

    incident_id: str
    doubted_by: int
    alert_id: int  # the latest of its alerts that stands there
    n: int


def _warnings(alert_ids: Collection[int], now: datetime) -> Which:
    return targets.of(alert_ids) & targets.standing_warnings(Purpose.WARNING, now)


def _in_use() -> Which:
    return (community.c.id == target.c.community_id) & ~community.c.retired


def any_in(connection: sa.Connection, alert_ids: Collection[int], now: datetime) -> bool:
    """Says whether a warning of these alerts stands anywhere, in a community or on an area channel."""
    return bool(connection.scalar(sa.select(sa.exists().where(_warnings(alert_ids, now)))))


def still_escalating(connection: sa.Connection, alert_ids: Collection[int]) -> set[int]:
    """Returns those of these alerts for which the hub is still trying to reach a community."""
    query = sa.select(target.c.alert_id).where(targets.IS_ESCALATING, targets.of(alert_ids))
    return set(connection.scalars(query.distinct()))


def warned(
    connection: sa.Connection,
    alert_ids: Collection[int],
    now: datetime,
    doubted_by: int | None = None,
    most: int | None = None,
) -> Sequence[CommunityRow]:
    """Lists by name the communities where a warning of these alerts stands, or one that is in this doubt."""
    which = _warnings(alert_ids, now)
    if doubted_by is not None:
        which &= target.c.doubted_by == doubted_by
    ids = sa.select(target.c.community_id).where(which)
    query = sa.select(community).where(community.c.id.in_(ids), ~community.c.retired)
    return all_of(
        CommunityRow, connection.execute(query.order_by(community.c.folded_name, community.c.id).limit(most))
    )


def doubt_counts(connection: sa.Connection, now: datetime) -> Sequence[DoubtCount]:
    """Lists each incident's doubts, the latest first."""
    live = sa.select(alert.c.id).where(alert.c.expires_at > now)
    keys = (alert.c.incident_id, target.c.doubted_by)
    figures = (sa.func.max(alert.c.id).label("alert_id"), _count().label("n"))
    query = (
        sa.select(*keys, *figures)
        .select_from(target.join(alert, alert.c.id == target.c.alert_id).join(community, _in_use()))
        .where(_warnings(list(connection.scalars(live)), now), target.c.doubted_by.is_not(None))
    )
    return all_of(DoubtCount, connection.execute(query.group_by(*keys).order_by(target.c.doubted_by.desc())))


def overlaps(
    connection: sa.Connection, own_alerts: Collection[int], community_ids: Collection[int], now: datetime
) -> Sequence[Overlap]:
    """Lists the real warnings, other than these alerts', that stand in these communities, gravest first."""
    return _overlaps(connection, own_alerts, among(target.c.community_id, community_ids), now)


def overlaps_of_incident(
    connection: sa.Connection, own_alerts: Collection[int], now: datetime
) -> Sequence[Overlap]:
    """Lists the other real warnings that stand where a warning of these alerts does."""
    own = sa.select(target.c.community_id).where(_warnings(own_alerts, now)).correlate(None)
    return _overlaps(connection, own_alerts, target.c.community_id.in_(own), now)


def _overlaps(
    connection: sa.Connection, own_alerts: Collection[int], where: Which, now: datetime
) -> Sequence[Overlap]:
    others = set(alerts.unexpired(connection, Status.ACTUAL, now)).difference(own_alerts)
    if not others:
        return []
    query = (
        sa.select(alert.c.incident_id, sa.func.max(alert.c.id).label("alert_id"), _count().label("n"))
        .join_from(target, alert, alert.c.id == target.c.alert_id)
        .where(_warnings(others, now), where)
        .group_by(alert.c.incident_id)
    )
    return all_of(Overlap, connection.execute(query.order_by(sa.func.max(target.c.priority).desc())))


def _count() -> sa.Function[int]:
    return sa.func.count(target.c.community_id.distinct())
