"""Chooses what the public feeds list at one moment, and how each alert stands."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import chain

from broker.cap.model import MsgType
from broker.store.relay.states import AlertState
from broker.store.views.feeds import FeedAlert

LINGER = timedelta(hours=1)  # so that a reader who polls slowly learns how an alert ended
MOST_ENTRIES = 500


@dataclass(frozen=True)
class Listed:
    alert: FeedAlert
    state: AlertState  # active, expired, superseded or cancelled: never whom it reached
    updated: datetime
    changes_at: datetime  # when time alone ends it, or takes it off the feed


def listing(
    incidents: Sequence[FeedAlert], now: datetime, has_ended: Callable[[FeedAlert], bool] = lambda row: True
) -> list[Listed]:
    """Lists the alerts, newest first. Where there are too many, those that have ended give way.

    `has_ended` says whether an alert that has ended for the roster has ended everywhere.
    """
    follow_ups: dict[tuple[str, str], list[FeedAlert]] = defaultdict(list)
    for row in incidents:
        # An Update that the public cannot read leaves the public warning standing. Any Cancel ends it.
        if row.msg_type == MsgType.CANCEL or row.publishable:
            follow_ups[row.incident_id, row.msg_type].append(row)
    # People stay warned by an earlier step of a moving warning, but only the latest has its area.
    last_moving = {row.incident_id: row.id for row in incidents if row.tracking}
    listed = []
    for row in reversed(incidents):
        if not row.publishable or row.expires_at + LINGER <= now:
            continue
        state, end = AlertState.EXPIRED, row.expires_at
        moved_on = row.id < last_moving.get(row.incident_id, 0)
        if moved_on or (row.state in (AlertState.SUPERSEDED, AlertState.CANCELLED) and has_ended(row)):
            kinds = (MsgType.UPDATE, MsgType.CANCEL)[row.state == AlertState.CANCELLED :]
            for kind in kinds:
                if (by := _following(row, follow_ups[row.incident_id, kind])) and by.received_at < end:
                    state = AlertState.CANCELLED if kind is MsgType.CANCEL else AlertState.SUPERSEDED
                    end = max(by.received_at, row.received_at)
        if state is AlertState.EXPIRED and now < end:
            listed.append(Listed(row, AlertState.ACTIVE, row.received_at, end))
        elif now < end + LINGER:
            listed.append(Listed(row, state, end, end + LINGER))
    kept = sorted(listed, key=lambda one: one.state is not AlertState.ACTIVE)[:MOST_ENTRIES]
    return sorted(kept, key=lambda one: -one.alert.id)


def _following(alert: FeedAlert, follow_ups: Sequence[FeedAlert]) -> FeedAlert | None:
    """The first to come after it, or failing that one which overtook it."""
    after = bisect_right(follow_ups, alert.id, key=lambda row: row.id)
    overtaking = (row for row in reversed(follow_ups) if row.id != alert.id and row.sent >= alert.sent)
    return next(chain(follow_ups[after : after + 1], overtaking), None)
