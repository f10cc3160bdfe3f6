"""Records a person's acknowledgment or activation, by whatever path it came (rule 16)."""

from dataclasses import asdict, dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.channel import Purpose
from broker.relay.inbound.receipts import delivery_ids
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import deliveries, outgoing, targets
from broker.store.relay.states import State

_ONE_QUESTION = (Purpose.WARNING, Purpose.UNCHANGED)


@dataclass(frozen=True)
class About:
    """Names what an event is about."""

    alert_id: int
    community_id: int
    device_id: int | None = None
    delivery_id: int | None = None


def acknowledge(
    connection: sa.Connection,
    now: datetime,
    actor: str,
    target_id: int,
    about: About,
    *,
    activated: bool,
    by_ally: bool,
) -> None:
    """Marks a warning as acknowledged, and stops its escalation unless only an ally has answered."""
    answered = targets.acknowledged_with(connection, target_id, _ONE_QUESTION)
    if by_ally:
        # The ally has undertaken to carry word. Nobody in the community has it yet, so escalation goes on.
        targets.stamp(connection, answered, "ally_acknowledged_at", now)
        events.append(connection, now, actor, Kind.ALLY_ACKNOWLEDGED, attention=False, **asdict(about))
        return
    targets.stamp(connection, answered, "acknowledged_at", now)
    events.append(connection, now, actor, Kind.ACKNOWLEDGED, attention=False, **asdict(about))
    if activated:
        targets.stamp(connection, answered, "activated_at", now)
        events.append(connection, now, actor, Kind.ACTIVATED, attention=False, **asdict(about))
    which = targets.with_ids(answered)
    targets.change(connection, which, due_at=None)
    chasing = deliveries.for_targets(which) & deliveries.is_chasing()
    deliveries.withdraw(connection, chasing, now, "the community has acknowledged")


def acknowledge_delivery(
    connection: sa.Connection, now: datetime, name: str, channel: str | None, *, activated: bool
) -> bool:
    """Records an acknowledgment by link, button or key, which also proves delivery.

    It returns False if there is no such delivery.
    """
    delivery_id = delivery_ids(connection, [name], channel).get(name)
    row = None if delivery_id is None else outgoing.by_id(connection, delivery_id)
    if row is None or row.community_id is None:
        return False
    actor = f"device:{row.device_id}"
    deliveries.move(
        connection, deliveries.with_ids([row.id]), State.DELIVERED, now, actor, "a person answered it"
    )
    about = About(row.alert_id, row.community_id, row.device_id, row.id)
    acknowledge(connection, now, actor, row.target_id, about, activated=activated, by_ally=row.by_ally)
    return True
