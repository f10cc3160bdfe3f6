"""Erlang C and the grade of service. Load is in erlangs, and waits are in call lengths."""

import math
from bisect import bisect_left
from dataclasses import dataclass

HOUR = 3600.0  # seconds


@dataclass(frozen=True)
class Target:
    """At most the share `late` of calls may wait longer than `wait`."""

    late: float = 0.02
    wait: float = 0.5


def wait_probability(channels: float, erlangs: float) -> float:
    """Erlang C, for fractions of a channel too. It is 1 where the queue would grow without end."""
    if erlangs <= 0:
        return 0.0
    if erlangs >= channels:
        return 1.0
    # Erlang B is a Poisson term over the incomplete gamma function. In logarithms, with the series for
    # that function's upper tail, nothing overflows and the cost grows only with the root of the load.
    poisson = math.exp(channels * math.log(erlangs) - erlangs - math.lgamma(channels + 1))
    tail, term, n = 0.0, 1.0, channels
    while term > 1e-17 * tail:
        n += 1
        term *= erlangs / n
        tail += term
    blocked = poisson / (1 - poisson * tail)
    return min(1.0, channels * blocked / (channels - erlangs * (1 - blocked)))


def queued_wait(channels: float, erlangs: float) -> float:
    """The mean wait of the calls that have to wait."""
    return 1 / (channels - erlangs) if erlangs < channels else math.inf


def mean_wait(channels: float, erlangs: float) -> float:
    return wait_probability(channels, erlangs) * queued_wait(channels, erlangs)


def late_probability(channels: float, erlangs: float, wait: float) -> float:
    return wait_probability(channels, erlangs) * math.exp(-max(channels - erlangs, 0) * wait)


def meets(channels: float, erlangs: float, target: Target) -> bool:
    return late_probability(channels, erlangs, target.wait) <= target.late


def channels_needed(erlangs: float, target: Target) -> int:
    least, spare = math.floor(erlangs) + 1, 1
    while not meets(least + spare, erlangs, target):
        spare *= 2
    return least + bisect_left(range(spare), True, key=lambda more: meets(least + more, erlangs, target))


def highest_utilization(channels: float, target: Target) -> float:
    """The edge of the operating region."""
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if meets(channels, middle * channels, target) else (low, middle)
    return low
