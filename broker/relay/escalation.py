"""Escalates a warning: reminders, next steps, the ally and the operator (rules 14 and 16).

| The warning                             | Goes on until the community | Reminders                  | Ally |
|-----------------------------------------|-----------------------------|----------------------------|------|
| wants an answer                         | acknowledges                | to every device            | yes  |
| did, but an Update has left it out      | is reached                  | where no gateway took it   | yes  |
| is mild, and asks for nothing           | is reached                  | none                       | no   |
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from broker.cap.model import Scope
from broker.cap.threat import Threat
from broker.relay.rules import channel_policy
from broker.relay.rules.progress import LONGEST_GAP, may_remind, next_due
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
    current: bool
    wants_answer: bool

    def barred(self, settings: Settings) -> set[str]:
        return channel_policy.barred_for(
            settings, self.status, self.scope, Threat(*targets.unpack(self.threat))
        )

    @property
    def until_reached(self) -> bool:
        return not (self.current and self.wants_answer)


def escalate_due(connection: sa.Connection, settings: Settings, now: datetime) -> int:
    """Reminds each community whose time has come, moves it to its next step, and returns how many."""
    due = targets.due(connection, now, _AT_A_TIME)
    for policy, rows in _by_policy(due).items():
        rows = _unreached(connection, settings, policy, rows)
        if policy.wants_answer:
            _remind(connection, settings, now, policy, rows)
        why = "nothing has reached it" if policy.until_reached else "nobody has acknowledged"
        _next_step(connection, settings, now, policy, rows, why)
    return len(due)


def move_on_if_stalled(connection: sa.Connection, settings: Settings, now: datetime, which: Which) -> None:
    """Moves to the next step at once where this one has no device, or all its deliveries have failed."""
    for policy, rows in _by_policy(targets.stalled(connection, which, now)).items():
        rows = _unreached(connection, settings, policy, rows)
        _next_step(connection, settings, now, policy, rows, "no device could be reached")


def report_unreached(connection: sa.Connection, settings: Settings, now: datetime, ended: Which) -> None:
    """Tells the operator of each community that one of these real warnings has ended without reaching."""
    ended &= targets.IS_WATCHED
    if not targets.ids_of(connection, ended):
        return
    missed = ended & ~targets.reached(channel_policy.without_receipts(settings))
    detail = "the warning has ended, and nothing is known to have reached it"
    events.append_for_targets(connection, missed, now, Kind.UNREACHED, detail, attention=True)
    targets.change(connection, ended, watched=False)


def _by_policy(rows: Sequence[Escalating]) -> dict[_Policy, list[Escalating]]:
    groups = defaultdict(list)
    for row in rows:
        groups[_Policy(row.status, row.scope, row.threat, row.current, row.wants_answer)].append(row)
    return groups


def _unreached(
    connection: sa.Connection, settings: Settings, policy: _Policy, rows: list[Escalating]
) -> list[Escalating]:
    """Ends the escalation of those that had only to be reached and have been, and returns the rest."""
    if not policy.until_reached:
        return rows
    is_reached = targets.reached(channel_policy.without_receipts(settings))
    reached = targets.ids_of(connection, targets.with_ids([row.id for row in rows]) & is_reached)
    targets.change(connection, targets.with_ids(reached), due_at=None, exhausted_at=None)
    return [row for row in rows if row.id not in reached]


def _remind(
    connection: sa.Connection, settings: Settings, now: datetime, policy: _Policy, rows: list[Escalating]
) -> None:
    owed = [row.id for row in rows if may_remind(settings.escalation, now, row.reminders, row.exhausted_at)]
    which, last = targets.with_ids(owed), deliveries.last_id(connection)
    # A gateway may lose a message or its receipt, so it is believed to hold one only for so long.
    spared = deliveries.with_gateway(channel_policy.holding(settings), now - LONGEST_GAP)
    barred = policy.barred(settings) | channel_policy.barred_from_reminders(settings)
    deliveries.queue_reminders(
        connection, which & ~(spared if policy.current else deliveries.handed_over()), barred, now
    )
    targets.count_reminder(connection, which, last)


def _next_step(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    policy: _Policy,
    rows: list[Escalating],
    why: str,
) -> None:
    barred, which = policy.barred(settings), targets.with_ids([row.id for row in rows])
    advanced = targets.advance(connection, which, barred)
    events.append_for_targets(connection, targets.with_ids(advanced), now, Kind.ESCALATED, why)
    deliveries.queue_steps(connection, which, barred, now)
    targets.schedule(connection, {row.id: _next_due(settings, now, row, row.id in advanced) for row in rows})

    last_step = targets.with_ids([row.id for row in rows if row.id not in advanced])
    exhausted = targets.with_ids(targets.exhaust(connection, last_step, now))
    detail = f"{why}, and there is no other device to try"
    events.append_for_targets(connection, exhausted, now, Kind.UNANSWERED, detail, attention=True)
    if policy.scope == Scope.PRIVATE:
        exhausted &= deliveries.ally_is_targeted()
    if policy.wants_answer:
        deliveries.queue_allies(
            connection, exhausted, barred | channel_policy.barred_from_allies(settings), now
        )
    if not policy.current:
        deliveries.queue_behind(connection, which, now)


def _next_due(settings: Settings, now: datetime, row: Escalating, advanced: bool) -> datetime | None:
    exhausted_at = None if advanced else row.exhausted_at
    due = next_due(settings.escalation, now, exhausted_at)
    is_over = exhausted_at and not may_remind(settings.escalation, due, row.reminders, exhausted_at)
    return None if is_over else due
