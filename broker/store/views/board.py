"""Reads the state of an incident for the board. The database does the counting, so few rows reach Python."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.channel import Purpose
from broker.store.engine.dialect import among
from broker.store.relay import targets
from broker.store.relay.states import AlertState
from broker.store.roster.roster import fold
from broker.store.rows import Which, all_of, first_of, one_of
from broker.store.tables.events import event
from broker.store.tables.relay import AlertRow, TargetRow, alert, delivery, target
from broker.store.tables.roster import community, device
from broker.store.views.community_states import COMMUNITY_STATE, CommunityState

_ally = community.alias("ally")


class WarningAlert(AlertRow):
    """Holds an alert, with the highest priority among its warnings that still stand."""

    priority: int


class StateCount(NamedTuple):
    """Holds the communities that are in one state."""

    state: str
    n: int
    ids: str  # joined by commas


class ListedCommunity(TargetRow):
    """Holds a community's target, with all that the board's list shows beside it."""

    community_id: int
    state: str
    name: str
    population: int | None
    ally_id: int | None
    ally: str | None
    alert: str  # its public id


class LastDelivery(NamedTuple):
    """Holds the latest delivery in one state, for one target and device."""

    target_id: int
    device_id: int | None
    state: str
    detail: str
    attempts: int


class ChannelCount(NamedTuple):
    """Holds the number of deliveries in one state on one channel."""

    channel: str
    state: str
    n: int


class CommunityCounts(NamedTuple):
    """Holds the size of the roster."""

    total: int
    unequipped: int  # those with no device


class TargetWithName(TargetRow):
    """Holds a target, with the name of its community."""

    name: str


class SilentTarget(NamedTuple):
    """Holds a warning that its community has not acknowledged."""

    id: int
    community_id: int
    threat: str
    scope: str


def last_event(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(event.c.id))) or 0


def warning_alerts(connection: sa.Connection, now: datetime) -> Sequence[WarningAlert]:
    """Lists the alerts whose warning stands somewhere.

    Priority puts real before drill; then come the gravest.
    """
    live = sa.select(alert).where(alert.c.expires_at > now, alert.c.state == AlertState.ACTIVE).subquery()
    warns = targets.standing_warnings(Purpose.WARNING, now)
    gravest = sa.select(sa.func.max(target.c.priority)).where(target.c.alert_id == live.c.id, warns)
    rows = all_of(
        WarningAlert, connection.execute(sa.select(live, gravest.scalar_subquery().label("priority")))
    )
    return sorted((row for row in rows if row.priority is not None), key=lambda row: (-row.priority, -row.id))


def last_warning(connection: sa.Connection, alert_ids: Collection[int]) -> AlertRow | None:
    """Returns the latest of these alerts that warned anyone."""
    warned = sa.exists().where(target.c.alert_id == alert.c.id, target.c.purpose == Purpose.WARNING)
    query = sa.select(alert).where(among(alert.c.id, alert_ids), warned)
    return first_of(AlertRow, connection.execute(query.order_by(alert.c.id.desc()).limit(1)))


def _governing(alert_ids: Collection[int]) -> sa.Subquery:
    """Selects one target for each community.

    Where several stand, an unanswered warning leads, then the latest.
    """
    warns = target.c.purpose == Purpose.WARNING
    order = (warns.desc(), (warns & target.c.acknowledged_at.is_(None)).desc(), target.c.id.desc())
    # A warning that is still escalating leads, although an Update has left its community out.
    is_shown = target.c.current | target.c.suspended_at.is_not(None) | targets.IS_ESCALATING
    rows = sa.select(target.c.id, target.c.community_id, COMMUNITY_STATE.label("state")).where(
        targets.of(alert_ids), ~targets.FOR_AREAS, is_shown
    )
    if len(alert_ids) == 1:
        return rows.subquery()
    nth = sa.func.row_number().over(partition_by=target.c.community_id, order_by=order)
    ranked = rows.add_columns(nth.label("nth")).subquery()
    return sa.select(ranked).where(ranked.c.nth == 1).subquery()


def state_counts(connection: sa.Connection, alert_ids: Collection[int]) -> Sequence[StateCount]:
    """Counts and lists the communities in each state."""
    rows = _governing(alert_ids)
    ids = sa.func.aggregate_strings(sa.cast(rows.c.community_id, sa.String), ",")
    query = sa.select(rows.c.state, sa.func.count().label("n"), ids.label("ids"))
    return all_of(StateCount, connection.execute(query.group_by(rows.c.state)))


def state_of(connection: sa.Connection, alert_ids: Collection[int], community_id: int) -> str | None:
    rows = _governing(alert_ids)
    query = sa.select(rows.c.state).where(rows.c.community_id == community_id)
    state: str | None = connection.scalar(query)
    return state


def matching(words: str) -> Which:
    """Selects communities by name, by a guardian's name or by part of an address."""
    its_device = sa.func.lower(device.c.guardian).contains(words.lower(), autoescape=True)
    # A number as it is dialled at home begins with a zero that the roster's form of it lacks.
    digits = "".join(words.split()).replace("-", "").lstrip("0")
    its_device |= device.c.address.contains(
        digits if digits.lstrip("+").isdecimal() else words, autoescape=True
    )
    having = sa.select(device.c.community_id).where(its_device, ~device.c.retired)
    return community.c.folded_name.contains(fold(words), autoescape=True) | community.c.id.in_(having)


