"""What was noticed about an alert, for the person who issued it."""

from dataclasses import dataclass
from enum import StrEnum


class Level(StrEnum):
    ERROR = "error"  # the alert is refused, or reaches nobody
    WARNING = "warning"  # a breach or a risk that was worked around
    INFO = "info"  # allowed, but worth knowing


@dataclass(frozen=True)
class Finding:
    level: Level
    code: str  # stable: programs may depend on it
    line: int
    message: str
