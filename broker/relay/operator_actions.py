"""Does what an operator asks for a community: records an acknowledgment taken by phone, or sends the warning
again.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.errors import InputError
from broker.relay.inbound.acknowledgments import acknowledge
from broker.relay.inbound.reports import About
from broker.relay.rules.channel_policy import barred_below, barred_channels, barred_from_reminders
from broker.settings import Settings
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import alerts, deliveries, targets
from broker.store.tables.relay import AlertRow
from broker.store.views import board
from broker.store.views.board import SilentTarget

RESEND_AT_A_TIME = 2000  # targets in one transaction, so that a new alert never waits long
LONGEST_NOTE = 500


@dataclass(frozen=True)
class Recorded:
    community: str
    state: str | None  # in the incident: still silent if a graver Update has asked again since


@dataclass(frozen=True)
class Resent:
    silent: int = 0  # communities that were to have it again
    communities: int = 0  # those for which something was queued
    deliveries: int = 0

    def __add__(self, other: "Resent") -> "Resent":
        return Resent(
            self.silent + other.silent,
            self.communities + other.communities,
            self.deliveries + other.deliveries,
        )


def record_acknowledgment(
    connection: sa.Connection,
    now: datetime,
    actor: str,
    alert: AlertRow,
    community_id: int,
    *,
    activated: bool,
    note: str,
) -> Recorded:
    """Acknowledges this alert for a community, as its link would, but says nothing of any device.

    It raises InputError if the alert was not meant for that community.
    """
    target = board.target_in(connection, alert.id, community_id)
    if target is None:
        raise InputError(f"Alert {alert.public_id} was not meant for that community. Nothing was recorded.")
    if len(note) > LONGEST_NOTE:
        raise InputError(f"note: it may have at most {LONGEST_NOTE} characters. Nothing was recorded.")
    if not (target.activated_at if activated else target.acknowledged_at):
        about = About(alert.id, community_id)
        acknowledge(connection, now, actor, target.id, about, activated=activated, by_ally=False)
    if note:
        events.append(connection, now, actor, Kind.NOTED, note, alert_id=alert.id, community_id=community_id)
    incident = [member.id for member in alerts.in_incident_of(connection, alert.id)]
    return Recorded(target.name, board.state_of(connection, incident, community_id))


def silent_in(
    connection: sa.Connection, now: datetime, alert: AlertRow, community_id: int | None
) -> Sequence[SilentTarget]:
    """Returns the targets that have not acknowledged the warning now standing in this incident."""
    incident = [member.id for member in alerts.in_incident_of(connection, alert.id)]
    return board.silent_targets(connection, incident, community_id, now)


def resend(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    actor: str,
    status: str,
    silent: Sequence[SilentTarget],
) -> Resent:
    """Queues a reminder to each device with nothing on its way, and a first message to one added since.

    Escalation keeps its own pace. A drill is never repeated where a real warning is in force.
    """
    warned: set[int] = set()
    if status != Status.ACTUAL:
        real = targets.of(alerts.unexpired(connection, Status.ACTUAL, now), [r.community_id for r in silent])
        warned = targets.communities_in(connection, real & targets.standing_warnings(Purpose.WARNING, now))
    alike = defaultdict(list)
    for row in silent:
        if row.community_id not in warned:
            alike[row.scope, row.threat].append(row.id)

    before = deliveries.last_id(connection)
    for (scope, threat), target_ids in alike.items():
        barred = barred_channels(settings, status, scope)
        barred |= barred_below(settings, Threat(*targets.unpack(threat)))
        # Asked again, since an answer or a Cancel may have come after they were chosen.
        which = targets.with_ids(target_ids) & board.is_silent(now)
        deliveries.queue_reminders(connection, which, barred | barred_from_reminders(settings), now)
        deliveries.queue_steps(connection, which, barred, now)
    queued = board.targets_queued_after(connection, before)
    reached = set(queued)
    events.append_for_targets(connection, targets.with_ids(reached), now, Kind.RESENT, "", actor=actor)
    return Resent(len(silent), len(reached), len(queued))
