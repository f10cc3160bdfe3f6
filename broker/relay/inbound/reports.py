"""Gives the operator whatever comes from a device and does not count as an answer (rule 17)."""

from dataclasses import asdict, dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.store import events
from broker.store.events import Kind
from broker.store.relay import reply_lookup

NOT_ON_ROSTER = "the device is no longer in the roster"
NOT_SENT = "the hub has not sent that alert to the device"
ONLY_A_NOTE = "it answers a note, and the warning itself has not reached the device"


@dataclass(frozen=True)
class About:
    """Names what an event is about."""

    alert_id: int | None
    community_id: int
    device_id: int | None = None
    delivery_id: int | None = None


def report(connection: sa.Connection, now: datetime, about: About, text: str) -> None:
    actor = f"device:{about.device_id}"
    events.append(connection, now, actor, Kind.REPORT, text, attention=True, **asdict(about))


def report_from_stranger(
    connection: sa.Connection, now: datetime, channel: str, address: str, text: str
) -> None:
    detail = f"from {address}, which is not in the roster: {text}"
    events.append(connection, now, f"channel:{channel}", Kind.REPORT, detail, attention=True)


def report_uncounted(
    connection: sa.Connection, now: datetime, about: About, why: str, *, activated: bool
) -> None:
    """Reports an answer that was not counted. A link that is pressed again adds nothing."""
    text = f"{'An activation' if activated else 'An acknowledgment'} was not counted: {why}."
    if about.delivery_id is None or not reply_lookup.is_reported(connection, about.delivery_id, text):
        report(connection, now, about, text)
