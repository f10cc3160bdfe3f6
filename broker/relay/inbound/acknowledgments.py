"""Records a person's acknowledgment or activation, by whatever path it came (rules 16 and 17)."""

from collections.abc import Collection
from dataclasses import asdict
from datetime import datetime
from enum import Enum, auto

import sqlalchemy as sa

from broker.channel import Purpose
from broker.relay.inbound.receipts import delivery_ids
from broker.relay.inbound.reports import NOT_ON_ROSTER, ONLY_A_NOTE, About, report_uncounted
from broker.relay.inbound.senders import same_device
from broker.settings import Settings
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import deliveries, outgoing, questions, reply_lookup, targets
from broker.store.relay.states import State

_ONE_QUESTION = (Purpose.WARNING, Purpose.UNCHANGED)


class AnswerResult(Enum):
    """Says what became of an answer that names its delivery."""

    COUNTED = auto()
    NO_SUCH_DELIVERY = auto()
    LEFT_THE_ROSTER = auto()
    WARNING_NOT_SENT = auto()  # the delivery is a note, and the device has not had the warning


def acknowledge(
    connection: sa.Connection,
    now: datetime,
    actor: str,
    target_id: int,
    about: About,
    *,
    activated: bool,
    by_ally: bool,
    devices: Collection[int] | None = None,
) -> bool:
    """Marks a warning as acknowledged, and stops its escalation unless only an ally has answered.

    `devices` are those of the person who answers, or None for the operator. If they have had no warning that
    this could answer, it tells the operator and returns False.
    """
    answered = questions.acknowledged_with(connection, target_id, _ONE_QUESTION, devices)
    if not answered:
        report_uncounted(connection, now, about, ONLY_A_NOTE, activated=activated)
        return False
    if by_ally:
        # The ally has undertaken to carry word. Nobody in the community has it yet, so escalation goes on.
        targets.stamp(connection, answered, "ally_acknowledged_at", now)
        events.append(connection, now, actor, Kind.ALLY_ACKNOWLEDGED, attention=False, **asdict(about))
        return True
    targets.stamp(connection, answered, "acknowledged_at", now)
    events.append(connection, now, actor, Kind.ACKNOWLEDGED, attention=False, **asdict(about))
    if activated:
        targets.stamp(connection, answered, "activated_at", now)
        events.append(connection, now, actor, Kind.ACTIVATED, attention=False, **asdict(about))
    which = targets.with_ids(answered)
    targets.change(connection, which, due_at=None)
    chasing = deliveries.for_targets(which) & deliveries.is_chasing()
    deliveries.withdraw(connection, chasing, now, "the community has acknowledged")
    return True


def acknowledge_delivery(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    name: str,
    channel: str | None,
    *,
    activated: bool,
) -> AnswerResult:
    """Records an acknowledgment by link, button or key.

    Only someone who has the message knows its delivery's name, so this also proves delivery.
    """
    delivery_id = delivery_ids(connection, [name], channel).get(name)
    row = None if delivery_id is None else outgoing.by_id(connection, delivery_id)
    device = None if row is None else reply_lookup.device_of(connection, row.id)
    if row is None or row.community_id is None or device is None:
        return AnswerResult.NO_SUCH_DELIVERY
    about = About(row.alert_id, row.community_id, device.id, row.id)
    if device.retired:
        report_uncounted(connection, now, about, NOT_ON_ROSTER, activated=activated)
        return AnswerResult.LEFT_THE_ROSTER
    actor = f"device:{device.id}"
    deliveries.move(
        connection, deliveries.with_ids([row.id]), State.DELIVERED, now, actor, "a person answered it"
    )
    same = same_device(connection, settings, device.address, device.channel)
    counted = acknowledge(
        connection,
        now,
        actor,
        row.target_id,
        about,
        activated=activated,
        by_ally=row.by_ally,
        devices=[other.id for other in same if other.community_id == device.community_id],
    )
    return AnswerResult.COUNTED if counted else AnswerResult.WARNING_NOT_SENT


def has_left_the_roster(connection: sa.Connection, name: str) -> bool:
    """Says whether a delivery's device has been removed, so that its link no longer answers."""
    delivery_id = delivery_ids(connection, [name], None).get(name)
    device = None if delivery_id is None else reply_lookup.device_of(connection, delivery_id)
    return device is not None and device.retired
