"""Puts deliveries in the queue and moves them between states, a statement for each set."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from broker.cap.model import Status
from broker.channel import Purpose
from broker.store import events
from broker.store.engine.dialect import among
from broker.store.events import RELAY, Kind
from broker.store.relay.states import OPEN, REACHED_FROM, State, in_state
from broker.store.rows import Query, Which, storable
from broker.store.tables.columns import Instant
from broker.store.tables.relay import alert, delivery, target
from broker.store.tables.roster import community, device

# A reminder yields to every first message of its own status, so that it can never starve a warning.
# This is wider than the range of priorities within a status, and narrower than the gap between two.
_REMINDER_YIELDS = 50

_other = delivery.alias("other")
_earlier = target.alias("earlier")
_real = target.alias("real_warning")
_is_drill = (
    sa.exists().where(alert.c.id == target.c.alert_id, alert.c.status == Status.EXERCISE).correlate(target)
)
_is_pair = (_other.c.target_id == target.c.id) & (_other.c.device_id == device.c.id)
_is_own = device.c.community_id == target.c.community_id

UNTRIED: dict[str, Any] = {"state": State.QUEUED, "stale": False, "attempts": 0, "unknowns": 0, "detail": ""}
IS_REMINDER: Which = delivery.c.reminder


def _under_real_warning(now: datetime) -> Which:
    """Selects devices whose own community is under a real warning, and so must not be asked to carry a
    neighbour's drill.
    """
    real = (alert.c.id == _real.c.alert_id) & (alert.c.status == Status.ACTUAL)
    standing = _real.c.current & (_real.c.purpose == Purpose.WARNING) & (_real.c.expires_at > now)
    return sa.exists().where(_real.c.community_id == device.c.community_id, standing, real).correlate(device)


def to_communities(alert_ids: Collection[int], community_ids: Collection[int]) -> Which:
    """Selects these alerts' deliveries to devices in these communities, whoever they are about."""
    there = sa.exists().where(
        device.c.id == delivery.c.device_id, among(device.c.community_id, community_ids)
    )
    return among(delivery.c.alert_id, alert_ids) & in_state(delivery, *OPEN) & there.correlate(delivery)


def with_ids(delivery_ids: Collection[int]) -> Which:
    return among(delivery.c.id, delivery_ids)


def for_targets(which: Which) -> Which:
    return delivery.c.target_id.in_(sa.select(target.c.id).where(which).correlate(None))


def queue_steps(
    connection: sa.Connection, targets: Which, barred: Collection[str], now: datetime, most: int | None = None
) -> int:
    """Queues deliveries to each target's own devices, up to the step it has reached, and returns how many."""
    pairs = sa.select().select_from(target.join(device, _is_own)).limit(most)
    return _queue(
        connection, pairs.where(targets, device.c.step <= target.c.step, ~device.c.retired), barred, now
    )


def queue_on(connection: sa.Connection, targets: Which, channels: Collection[str], now: datetime) -> None:
    """Does as `queue_steps` does, on these channels alone."""
    queue_steps(connection, targets & among(device.c.channel, channels), (), now)


def queue_one(connection: sa.Connection, targets: Which, device_id: int, now: datetime) -> None:
    pairs = sa.select().select_from(target.join(device, _is_own))
    _queue(connection, pairs.where(targets, device.c.id == device_id), (), now)


def queue_allies(connection: sa.Connection, targets: Which, barred: Collection[str], now: datetime) -> None:
    """Queues a delivery to every device of each target's ally."""
    allies = target.join(community).join(device, device.c.community_id == community.c.ally_id)
    _queue(connection, sa.select().select_from(allies).where(targets, ~device.c.retired), barred, now)


def ally_is_targeted() -> Which:
    """Selects the targets whose ally has the same alert."""
    return (
        sa.exists()
        .where(
            community.c.id == target.c.community_id,
            _earlier.c.alert_id == target.c.alert_id,
            _earlier.c.community_id == community.c.ally_id,
        )
        .correlate(target)
    )


def queue_follow_ups(
    connection: sa.Connection,
    targets: Which,
    earlier_alerts: Collection[int],
    barred: Collection[str],
    now: datetime,
    *,
    unattempted_too: bool,
) -> None:
    """Queues a delivery to each device, an ally's too, on which an earlier alert was attempted for the same
    community.
    """
    before = delivery.alias("before")
    reached = (before.c.attempts > 0) | in_state(before, State.DELIVERED, *(OPEN if unattempted_too else ()))
    pairs = (
        target.join(_earlier, _earlier.c.community_id == target.c.community_id)
        .join(before, before.c.target_id == _earlier.c.id)
        .join(device, device.c.id == before.c.device_id)
    )
    query = sa.select().select_from(pairs).where(targets, among(_earlier.c.alert_id, earlier_alerts), reached)
    _queue(connection, query.distinct(), barred, now)


def queue_reminders(
    connection: sa.Connection, targets: Which, barred: Collection[str], now: datetime
) -> None:
    """Queues a reminder to each device that has had the target's message, unless one is still on its way
    there.
    """
    first = delivery.alias("first")
    pairs = target.join(first, first.c.target_id == target.c.id).join(
        device, device.c.id == first.c.device_id
    )
    unanswered = _is_own | target.c.ally_acknowledged_at.is_(None)
    query = sa.select().select_from(pairs).where(targets, ~first.c.reminder, ~device.c.retired, unanswered)
    _queue(connection, query, barred, now, reminder=True)


