"""Reliability, R = Rc × Re (Gow, Anderson and Waidyanatha)."""

from typing import NamedTuple


class Reliability(NamedTuple):
    """None is "not observed"."""

    rc: float | None
    re: float | None
    r: float | None


def efficiency(taken: float, hazard_duration: float, benchmark: float = 0.0) -> float:
    """Re from t, T and E, all in one unit."""
    if taken > hazard_duration:
        return 0.0
    if taken <= benchmark:
        return 1.0
    return 1 - (taken - benchmark) / hazard_duration


def reliability(
    received: bool | None, taken: float | None, hazard_duration: float, benchmark: float
) -> Reliability:
    if received is None:
        return Reliability(None, None, None)
    re = None if taken is None else efficiency(taken, hazard_duration, benchmark)
    # Without the alert R is 0, whatever the time.
    return Reliability(float(received), re, re if received else 0.0)
