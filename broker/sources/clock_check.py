"""Notices when the hub's clock disagrees with a feed's. A fast clock makes warnings look expired."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import sqlalchemy as sa

from broker.sources.health import actor_of
from broker.store import attention_items, events
from broker.store.events import Kind
from broker.store.sources import sources
from broker.store.tables.sources import SourceRow

# In seconds. They differ so that a clock near the limit does not raise an item at every other poll.
_DISAGREES = 300
_AGREES_AGAIN = 120


@dataclass(frozen=True)
class ServerTime:
    """Holds the span in which a server's clock stood when it answered.

    Some caches keep the first `Date` and count `Age` from it. Others write a new `Date` and still give `Age`.
    """

    earliest: datetime
    latest: datetime

    @classmethod
    def of(cls, headers: Mapping[str, str]) -> "ServerTime | None":
        """Returns None where the headers do not say."""
        try:
            date = parsedate_to_datetime(headers.get("Date", ""))
            date = date if date.tzinfo else date.replace(tzinfo=UTC)
            age = int(headers.get("Age", "0").partition(",")[0])
            return cls(date, date + timedelta(seconds=max(age, 0)))
        except (ValueError, OverflowError):
            return None

    def offset(self, asked: datetime, answered: datetime) -> int:
        """Gives the least number of seconds by which the hub is ahead. It is negative if it is behind."""
        ahead, behind = (asked - self.latest).total_seconds(), (self.earliest - answered).total_seconds()
        return round(max(ahead, 0) - max(behind, 0))


def record(connection: sa.Connection, now: datetime, name: str, offset: int) -> None:
    """Stores a disagreement. It is an attention item once, however many feeds show the same one."""
    rows = sources.listed(connection)
    before = next(row.clock_offset for row in rows if row.name == name)
    if abs(offset) < (_DISAGREES if before is None else _AGREES_AGAIN):
        if before is not None:
            sources.change(connection, name, clock_offset=None)
            attention_items.withdraw(connection, Kind.SOURCE_CLOCK, actor_of(name))
            detail = f"The hub's clock agrees with that of the source {name} again."
            events.append(connection, now, actor_of(name), Kind.SOURCE_CLOCK, detail)
        return
    sources.change(connection, name, clock_offset=offset)
    if before is None or (before > 0) != (offset > 0):
        known = any(row.clock_offset and abs(row.clock_offset - offset) < _DISAGREES for row in rows)
        harm = "live warnings may look expired" if offset > 0 else "expired warnings may be sent"
        detail = (
            f"The hub's clock is {_in_words(offset)} that of the source {name}, so {harm}. "
            f"The hub says {now:%Y-%m-%d %H:%M} UTC. If that is wrong, set its clock. If not, tell "
            "the agency."
        )
        events.append(connection, now, actor_of(name), Kind.SOURCE_CLOCK, detail, attention=not known)


def remark(source: SourceRow) -> str:
    """Says how the clocks disagree. It is empty if they do not."""
    return f"the hub's clock is {_in_words(source.clock_offset)} this feed's" if source.clock_offset else ""


def detail_of(source: SourceRow) -> str:
    """Says all that is wrong with a source, its clock included."""
    return "; ".join(part for part in (source.detail, remark(source)) if part)


def _in_words(offset: int) -> str:
    minutes = round(abs(offset) / 60)
    if minutes < 120:
        size = f"{minutes} minutes"
    else:
        size = f"{minutes / 60:.0f} hours" if minutes < 48 * 60 else f"{minutes / 1440:,.0f} days"
    return f"{size} {'ahead of' if offset > 0 else 'behind'}"
