"""Every element of CAP 1.2 (section 3.2), as frozen values."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray


class Status(StrEnum):
    ACTUAL = "Actual"
    EXERCISE = "Exercise"
    SYSTEM = "System"
    TEST = "Test"
    DRAFT = "Draft"


class MsgType(StrEnum):
    ALERT = "Alert"
    UPDATE = "Update"
    CANCEL = "Cancel"
    ACK = "Ack"
    ERROR = "Error"


class Scope(StrEnum):
    PUBLIC = "Public"
    RESTRICTED = "Restricted"
    PRIVATE = "Private"


class Category(StrEnum):
    GEO = "Geo"
    MET = "Met"
    SAFETY = "Safety"
    SECURITY = "Security"
    RESCUE = "Rescue"
    FIRE = "Fire"
    HEALTH = "Health"
    ENV = "Env"
    TRANSPORT = "Transport"
    INFRA = "Infra"
    CBRNE = "CBRNE"
    OTHER = "Other"


class ResponseType(StrEnum):
    SHELTER = "Shelter"
    EVACUATE = "Evacuate"
    PREPARE = "Prepare"
    EXECUTE = "Execute"
    AVOID = "Avoid"
    MONITOR = "Monitor"
    ASSESS = "Assess"
    ALL_CLEAR = "AllClear"
    NONE = "None"


class Urgency(StrEnum):
    IMMEDIATE = "Immediate"
    EXPECTED = "Expected"
    FUTURE = "Future"
    PAST = "Past"
    UNKNOWN = "Unknown"


class Severity(StrEnum):
    EXTREME = "Extreme"
    SEVERE = "Severe"
    MODERATE = "Moderate"
    MINOR = "Minor"
    UNKNOWN = "Unknown"


class Certainty(StrEnum):
    OBSERVED = "Observed"
    LIKELY = "Likely"
    POSSIBLE = "Possible"
    UNLIKELY = "Unlikely"
    UNKNOWN = "Unknown"


@dataclass(frozen=True)
class Reference:
    """What an alert is known by. Times compare as instants, whatever their offset."""

    sender: str
    identifier: str
    sent: datetime


@dataclass(frozen=True)
class NamedValue:
    """An `<eventCode>`, `<parameter>` or `<geocode>`."""

    name: str
    value: str


@dataclass(frozen=True, eq=False)
class Polygon:
    """A closed ring, one `latitude, longitude` row a point. An array, since real ones reach 41,000 points."""

    ring: NDArray[np.float64]

    @classmethod
    def of(cls, points: Iterable[tuple[float, float]]) -> "Polygon":
        return cls(np.array(list(points), dtype=np.float64))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polygon) and np.array_equal(self.ring, other.ring)

    def __hash__(self) -> int:
        return hash((self.ring + 0.0).tobytes())  # adding zero makes -0.0 and 0.0 the same bytes


@dataclass(frozen=True)
class Circle:
    latitude: float
    longitude: float
    radius_km: float


# The geocode by which a valid copy of an alert says that its original had a shape which could not be read.
UNREADABLE_SHAPE = NamedValue("UNREADABLE_SHAPE", "true")


@dataclass(frozen=True)
class Area:
    description: str
    polygons: tuple[Polygon, ...] = ()
    circles: tuple[Circle, ...] = ()
    geocodes: tuple[NamedValue, ...] = ()
    altitude: Decimal | None = None
    ceiling: Decimal | None = None
    # Not an element: how many shapes could not be read, so that the rest may be less than was meant.
    dropped_shapes: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Resource:
    description: str
    mime_type: str
    size: int | None = None
    uri: str | None = None
    deref_uri: str | None = None
    digest: str | None = None


@dataclass(frozen=True, kw_only=True)
class Info:
    language: str = "en-US"
    categories: tuple[Category, ...]
    event: str
    response_types: tuple[ResponseType, ...] = ()
    urgency: Urgency
    severity: Severity
    certainty: Certainty
    audience: str | None = None
    event_codes: tuple[NamedValue, ...] = ()
    effective: datetime | None = None
    onset: datetime | None = None
    expires: datetime | None = None
    sender_name: str | None = None
    headline: str | None = None
    description: str | None = None
    instruction: str | None = None
    web: str | None = None
    contact: str | None = None
    parameters: tuple[NamedValue, ...] = ()
    resources: tuple[Resource, ...] = ()
    areas: tuple[Area, ...] = ()

    @property
    def is_warning(self) -> bool:
        """Says whether it tells of a danger that is not over. Any other is an all-clear or news."""
        if self.urgency is Urgency.PAST:
            return False
        # One that says both "all clear" and "flee" is in doubt, and so is kept as a warning.
        responses = set(self.response_types)
        return ResponseType.ALL_CLEAR not in responses or bool(
            responses & {ResponseType.EVACUATE, ResponseType.SHELTER}
        )

    @property
    def is_all_clear(self) -> bool:
        """Says whether it is an all-clear whatever warning it follows."""
        return self.clears(())

    def clears(self, events: Iterable[str]) -> bool:
        """Says whether it is an all-clear for a warning of these events (rule 9).

        Real tsunami cancellations are Updates with urgency `Past` and no responseType. But an earthquake's
        revised magnitude is `Past` too, so that alone proves nothing.
        """
        if ResponseType.ALL_CLEAR in self.response_types:
            return not self.is_warning
        if self.urgency is not Urgency.PAST or self.severity not in (Severity.MINOR, Severity.UNKNOWN):
            return False
        own = self.event.casefold().split()
        return self.certainty is Certainty.UNLIKELY or any(own == one.casefold().split() for one in events)


@dataclass(frozen=True, kw_only=True)
class Alert:
    identifier: str
    sender: str
    sent: datetime
    status: Status
    msg_type: MsgType
    source: str | None = None
    scope: Scope
    restriction: str | None = None
    addresses: tuple[str, ...] = ()
    codes: tuple[str, ...] = ()
    note: str | None = None
    references: tuple[Reference, ...] = ()
    incidents: tuple[str, ...] = ()
    infos: tuple[Info, ...] = ()

    @property
    def key(self) -> Reference:
        return Reference(self.sender, self.identifier, self.sent)

    @property
    def is_follow_up(self) -> bool:
        return self.msg_type in (MsgType.UPDATE, MsgType.CANCEL)
