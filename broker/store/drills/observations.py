"""Reads what the log and the evaluators say of an incident's communities and devices."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from broker.store.drills.past_roster import as_it_was, last_import
from broker.store.engine.dialect import among
from broker.store.rows import all_of, each_of
from broker.store.tables.drills import ObservationRow, observation, observation_batch
from broker.store.tables.events import event
from broker.store.tables.relay import target
from broker.store.tables.roster import CommunityRow, DeviceRow, community, device


class WarnedCommunity(CommunityRow):
    """Holds a community as it was when an incident began, with the first alert that was meant for it."""

    later: bool  # it joined the roster afterwards
    alert_id: int
    suspended_at: datetime | None


class PastDevice(DeviceRow):
    """Holds a device as it was when an incident began."""

    later: bool  # it joined the roster afterwards


class LoggedEvent(NamedTuple):
    """Holds an event about a community, with the purpose of its target."""

    id: int
    at: datetime
    kind: str
    detail: str
    community_id: int
    device_id: int | None
    delivery_id: int | None
    purpose: str


class Entered(ObservationRow):
    """Holds an observation, with when, by whom and how it was entered."""

    at: datetime
    actor: str
    via: str


def roster_point(connection: sa.Connection, alert_ids: Collection[int]) -> int | None:
    """Returns the id of the incident's first event, or None if the roster has not changed since."""
    first = connection.scalar(sa.select(sa.func.min(event.c.id)).where(event.c.alert_id == min(alert_ids)))
    return first if first and last_import(connection) > first else None


def targeted(
    connection: sa.Connection, alert_ids: Collection[int], purpose: str, point: int | None
) -> Sequence[WarnedCommunity]:
    """Returns each community that had a target of this purpose, with the first such alert."""
    then = as_it_was(community, point)
    first = (
        sa.select(
            target.c.community_id,
            sa.func.min(target.c.alert_id).label("alert_id"),
            sa.func.min(target.c.suspended_at).label("suspended_at"),
        )
        .where(among(target.c.alert_id, alert_ids), target.c.purpose == purpose)
        .group_by(target.c.community_id)
        .subquery()
    )
    query = sa.select(then, first.c.alert_id, first.c.suspended_at).join(
        first, first.c.community_id == then.c.id
    )
    return all_of(WarnedCommunity, connection.execute(query.order_by(then.c.folded_name, then.c.id)))


def devices_of(
    connection: sa.Connection, alert_ids: Collection[int], point: int | None
) -> Iterable[PastDevice]:
    """Returns the devices of the communities that these alerts were meant for, retired and later ones too."""
    then = as_it_was(device, point)
    meant = sa.select(target.c.community_id).where(among(target.c.alert_id, alert_ids))
    return each_of(
        PastDevice,
        connection.execute(sa.select(then).where(then.c.community_id.in_(meant)).order_by(then.c.id)),
    )


def logged(
    connection: sa.Connection, alert_ids: Collection[int], purposes: Collection[str]
) -> Iterable[LoggedEvent]:
    """Returns the events under targets of these purposes, in order."""
    concerns = (target.c.alert_id == event.c.alert_id) & (target.c.community_id == event.c.community_id)
    columns = ("id", "at", "kind", "detail", "community_id", "device_id", "delivery_id")
    query = (
        sa.select(*(event.c[name] for name in columns), target.c.purpose)
        .select_from(event.join(target, concerns))
        .where(among(event.c.alert_id, alert_ids), among(target.c.purpose, purposes))
    )
    return each_of(LoggedEvent, connection.execute(query.order_by(event.c.id)))


def add(connection: sa.Connection, batch_key: str, rows: Sequence[Mapping[str, Any]]) -> None:
    connection.execute(observation.insert().values(batch_key=batch_key), rows)


def finish_batch(
    connection: sa.Connection, key: str, alert_id: int, now: datetime, actor: str, via: str
) -> None:
    batch = {"key": key, "alert_id": alert_id, "at": now, "actor": actor, "via": via}
    connection.execute(observation_batch.insert(), batch)


def entered(connection: sa.Connection, alert_ids: Collection[int]) -> Iterable[Entered]:
    """Returns evaluators' observations, in the order in which they came to count."""
    batch = observation_batch
    query = (
        sa.select(observation, batch.c.at, batch.c.actor, batch.c.via)
        .select_from(batch.join(observation, observation.c.batch_key == batch.c.key))
        .where(among(batch.c.alert_id, alert_ids))
    )
    return each_of(Entered, connection.execute(query.order_by(batch.c.id, observation.c.id)))
