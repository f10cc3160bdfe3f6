"""What the relay hands an adapter to send."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from broker.cap.model import Alert, Info, Status
from broker.channel.wording import Wording


class Purpose(StrEnum):
    """What an alert means for one community (rule 9)."""

    WARNING = "warning"
    NOTICE = "notice"  # news of something past, where no warning was in force
    UNCHANGED = "unchanged"  # a follow-up that leaves the community's advice as it was
    UNCOVERED = "uncovered"  # an Update that no longer covers the community
    ALL_CLEAR = "all_clear"
    CANCEL = "cancel"
    TEST = "test"  # of one device, by `tocsin channels test`


@dataclass(frozen=True, eq=False)
class Message:
    """An alert as one kind of recipient gets it. Many deliveries share one, so it can key a cache."""

    alert_id: str
    incident_id: str
    alert: Alert
    cap: bytes  # as received
    purpose: Purpose
    info: Info | None  # the leading `<info>` for this recipient; never another area's
    wording: Wording
    language: str  # of the fixed phrases; the alert's own text is in `info.language`
    phrases: Mapping[str, str]
    priority: int  # higher goes first
    reminder: bool = False
    carry_to: str | None = None  # the community that this recipient, its ally, should take word to

    @property
    def drill(self) -> bool:
        """Not real: an exercise, or the test of one device."""
        return self.alert.status is not Status.ACTUAL

    @property
    def alarm(self) -> bool:
        """Whether to wake people. If `drill` is set too, never with the real tone."""
        return self.purpose is Purpose.WARNING


@dataclass(slots=True)  # not frozen: one is made for each attempt, and freezing triples that cost
class Delivery:
    """One alert on its way to one device."""

    id: str  # the same across retries, and never used again by any hub
    address: str
    message: Message
    ack_url: str
    expires: datetime
    community: str  # the one that the message is about
    acknowledged: bool = False  # by anyone in that community, or by the ally where it is the recipient
    activated: bool = False
