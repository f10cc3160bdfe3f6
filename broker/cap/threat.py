"""How grave an `<info>` is, as three ranks from 0 to 4."""

from typing import NamedTuple

from broker.cap.model import Certainty, Info, Severity, Urgency

# Unknown ranks above the mildest value: a sender who does not know has not said that it is mild.
_SEVERITY = (Severity.MINOR, Severity.UNKNOWN, Severity.MODERATE, Severity.SEVERE, Severity.EXTREME)
_URGENCY = (Urgency.PAST, Urgency.FUTURE, Urgency.UNKNOWN, Urgency.EXPECTED, Urgency.IMMEDIATE)
_CERTAINTY = (Certainty.UNLIKELY, Certainty.UNKNOWN, Certainty.POSSIBLE, Certainty.LIKELY, Certainty.OBSERVED)


class Threat(NamedTuple):
    """The greatest of several is the one that leads."""

    severity: int = 0
    urgency: int = 0
    certainty: int = 0

    @classmethod
    def of(cls, info: Info) -> "Threat":
        return cls(
            _SEVERITY.index(info.severity), _URGENCY.index(info.urgency), _CERTAINTY.index(info.certainty)
        )

    @property
    def weight(self) -> int:
        """From 0 to 44. A sum, so that an extreme hazard expected soon outranks a minor one that is here."""
        return 5 * self.severity + 4 * self.urgency + 2 * self.certainty

    def reaches(
        self, severity: Severity | None, urgency: Urgency | None, certainty: Certainty | None
    ) -> bool:
        return (
            self.severity >= _SEVERITY.index(severity or Severity.MINOR)
            and self.urgency >= _URGENCY.index(urgency or Urgency.PAST)
            and self.certainty >= _CERTAINTY.index(certainty or Certainty.UNLIKELY)
        )
