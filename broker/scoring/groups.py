"""Means over the devices of a channel or a model, and over the communities of a combination."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from statistics import fmean
from typing import Generic, TypeVar

from broker.scoring.communities import CommunityScore, DeviceScore
from broker.scoring.effectiveness import PARTS, alerting, cap_compliance
from broker.scoring.intervals import Estimate, estimate

Member = TypeVar("Member", DeviceScore, CommunityScore)
Key = TypeVar("Key", str, tuple[str, ...])


@dataclass(frozen=True)
class Group(Generic[Member]):
    members: Sequence[Member]
    r: Estimate | None  # over the members that were observed
    g: Estimate | None  # over all that have one, since G does not rest on the day's outcome
    parts: Mapping[str, float]  # each part's mean, over the members that have it
    alerting: float | None
    cap_compliance: float | None

    @property
    def n(self) -> int:
        return self.r.n if self.r else 0

    @property
    def unobserved(self) -> int:
        return len(self.members) - self.n


def grouped(members: Iterable[Member], key: Callable[[Member], Key]) -> dict[Key, Group[Member]]:
    found = defaultdict(list)
    for member in members:
        found[key(member)].append(member)
    return {name: _group(found[name]) for name in sorted(found)}


def _group(members: Sequence[Member]) -> Group[Member]:
    rated = [member.parts for member in members if member.parts]
    each = {name: [parts[name] for parts in rated if name in parts] for name in PARTS}
    return Group(
        members,
        estimate([member.r for member in members if member.r is not None]),
        _g(members),
        {name: fmean(scores) for name, scores in each.items() if scores},
        fmean(map(alerting, rated)) if rated else None,
        fmean(map(cap_compliance, rated)) if rated else None,
    )


def _g(members: Sequence[Member]) -> Estimate | None:
    """Only the signal varies from place to place; the catalogue fixes the rest, and so G's bounds."""
    scores = [(member.g, member.parts.get("signal")) for member in members if member.g is not None]
    if not scores:
        return None
    least = min(g if signal is None else 0.0 for g, signal in scores)
    most = max(
        prod(score for name, score in member.parts.items() if name != "signal")
        for member in members
        if member.parts
    )
    return estimate([g for g, _ in scores], least, most)
