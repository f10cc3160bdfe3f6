"""Tells the operator of real warnings that expired before they were relayed (rule 14)."""

from collections import defaultdict
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.cap.model import Info, Status
from broker.cap.threat import Threat
from broker.relay.rules.facts import warnings_in
from broker.sources.family import alert_of
from broker.sources.health import actor_of
from broker.store import events
from broker.store.events import Kind
from broker.store.sources import items
from broker.store.tables.sources import ItemFacts

ON_ARRIVAL = "It had expired when it came."
MISSED = "It had expired when it came, so nobody was warned."
WHILE_HELD = "It expired while it waited."

_OLD_NEWS = timedelta(hours=24)
_NAMED = 3


def real_warnings(connection: sa.Connection, item: ItemFacts) -> list[Info]:
    return [*warnings_in(alert_of(connection, item)).values()] if item.status == Status.ACTUAL else []


def is_recent_warning(connection: sa.Connection, now: datetime, item: ItemFacts) -> bool:
    """Says whether this is a real warning that ended within a day, by its own `<expires>` if it has one."""
    since = now - _OLD_NEWS
    return any((info.expires or item.expires_at) >= since for info in real_warnings(connection, item))


def report(connection: sa.Connection, now: datetime) -> None:
    """Raises one attention item for all that a source has lost in one way, and names the gravest."""
    groups: dict[tuple[str, str], list[ItemFacts]] = defaultdict(list)
    for item in items.take_unreported(connection):
        groups[item.source, item.reason].append(item)
    for (source, reason), lost in groups.items():
        lost.sort(key=lambda item: max(map(Threat.of, real_warnings(connection, item))), reverse=True)
        titles = "; ".join(item.title for item in lost[:_NAMED])
        more = f"; and {len(lost) - _NAMED} more" if len(lost) > _NAMED else ""
        count, they = ("A real warning", "it") if len(lost) == 1 else (f"{len(lost)} real warnings", "they")
        how = f"had expired when {they} came" if reason == MISSED else f"expired while {they} waited"
        detail = (
            f"{count} from the source {source} {how}, and went to nobody: {titles}{more}. "
            "Look under Incoming, and issue a warning yourself if the danger stands."
        )
        events.append(connection, now, actor_of(source), Kind.INCOMING, detail, attention=True)
