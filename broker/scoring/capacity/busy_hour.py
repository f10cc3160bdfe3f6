"""Finds the sixty minutes that carried the most traffic."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from broker.scoring.capacity.erlang import HOUR


@dataclass(frozen=True)
class BusyHour:
    start: datetime
    air_seconds: float


def busy_hour(
    starts: Sequence[float], lengths: Sequence[float], lines: Sequence[float] | None = None
) -> BusyHour:
    """Each span holds one line, or `lines`, from its Unix time. Only its part inside the hour counts."""
    origin = min(starts)
    begins = np.asarray(starts) - origin
    held = np.ones(len(begins)) if lines is None else np.asarray(lines)
    times = np.concatenate([begins, begins + np.asarray(lengths)])
    order = times.argsort(kind="stable")
    times, in_use = times[order], np.concatenate([held, -held])[order].cumsum()
    carried = np.concatenate([[0], (in_use[:-1] * np.diff(times)).cumsum()])
    # The load changes only where a span begins or ends, so the best hour has an edge at one of those.
    hours = np.concatenate([times, np.maximum(times - HOUR, 0)])
    loads = (np.interp(hours + HOUR, times, carried) - np.interp(hours, times, carried)).round(3)
    best = loads.argmax()
    return BusyHour(datetime.fromtimestamp(origin + hours[best], UTC), float(loads[best]))
