"""Reads what the board shows of each warning that doubt left standing."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Alert, Info
from broker.issuing.ending import waiting_drafts
from broker.issuing.kept_warnings import KeptWarning, identifier_stem, kept_warnings
from broker.store.relay import alerts
from broker.web.console.labels import event_of, kind_of, lead_of, parsed

_MOST_NAMED = 200  # up to here each community has a box of its own


@dataclass(frozen=True)
class ShownKept:
    """Holds a kept warning, with the words of the alert that may have ended it."""

    kept: KeptWarning
    event: str
    doubter: Alert
    kind: str  # of that alert
    lead: Info | None
    waits: bool  # its end awaits approval


def read_kept(connection: sa.Connection, now: datetime) -> list[ShownKept]:
    """Lists the kept warnings, real ones first."""
    shown = []
    for kept in kept_warnings(connection, now, _MOST_NAMED, parsed):
        warning, doubter = parsed(kept.warning.cap), parsed(kept.doubted_by.cap)
        kind = kind_of(doubter, (info.event for info in warning.infos))
        stem = identifier_stem(kept.last, kept.doubted_by)
        held = waiting_drafts(connection, alerts.in_incident_of(connection, kept.last.id), parsed)
        waits = any(alert.identifier.startswith(stem) for _, alert in held)
        shown.append(ShownKept(kept, event_of(warning), doubter, kind, lead_of(doubter), waits))
    return sorted(shown, key=lambda one: one.kept.warning.status != "Actual")
