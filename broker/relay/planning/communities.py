"""Turns what an alert means into targets and deliveries (rules 9 and 16)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import MsgType, Scope
from broker.channel import Purpose
from broker.relay.escalation import move_on_if_stalled
from broker.relay.planning.drill_suspension import put_real_first
from broker.relay.planning.incidents import Incident
from broker.relay.rules.channel_policy import barred_below, barred_channels
from broker.relay.rules.verdicts import History, Verdict, Verdicts
from broker.settings import Settings
from broker.store.relay import deliveries, targets
from broker.store.relay.targets import CommunityTarget, TargetValues
from broker.store.rows import Which
from broker.store.tables.relay import AlertRow

_STRANGER = History()
_REPLACING = (Purpose.WARNING, Purpose.NOTICE, Purpose.ALL_CLEAR, Purpose.CANCEL)


@dataclass(frozen=True)
class Run:
    """Names the communities to plan in one transaction, by id."""

    after: int = 0
    through: int | None = None
    most_deliveries: int | None = None


@dataclass(frozen=True)
class Planned:
    """Counts the communities that a plan has dealt with."""

    communities: int = 0  # that the alert has something to say to
    overtaken: int = 0  # that a later follow-up had already settled
    left_warned: int = 0  # that stay warned because a Private follow-up did not name them
    held_back: int = 0  # where a drill met a real warning


def plan(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    incident: Incident,
    row: AlertRow,
    verdicts: Verdicts,
    later: Sequence[tuple[AlertRow, Verdicts]],
    run: Run,
) -> Planned | None:
    """Applies one alert to a run of communities. Doing so again only reaches what it had not reached before.

    It returns None if it stopped at `run.most_deliveries`.
    """
    in_run = targets.in_run(run.after, run.through)
    not_earlier = {row.id, *(follow_up.id for follow_up, _ in later)}
    earlier = [member.id for member in incident.members if member.id not in not_earlier]
    current = _current_targets(connection, targets.of(earlier) & in_run) if earlier else {}
    if later and verdicts.ends_warnings:
        # A later Update that only left a community out has not told it that the danger is over.
        left_out = targets.of(not_earlier - {row.id}) & in_run & targets.for_purposes(Purpose.UNCOVERED)
        current = _current_targets(connection, left_out) | current
    is_unauthorised = incident.is_unauthorised(row)
    private = [member.id for member in incident.members if member.scope == Scope.PRIVATE]
    told_privately = targets.communities_in(connection, targets.of(private) & in_run) if private else set()
    covering = verdicts.covering(run.after, run.through)
    alongside = incident.alongside(row)
    later_parts = [(part, follow_up.id in alongside) for follow_up, part in later]

    # Where an Update with no area has already said that nothing changes, it cannot stand in for a late alert.
    unchanged = targets.of([row.id]) & in_run & targets.for_purposes(Purpose.UNCHANGED)
    spent = targets.communities_in(connection, unchanged) if current and not verdicts.is_located else set()

    decided: dict[int, Verdict] = {}
    overtaken = left_warned = 0
    if not (current or told_privately or is_unauthorised or later_parts):  # as for an incident's first alert
        decided = verdicts.for_new_communities(covering)
    for community in (covering.keys() | current.keys()) - decided.keys():
        last = current.get(community)
        history = _history(last, community in told_privately)
        verdict = verdicts.verdict(community, history, covering.get(community, ()))
        if verdict is None:
            left_warned += history.warned and row.scope == Scope.PRIVATE
        elif is_unauthorised and verdict.purpose is not Purpose.WARNING:
            continue  # a stranger may add a warning, but not say that someone else's is over
        elif later_parts and _is_settled(community, verdict, row.scope == Scope.PRIVATE, later_parts):
            overtaken += 1
        elif (community in spent and verdict.purpose is Purpose.WARNING) or (
            last and last.alert_id in alongside and history.warned and verdicts.leaves_out(community)
        ):
            decided[community] = verdict._replace(purpose=Purpose.UNCHANGED, infos=())
        else:
            decided[community] = verdict

    if not decided:
        return Planned(0, overtaken, left_warned)
    if not enqueue(connection, settings, now, row, decided, current, earlier, run):
        return None
    warned = [community for community, verdict in decided.items() if verdict.purpose is Purpose.WARNING]
    return Planned(len(decided), overtaken, left_warned, put_real_first(connection, now, row, warned))


def enqueue(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    row: AlertRow,
    decided: dict[int, Verdict],
    current: dict[int, CommunityTarget],
    earlier: list[int],
    run: Run,
) -> bool:
    """Writes the targets and deliveries for these verdicts.

    It returns False if it stopped at `run.most_deliveries`.
    """
    in_run = targets.in_run(run.after, run.through)
    _add_targets(connection, row, decided, current, now + settings.escalation.after, in_run)
    return _queue(connection, settings, now, row, decided, earlier, run)


def _current_targets(connection: sa.Connection, earlier: Which) -> dict[int, CommunityTarget]:
    """Returns the target that governs each community.

    Merged incidents can leave several, and then an unanswered warning leads.
    """
    rows = sorted(
        targets.current(connection, earlier),
        key=lambda row: (row.purpose == Purpose.WARNING, row.acknowledged_at is None, row.priority),
    )
    return {row.community_id: row for row in rows}


def _history(last: CommunityTarget | None, privately: bool) -> History:
    if last is None:
        return _STRANGER
    warned = last.purpose == Purpose.WARNING
    return History(True, warned or last.warning_id is not None, warned, privately)


def _is_settled(
    community: int, own: Verdict, privately: bool, later: Sequence[tuple[Verdicts, bool]]
) -> bool:
    """Says whether a follow-up that came first has superseded this alert here (rule 10)."""
    ends = own.purpose in (Purpose.ALL_CLEAR, Purpose.CANCEL)
    settles_nothing = (Purpose.UNCHANGED, Purpose.UNCOVERED) if ends else (Purpose.UNCHANGED,)
    for verdicts, same_bulletin in later:
        # Not as if warned: an Update with no area finds its communities only once this alert is planned.
        verdict = verdicts.verdict(
            community, History(True, True, False, privately), verdicts.coverage.infos.get(community, ())
        )
        for_others = same_bulletin and verdicts.leaves_out(community)
        if verdict and verdict.purpose not in settles_nothing and not for_others:
            return True
    return False


def _add_targets(
    connection: sa.Connection,
    row: AlertRow,
    decided: dict[int, Verdict],
    current: dict[int, CommunityTarget],
    due: datetime,
    in_run: Which,
) -> None:
    planned_before = targets.communities_in(connection, targets.of([row.id]) & in_run)
    fresh: dict[Verdict, list[int]] = defaultdict(list)
    continuing = []
    for community in sorted(decided.keys() - planned_before):
        verdict = decided[community]
        if community in current:
            continuing.append(_target(row, verdict, current[community], due) | {"community_id": community})
        else:
            fresh[verdict].append(community)
    targets.add_each(connection, continuing)
    for verdict, communities in fresh.items():
        targets.add_alike(connection, communities, _target(row, verdict, None, due))


def _target(row: AlertRow, verdict: Verdict, last: CommunityTarget | None, due: datetime) -> TargetValues:
    warns = verdict.purpose is Purpose.WARNING
    values = targets.fresh(row.id, verdict.purpose, verdict.infos, verdict.expires)
    values |= {
        "priority": verdict.priority,
        "threat": targets.pack(verdict.threat),
        "due_at": due if warns else None,
    }
    if last is None:
        return values
    if not warns:
        # The end of a warning is as pressing as the warning was.
        values["priority"] = max(verdict.priority, last.priority)
    if last.purpose != Purpose.WARNING:
        return values | {"warning_id": last.warning_id, "warning_infos": last.warning_infos}

    values |= {"warning_id": last.alert_id, "warning_infos": last.infos}
    if verdict.purpose not in (Purpose.WARNING, Purpose.UNCHANGED):
        return values
    raised = warns and verdict.priority > last.priority
    if raised and last.acknowledged_at:
        return values
    # Escalation carries on where it was, so a stream of Updates cannot put it off.
    values |= {
        "step": last.step,
        "reminders": last.reminders,
        "exhausted_at": last.exhausted_at,
        "ally_acknowledged_at": last.ally_acknowledged_at,
        "acknowledged_at": last.acknowledged_at,
        "activated_at": last.activated_at,
    }
    if warns:
        values["due_at"] = None if last.acknowledged_at else last.due_at or due
    if raised:
        return values | {"ally_acknowledged_at": None, "reminders": 0}
    return values | {"asked_by": last.asked_by}


def _queue(
    connection: sa.Connection,
    settings: Settings,
    now: datetime,
    row: AlertRow,
    decided: dict[int, Verdict],
    earlier: list[int],
    run: Run,
) -> bool:
    """Queues the deliveries, and withdraws those that they replace.

    It returns False if it stopped at `run.most_deliveries`.
    """

    def told(*purposes: Purpose) -> list[int]:
        return [community for community, verdict in decided.items() if verdict.purpose in purposes]

    barred = barred_channels(settings, row.status, row.scope)
    mine = targets.of([row.id]) & targets.in_run(run.after, run.through)
    if earlier:
        cancels = row.msg_type == MsgType.CANCEL
        reached = targets.of([row.id], decided.keys())
        deliveries.queue_follow_ups(connection, reached, earlier, barred, now, unattempted_too=not cancels)
        replaced, uncovered = (
            targets.of(earlier, told(*_REPLACING)),
            targets.of(earlier, told(Purpose.UNCOVERED)),
        )
        why = f"{'cancelled' if cancels else 'replaced'} by {row.public_id}"
        deliveries.withdraw(connection, deliveries.for_targets(replaced), now, why)
        # An uncovered community is not known to be safe, so a warning still on its way there goes on.
        deliveries.withdraw(connection, deliveries.for_targets(uncovered) & deliveries.IS_REMINDER, now, why)
        for ended in (replaced, uncovered):
            targets.change(connection, ended, current=False, due_at=None)
    covered = targets.for_purposes(Purpose.WARNING, Purpose.NOTICE, Purpose.ALL_CLEAR)
    for threat in {verdict.threat for verdict in decided.values()}:
        these, unfit = mine & covered & targets.of_threat(threat), barred | barred_below(settings, threat)
        if deliveries.queue_steps(connection, these, unfit, now, run.most_deliveries) == run.most_deliveries:
            return False
    move_on_if_stalled(connection, settings, now, mine)
    if earlier:
        deliveries.keep_in_order(connection, mine, earlier)
    return True
