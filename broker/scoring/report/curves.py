"""The share of communities that had acknowledged, or started their plan, as the minutes passed."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from broker.scoring.communities import CommunityScore, Outcome
from broker.scoring.drill import NEVER

WIDTH, HEIGHT = 200, 80  # of the plot, in the drawing's units


@dataclass(frozen=True)
class Curve:
    path: str  # SVG, with at most one step for each unit of width
    n: int
    done: int  # by the end of the axis


def acknowledging(communities: Sequence[CommunityScore], span: float) -> Curve | None:
    return _curve([(score, score.acknowledged) for score in communities], span)


def starting(communities: Sequence[CommunityScore], span: float) -> Curve | None:
    return _curve([(score, score.minutes) for score in communities], span)


def span_of(communities: Sequence[CommunityScore], hazard_minutes: float) -> float:
    """The least round number of minutes that holds every answer given in time."""
    times = (t for score in communities for t in (score.acknowledged, score.minutes) if t is not None)
    last = max((t for t in times if t <= hazard_minutes), default=hazard_minutes)
    return min([hazard_minutes, *(span for span in (2, 4, 10, 20, 30, 60, 120, 240, 720) if span >= last)])


def _curve(timed: Sequence[tuple[CommunityScore, float | None]], span: float) -> Curve | None:
    """The unreached count as never; any other community with no time was not observed, and is left out."""
    times = sorted(t for _, t in timed if t is not None)
    if not times:
        return None
    times += [NEVER for score, t in timed if t is None and score.outcome is Outcome.UNREACHED]
    steps, done = [f"M0 {HEIGHT}"], 0
    for x in range(WIDTH + 1):
        if (now := bisect_right(times, span * (x / WIDTH))) > done:
            done = now
            steps.append(f"H{x}V{HEIGHT * (1 - done / len(times)):.1f}")
    return Curve("".join(steps) + f"H{WIDTH}", len(times), done)
