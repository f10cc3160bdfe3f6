"""Escalates until someone in a community acknowledges: reminders, next steps, the ally, the operator (rule
16).
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.cap.model import Scope
from broker.cap.threat import Threat
from broker.relay.rules.channel_policy import (
    barred_below,
    barred_channels,
    barred_from_allies,
    barred_from_reminders,
)
from broker.settings import Settings
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import deliveries, targets
from broker.store.relay.targets import Escalating
from broker.store.rows import Which

_AT_A_TIME = 5000  # targets in one transaction, so that a new alert never waits long for the database


class _Policy(NamedTuple):
    status: str
    scope: str
    threat: str

    def barred(self, settings: Settings) -> set[str]:
        too_mild = barred_below(settings, Threat(*targets.unpack(self.threat)))
        return barred_channels(settings, self.status, self.scope) | too_mild


def escalate_due(connection: sa.Connection, settings: Settings, now: datetime) -> int:
    """Reminds each community whose time has come, moves it to its next step, and returns how many."""
    due = targets.due(connection, now, _AT_A_TIME)
    for policy, target_ids in _by_policy(due).items():
        barred = policy.barred(settings) | barred_from_reminders(settings)
        which = targets.with_ids(target_ids)
        reminded = targets.count_reminder(connection, which, settings.escalation.max_reminders)
        deliveries.queue_reminders(connection, targets.with_ids(reminded), barred, now)
        _next_step(connection, settings, now, target_ids, policy, "nobody has acknowledged")
    return len(due)


def move_on_if_stalled(connection: sa.Connection, settings: Settings, now: datetime, which: Which) -> None:
    """Moves to the next step at once where this one has no device, or all its deliveries have failed."""
    for policy, target_ids in _by_policy(targets.stalled(connection, which, now)).items():
        _next_step(connection, settings, now, target_ids, policy, "no device could be reached")


def _by_policy(rows: Sequence[Escalating]) -> dict[_Policy, list[int]]:
    groups = defaultdict(list)
    for row in rows:
        groups[_Policy(row.status, row.scope, row.threat)].append(row.id)
    return groups


def _next_step(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    target_ids: list[int],
    policy: _Policy,
    why: str,
) -> None:
    barred = policy.barred(settings)
    which = targets.with_ids(target_ids)
    targets.change(connection, which, due_at=now + settings.escalation.after)
    advanced = targets.advance(connection, which, barred)
    events.append_for_targets(connection, targets.with_ids(advanced), now, Kind.ESCALATED, why)
    deliveries.queue_steps(connection, which, barred, now)

    exhausted = targets.with_ids(
        targets.exhaust(connection, targets.with_ids(set(target_ids) - advanced), now)
    )
    detail = f"{why}, and there is no other device to try"
    events.append_for_targets(connection, exhausted, now, Kind.UNANSWERED, detail, attention=True)
    if policy.scope == Scope.PRIVATE:
        exhausted &= deliveries.ally_is_targeted()
    deliveries.queue_allies(connection, exhausted, barred | barred_from_allies(settings), now)