def listed(
    connection: sa.Connection,
    alert_ids: Collection[int],
    states: Collection[str],
    words: str,
    community_id: int | None,
    skip: int,
    limit: int,
) -> Sequence[ListedCommunity]:
    """Returns a page of communities, silent ones first."""
    rows = _governing(alert_ids)
    place = sa.case({state.value: n for n, state in enumerate(CommunityState)}, value=rows.c.state)
    chosen = sa.select(rows.c.id, rows.c.state, place.label("place")).join_from(
        rows, community, community.c.id == rows.c.community_id
    )
    if states:
        chosen = chosen.where(among(rows.c.state, states))
    if words:
        chosen = chosen.where(matching(words))
    if community_id is not None:
        chosen = chosen.where(rows.c.community_id == community_id)
    by_name = (community.c.folded_name, community.c.id)
    page = chosen.order_by("place", *by_name).offset(skip).limit(limit).subquery()
    more = (community.c.name, community.c.population, community.c.ally_id, _ally.c.name.label("ally"))
    query = (
        sa.select(target, page.c.state, *more, alert.c.public_id.label("alert"))
        .join_from(page, target, target.c.id == page.c.id)
        .join(community, community.c.id == target.c.community_id)
        .join(alert, alert.c.id == target.c.alert_id)
        .outerjoin(_ally, _ally.c.id == community.c.ally_id)
    )
    return all_of(ListedCommunity, connection.execute(query.order_by(page.c.place, *by_name)))


def deliveries_for(connection: sa.Connection, target_ids: Collection[int]) -> Sequence[LastDelivery]:
    """Returns the last delivery of each state for each target and device, oldest first."""
    keys = (delivery.c.target_id, delivery.c.device_id, delivery.c.state)
    last = (
        sa.select(sa.func.max(delivery.c.id)).where(among(delivery.c.target_id, target_ids)).group_by(*keys)
    )
    query = sa.select(*keys, delivery.c.detail, delivery.c.attempts).where(delivery.c.id.in_(last))
    return all_of(LastDelivery, connection.execute(query.order_by(delivery.c.id)))


def first_messages(connection: sa.Connection, alert_id: int) -> Sequence[ChannelCount]:
    """Counts an alert's deliveries in each state on each channel. Reminders are not counted."""
    keys = (delivery.c.channel, delivery.c.state)
    query = sa.select(*keys, sa.func.count().label("n")).where(
        delivery.c.alert_id == alert_id, ~delivery.c.reminder
    )
    return all_of(ChannelCount, connection.execute(query.group_by(*keys).order_by(*keys)))


def devices_by_channel(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(device.c.channel, sa.func.count()).where(~device.c.retired)
    return dict(connection.execute(query.group_by(device.c.channel)).all())


def community_counts(connection: sa.Connection) -> CommunityCounts:
    """Counts the communities in use, and those of them that have no device."""
    equipped = sa.exists().where(device.c.community_id == community.c.id, ~device.c.retired)
    counts = (sa.func.count().label("total"), sa.func.count().filter(~equipped).label("unequipped"))
    return one_of(
        CommunityCounts,
        connection.execute(sa.select(*counts).select_from(community).where(~community.c.retired)),
    )


def target_in(connection: sa.Connection, alert_id: int, community_id: int) -> TargetWithName | None:
    query = sa.select(target, community.c.name).join(community).where(targets.of([alert_id], [community_id]))
    return first_of(TargetWithName, connection.execute(query))


def silent_targets(
    connection: sa.Connection, alert_ids: Collection[int], community_id: int | None, now: datetime
) -> Sequence[SilentTarget]:
    which = targets.of(alert_ids, None if community_id is None else [community_id]) & ~targets.FOR_AREAS
    columns = (target.c.id, target.c.community_id, target.c.threat, alert.c.scope)
    query = sa.select(*columns).join(alert, alert.c.id == target.c.alert_id).where(which, is_silent(now))
    return all_of(SilentTarget, connection.execute(query.order_by(target.c.id)))


def is_silent(now: datetime) -> Which:
    owed = target.c.wants_answer | targets.IS_EXHAUSTED
    return targets.standing_warnings(Purpose.WARNING, now) & target.c.acknowledged_at.is_(None) & owed


def targets_queued_after(connection: sa.Connection, delivery_id: int) -> list[int]:
    """Returns the id of the target of each delivery that was queued after this one."""
    return list(connection.scalars(sa.select(delivery.c.target_id).where(delivery.c.id > delivery_id)))