def _queue(
    connection: sa.Connection, pairs: Query, barred: Collection[str], now: datetime, reminder: bool = False
) -> int:
    """Queues a delivery for each pair, and returns how many.

    `pairs` joins targets to devices. A pair gets one first message, and one open reminder, at most.
    """
    already = sa.exists().where(_is_pair & in_state(_other, *OPEN) if reminder else _is_pair)
    columns = {
        "alert_id": target.c.alert_id,
        "target_id": target.c.id,
        "device_id": device.c.id,
        "channel": device.c.channel,
        "rank": _REMINDER_YIELDS * reminder - target.c.priority,
    }
    constants = UNTRIED | {"reminder": reminder, "due_at": now}
    rows = pairs.add_columns(
        *columns.values(), *(sa.literal(value, delivery.c[name].type) for name, value in constants.items())
    ).where(target.c.expires_at > now, ~among(device.c.channel, barred), ~already)
    rows = rows.where(_is_own | ~_is_drill | ~_under_real_warning(now))
    last = connection.scalar(sa.select(sa.func.max(delivery.c.id))) or 0
    if queued := connection.execute(delivery.insert().from_select([*columns, *constants], rows)).rowcount:
        detail = "reminder" if reminder else ""
        connection.execute(
            events.for_deliveries(delivery.c.id > last), events.said(now, RELAY, Kind.QUEUED, detail)
        )
    return queued


def keep_in_order(connection: sa.Connection, targets: Which, earlier_alerts: Collection[int]) -> None:
    """Make a follow-up wait for whatever is still on its way to the same device, so it cannot overtake."""
    ahead = (
        sa.select(sa.func.max(_other.c.id))
        .where(target.c.id == delivery.c.target_id, _earlier.c.community_id == target.c.community_id)
        .where(among(_earlier.c.alert_id, earlier_alerts), _other.c.target_id == _earlier.c.id)
        .where(_other.c.device_id == delivery.c.device_id, in_state(_other, *OPEN))
        .correlate(delivery)
        .scalar_subquery()
    )
    mine = for_targets(targets) & (delivery.c.state == State.QUEUED)
    connection.execute(delivery.update().where(mine).values(follows_id=ahead))


class Move:
    """Moves those of `which` that may make this move, and logs each. The busiest are built only once."""

    def __init__(self, which: Which, to: State, **values: Any) -> None:
        which &= delivery.c.state.in_([sa.literal_column(f"'{state}'") for state in REACHED_FROM[to]])
        self._log = events.for_deliveries(which)
        self._move = delivery.update().where(which).values(state=to, holder=None, **values)

    def __call__(
        self,
        connection: sa.Connection,
        now: datetime,
        actor: str,
        kind: Kind,
        detail: str,
        /,
        **parameters: Any,
    ) -> None:
        if connection.execute(self._log, events.said(now, actor, kind, detail) | parameters).rowcount:
            connection.execute(self._move, parameters | {"detail": storable(detail)})


def move(
    connection: sa.Connection, which: Which, to: State, now: datetime, actor: str, detail: str = ""
) -> None:
    Move(which, to)(connection, now, actor, Kind(to), detail)


def withdraw(connection: sa.Connection, which: Which, now: datetime, why: str) -> None:
    """Withdraws queued deliveries.

    What is being sent this instant cannot be called back, but will not be tried again.
    """
    move(connection, which & (delivery.c.state == State.QUEUED), State.WITHDRAWN, now, RELAY, why)
    connection.execute(delivery.update().where(which, in_state(delivery, State.SENDING)), {"stale": True})


def is_chasing() -> Which:
    """Selects reminders and requests to an ally, which are pointless once the community has acknowledged."""
    by_ally = sa.exists().where(
        target.c.id == delivery.c.target_id, device.c.id == delivery.c.device_id, ~_is_own
    )
    return delivery.c.reminder | by_ally.correlate(delivery)


_lapsed = (target.c.expires_at > sa.bindparam("since", type_=Instant)) & (
    target.c.expires_at <= sa.bindparam("now", type_=Instant)
)
_EXPIRE = Move(for_targets(_lapsed) & (delivery.c.state == State.QUEUED), State.EXPIRED)
_EVER = datetime(1, 1, 2, tzinfo=UTC)


def expire(connection: sa.Connection, since: datetime | None, now: datetime) -> None:
    """Close what is still queued for targets that expired after `since`."""
    _EXPIRE(connection, now, RELAY, Kind.EXPIRED, "", since=since or _EVER, now=now)


def channels_of(connection: sa.Connection, alert_id: int) -> dict[str, int]:
    """Counts how many deliveries an alert has on each channel."""
    query = sa.select(delivery.c.channel, sa.func.count()).where(delivery.c.alert_id == alert_id)
    return dict(connection.execute(query.group_by(delivery.c.channel)).all())


def targets_of(connection: sa.Connection, delivery_ids: Collection[int]) -> set[int]:
    return set(connection.scalars(sa.select(delivery.c.target_id).where(with_ids(delivery_ids))))
