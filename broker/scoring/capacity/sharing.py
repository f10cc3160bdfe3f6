"""How two sites should split the channels that they share."""

from dataclasses import dataclass

from broker.scoring.capacity.erlang import wait_probability


@dataclass(frozen=True)
class Split:
    channels: tuple[float, float]
    waiting_erlangs: float  # the load that has to queue, at both sites together


def split_at(first: float, channels: float, erlangs: tuple[float, float]) -> Split:
    shares = (first, channels - first)
    return Split(shares, sum(a * wait_probability(n, a) for n, a in zip(shares, erlangs, strict=True)))


def best_splits(channels: int, erlangs: tuple[float, float]) -> tuple[Split | None, Split | None]:
    """The split that queues least, and the best in whole channels. None where a site would get too few."""
    least, most = erlangs[0], channels - erlangs[1]
    if least > most:
        return None, None
    low, high = least, most
    for _ in range(80):  # Erlang C is convex in the channels, so the sum has one minimum
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        on_left, on_right = (split_at(at, channels, erlangs).waiting_erlangs for at in (left, right))
        low = left if on_left >= on_right else low
        high = right if on_left <= on_right else high
    best = (low + high) / 2
    whole = [split_at(n, channels, erlangs) for n in (int(best), int(best) + 1) if least <= n <= most]
    return split_at(best, channels, erlangs), min(whole, key=lambda one: one.waiting_erlangs, default=None)
