"""Decides which devices a verdict goes to, and how a community's escalation goes on (rules 9 and 16)."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol, TypeVar

from broker.channel import Purpose
from broker.relay.rules.verdicts import Verdict
from broker.settings import EscalationSettings

LONGEST_GAP = timedelta(minutes=30)  # between reminders
_GIVES_UP_AFTER = timedelta(hours=6)  # from when the operator was told


class Progress(NamedTuple):
    """Says how far a community has got with one question. `TargetRow` says what each field is."""

    asked_by: int
    due_at: datetime | None = None
    step: int = 0
    reminders: int = 0
    exhausted_at: datetime | None = None
    ally_acknowledged_at: datetime | None = None
    acknowledged_at: datetime | None = None
    activated_at: datetime | None = None


class Told(Protocol):
    """Names what `governing` reads of a community's current target."""

    community_id: int
    purpose: str
    priority: int
    acknowledged_at: datetime | None


T = TypeVar("T", bound=Told)


def governing(current: Iterable[T]) -> dict[int, T]:
    """Returns the target that governs each community, from its current ones in order of age.

    A bulletin in parts or merged incidents can leave several warnings, and then an unanswered one leads.
    """

    def rank(row: T) -> tuple[bool, bool, bool, int]:
        warns, is_news = row.purpose == Purpose.WARNING, row.purpose in (Purpose.UNCHANGED, Purpose.NOTICE)
        return warns, not is_news, warns and row.acknowledged_at is None, row.priority * warns

    return {row.community_id: row for row in sorted(current, key=rank)}


def progress_after(verdict: Verdict, alert_id: int, last: Progress | None, due: datetime) -> Progress:
    """Returns the progress with which a verdict begins. `last` is that of any warning that stood."""
    if verdict.purpose is not Purpose.WARNING:
        keeps = last and verdict.purpose is Purpose.UNCHANGED
        return last._replace(due_at=None) if last and keeps else Progress(alert_id)
    if last is None or (verdict.asks_again and last.acknowledged_at):
        return Progress(alert_id, due)
    if verdict.asks_again:  # every device that has been tried gets it at once, and the pace starts afresh
        return Progress(alert_id, min(last.due_at or due, due), last.step)
    # Escalation carries on where it was, so that a stream of Updates cannot put it off.
    return last._replace(due_at=None if last.acknowledged_at else last.due_at or due)


def goes_to_new_devices(purpose: Purpose, *, follows_up: bool) -> bool:
    """Says whether a verdict goes to devices that have had nothing of the incident."""
    return purpose in (Purpose.WARNING, Purpose.NOTICE) or (purpose is Purpose.ALL_CLEAR and not follows_up)


def goes_where_only_queued(purpose: Purpose) -> bool:
    """Says whether a follow-up goes to a device for which an earlier alert was queued, but never attempted.

    A Cancel or all-clear withdraws that alert, and so leaves nothing to stand down.
    """
    return purpose not in (Purpose.CANCEL, Purpose.ALL_CLEAR)


def may_remind(
    settings: EscalationSettings, now: datetime, reminders: int, exhausted_at: datetime | None
) -> bool:
    if settings.max_reminders is not None and reminders >= settings.max_reminders:
        return False
    return exhausted_at is None or now - exhausted_at < _GIVES_UP_AFTER


def next_due(settings: EscalationSettings, now: datetime, exhausted_at: datetime | None) -> datetime:
    """Returns the time of the next escalation. After the last step each gap is twice the one before."""
    waited = max(now - exhausted_at, timedelta()) if exhausted_at else timedelta()
    return now + max(settings.after, min(settings.after + waited, LONGEST_GAP))
