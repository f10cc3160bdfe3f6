"""Reliability, R = Rc × Re (Gow, Anderson and Waidyanatha)."""

from datetime import timedelta


def efficiency(
    taken: timedelta | None, hazard_duration: timedelta, benchmark: timedelta = timedelta()
) -> float:
    """Re, where `taken` is t, from the alert to the start of the response plan; None if it never started."""
    if taken is None or taken > hazard_duration:
        return 0.0
    if taken <= benchmark:
        return 1.0
    return 1 - (taken - benchmark) / hazard_duration
