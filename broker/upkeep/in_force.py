"""What a restore may do with the alerts in a backup that have not expired."""

from enum import StrEnum


class InForce(StrEnum):
    RESUME = "resume"
    DROP = "drop"
