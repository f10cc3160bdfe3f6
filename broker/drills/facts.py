"""The facts that can be observed, each with where it came from."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from broker.scoring import sheet
from broker.store.drills.observations import PastDevice, WarnedCommunity
from broker.store.rows import storable
from broker.tables.columns import Column

Value = bool | float | str


def one_line(text: str) -> str:
    return " ".join(storable(text).split())


# A gateway's reason is exported as it came, so nothing in it may be a cause for refusal.
_FAILURE = Column("failure", one_line, sheet.FAILURE.aliases)

FACTS: dict[str, Column[Any]] = {
    column.name: column
    for column in (
        sheet.MODEL,
        sheet.RECEIVED,
        sheet.MINUTES,
        sheet.SIGNAL_BARS,
        sheet.ACKNOWLEDGED,
        _FAILURE,
    )
}


class Fact(NamedTuple):
    value: Value | None  # None where nobody can tell; `source` then says why
    source: str
    entered: bool = False  # by an evaluator


_UNKNOWN = Fact(None, "")


@dataclass(slots=True)
class Subject:
    """A device, or a community as a whole."""

    community: WarnedCommunity
    device: PastDevice | None
    facts: dict[str, Fact] = field(default_factory=dict)
    received_after: float = 0.0  # minutes until its receipt, where the log has one

    @property
    def id(self) -> str:
        return f"d{self.device.id}" if self.device else f"c{self.community.id}"

    @property
    def device_id(self) -> int | None:
        return self.device.id if self.device else None

    def fact(self, name: str) -> Fact:
        return self.facts.get(name, _UNKNOWN)

    def value(self, name: str) -> Any:
        return self.fact(name).value


@dataclass(slots=True)
class CommunityFacts:
    """A community and the devices that it had. With none, it is a control community."""

    whole: Subject
    devices: list[Subject] = field(default_factory=list)

    @property
    def rows(self) -> list[Subject]:
        """What the sheet has a row for."""
        return self.devices or [self.whole]


def cell(value: Value | None) -> str:
    """A value as the sheet shows it, and as it is stored and compared."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "never" if math.isinf(value) else f"{value + 0.0:.2f}".rstrip("0").removesuffix(".")


def plain(value: Value | None) -> Value | None:
    """For JSON, which has no infinity."""
    return "never" if value == math.inf else value
