"""Decides which of the warnings that were sent to a person their reply answers (rule 17). It has no I/O."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from broker.channel import Purpose
from broker.store.relay.departures import PROBABLY_ARRIVED, Departure
from broker.store.relay.reply_lookup import Attempt, TargetWithCode

LATE_YES = timedelta(hours=1)  # for this long after an incident has ended, a yes may still be meant for it

_NOTES = (Purpose.UNCHANGED, Purpose.NOTICE)


@dataclass(frozen=True)
class SentWarning:
    """Holds a warning that has left the hub for a person, and the deliveries by which it did."""

    target: TargetWithCode
    attempts: tuple[Attempt, ...]  # oldest first
    by_ally: bool
    is_recent: bool  # in this community its incident is live, or ended within the hour

    def left_as(self, *departures: Departure) -> bool:
        return any(attempt.departure in departures for attempt in self.attempts)

    def awaits(self, *, activation: bool) -> bool:
        row = self.target
        if self.by_ally:
            return not (row.ally_acknowledged_at or row.acknowledged_at)
        return not (row.activated_at if activation else row.acknowledged_at)


def sent_warnings(
    targets: Sequence[TargetWithCode], attempts: Iterable[Attempt], now: datetime
) -> list[SentWarning]:
    """Returns the warnings that these attempts took out of the hub, newest first.

    `targets` are all that the attempts' incidents have in their communities, newest first.
    """
    departed = defaultdict(list)
    for attempt in attempts:
        if attempt.departure:
            departed[attempt.target_id].append(attempt)
    recent = _recent_parts(targets, now)
    sent = []
    for row in targets:
        if row.purpose == Purpose.WARNING and row.id in departed:
            # A phone that is on both rosters is an ally only if it was not sent the community's own message.
            own = [attempt for attempt in departed[row.id] if not attempt.by_ally]
            is_recent = (row.incident_id, row.community_id) in recent
            sent.append(SentWarning(row, tuple(own or departed[row.id]), not own, is_recent))
    return sent


def _recent_parts(targets: Sequence[TargetWithCode], now: datetime) -> set[tuple[str, int]]:
    """Returns each incident and community in which a warning stands, or stood within the hour."""
    recent = set()
    replaced_at: dict[tuple[str, int], datetime] = {}
    for row in targets:
        part = row.incident_id, row.community_id
        if row.purpose == Purpose.WARNING:
            ends = [row.expires_at]
            # A warning that an Update left out goes on escalating until the community is reached.
            if not (row.current or row.due_at):
                ends += filter(None, (row.suspended_at, replaced_at.get(part)))
            if min(ends) >= now - LATE_YES:
                recent.add(part)
        if row.purpose not in _NOTES:
            replaced_at[part] = row.received_at
    return recent


def by_code(sent: Sequence[SentWarning], codes: Collection[int]) -> list[SentWarning]:
    """Returns the warnings of the newest incident with each code. A moving warning's alerts all share one."""
    coded = [one for one in sent if one.target.reply_code in codes]
    newest = {one.target.reply_code: one.target.incident_id for one in reversed(coded)}
    return _last_words(one for one in coded if newest[one.target.reply_code] == one.target.incident_id)


def by_plain_yes(sent: Sequence[SentWarning], *, started: bool) -> list[SentWarning]:
    """Returns the warnings that a yes with no code answers: none, unless it can mean just one incident."""
    recent = [one for one in sent if one.is_recent]
    unanswered = [one for one in _last_words(recent) if one.awaits(activation=started)]
    # A mild warning asks for nothing, so it takes a yes only where nothing else waits for one.
    asking = [one for one in unanswered if one.target.wants_answer] or unanswered
    if len({one.target.incident_id for one in asking}) != 1:
        return []
    asked = set(map(_question, asking))
    meant = [one for one in recent if _question(one) in asked]
    if arrived := [one for one in meant if one.left_as(*PROBABLY_ARRIVED)]:
        return _last_words(arrived)
    # An attempt under way may yet be refused. The yes shows that it arrived only if nothing else has.
    if any(one.left_as(*PROBABLY_ARRIVED) for one in recent):
        return []
    return _last_words(one for one in meant if one.left_as(Departure.UNDER_WAY))


def _question(warning: SentWarning) -> tuple[int, int]:
    return warning.target.community_id, warning.target.asked_by


def _last_words(sent: Iterable[SentWarning]) -> list[SentWarning]:
    """Keeps the newest warning for each incident and community, and any other that still stands there."""
    kept, seen = [], set()
    for one in sent:
        part = one.target.incident_id, one.target.community_id
        if one.target.current or part not in seen:
            kept.append(one)
        seen.add(part)
    return kept
