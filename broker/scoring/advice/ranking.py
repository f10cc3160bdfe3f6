"""Ranks combinations by complementary redundancy: devices that cover for each other and add abilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean

from broker.scoring.communities import CommunityScore
from broker.scoring.groups import Group
from broker.scoring.intervals import ENOUGH, Estimate, estimate


@dataclass(frozen=True)
class Ranked:
    models: tuple[str, ...]
    group: Group[CommunityScore]
    backup: Estimate | None  # R with each community's best network down
    merit: float | None  # G × (R + backup) / 2; None where one of them is not known

    @property
    def thin(self) -> bool:
        return self.backup is None or self.backup.n < ENOUGH

    @property
    def merit_range(self) -> tuple[float, float]:
        """With R, backup and G all at the low ends of their intervals, then all at the high ends."""
        r, g, backup = self.group.r, self.group.g, self.backup
        if not (r and g and backup):
            return 0.0, 1.0
        return g.low * (r.low + backup.low) / 2, g.high * (r.high + backup.high) / 2


def rank(combinations: Mapping[tuple[str, ...], Group[CommunityScore]]) -> list[Ranked]:
    """Best first. One seen in too few communities comes after all the rest, however it scored."""
    ranking = []
    for models, group in combinations.items():
        # On one network nothing is left for certain, so that 0 has no interval.
        most = float(any(len(c.networks) > 1 for c in group.members))
        backup = estimate(
            [b for c in group.members if c.r is not None and (b := c.backup) is not None], 0, most
        )
        merit = group.g.mean * fmean((group.r.mean, backup.mean)) if group.r and group.g and backup else None
        ranking.append(Ranked(models, group, backup, merit))
    return sorted(
        ranking,
        key=lambda k: (k.merit is None, k.thin, -(k.merit or 0), -(k.group.r.mean if k.group.r else 0)),
    )
