"""Chooses what the console calls an alert, so that news is never called a warning or an all-clear."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import sqlalchemy as sa

from broker.cap.model import Alert, Info, MsgType
from broker.cap.threat import Threat
from broker.relay.originals import stored_alert
from broker.store.relay import alerts
from broker.store.views.standing import Overlap

_LANGUAGE = "en"  # the console's own

# A board is read every few seconds, and a large alert takes long to parse.
parsed = lru_cache(maxsize=32)(stored_alert)


def lead_of(alert: Alert) -> Info | None:
    """Returns the `<info>` that heads an alert: the gravest warning, in the console's language if it can."""
    return max(
        alert.infos,
        key=lambda info: (info.is_warning, Threat.of(info), info.language.startswith(_LANGUAGE)),
        default=None,
    )


def event_of(alert: Alert) -> str:
    lead = lead_of(alert)
    return (lead and (lead.event or lead.headline)) or alert.identifier


def kind_of(alert: Alert, warned_of: Iterable[str] = ()) -> str:
    """Says what kind of message an alert is, given the events that its incident has warned of."""
    if alert.msg_type is MsgType.CANCEL:
        return "Cancel"
    if not alert.infos or any(info.is_warning for info in alert.infos):
        return str(alert.msg_type)
    events = list(warned_of)
    return "All-clear" if any(info.clears(events) for info in alert.infos) else "News"


def with_events(connection: sa.Connection, overlaps: Sequence[Overlap]) -> list[tuple[Overlap, str]]:
    """Gives each overlapping warning with the name of its hazard."""
    rows = alerts.with_originals(connection, [one.alert_id for one in overlaps]) if overlaps else ()
    events = {row.id: event_of(parsed(row.cap)) for row in rows}
    return [(one, events[one.alert_id]) for one in overlaps]
