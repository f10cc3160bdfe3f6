"""Across drills: how the scores moved, and the benchmark E that earlier drills suggest."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from statistics import median

from broker.scoring.communities import CommunityScore, Outcome, score_communities, score_devices
from broker.scoring.drill import MINUTE, Drill
from broker.scoring.groups import grouped
from broker.scoring.intervals import Estimate, estimate


@dataclass(frozen=True)
class Point:
    """One drill, scored with its own T and E."""

    drill: Drill
    r: Estimate | None  # over its communities
    in_time: int
    minutes: float | None  # the median t of those in time
    channels: Mapping[str, Estimate | None]


def point_of(drill: Drill, communities: Sequence[CommunityScore]) -> Point:
    times = _times(communities)
    channels = grouped((d for c in communities for d in c.devices), lambda device: device.observation.channel)
    return Point(
        drill,
        estimate([community.r for community in communities if community.r is not None]),
        len(times),
        median(times) if times else None,
        {name: group.r for name, group in channels.items()},
    )


def benchmark_from(earlier: Sequence[Drill]) -> timedelta | None:
    """E (ours): the median t of the communities whose plan started in time, or None if none did.

    Simulated drills count only where there are no others.
    """
    drills = [drill for drill in earlier if not drill.simulated] or earlier
    times = [t for drill in drills for t in _times(score_communities(drill, score_devices(drill)))]
    return median(times) * MINUTE if times else None


def _times(communities: Iterable[CommunityScore]) -> list[float]:
    return [c.minutes for c in communities if c.outcome is Outcome.IN_TIME and c.minutes is not None]
