"""From a drill to everything that is said of it: scores, trend and advice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from broker.errors import InputError
from broker.scoring.advice.additions import Need, needs_of
from broker.scoring.advice.ranking import Ranked, rank
from broker.scoring.advice.replay import Replay, replays
from broker.scoring.advice.spending import Purchase, purchases
from broker.scoring.catalogue import Model
from broker.scoring.communities import CommunityScore, DeviceScore, score_communities, score_devices
from broker.scoring.drill import Drill
from broker.scoring.groups import Group, grouped
from broker.scoring.prices import MOST_MONEY
from broker.scoring.trends import Point, point_of


@dataclass(frozen=True)
class Result:
    drill: Drill
    catalogue: Mapping[str, Model]
    devices: Sequence[DeviceScore]  # in the order of the drill's observations
    communities: Sequence[CommunityScore]
    channels: Mapping[str, Group[DeviceScore]]
    models: Mapping[str, Group[DeviceScore]]
    combinations: Sequence[Ranked]  # best first
    trend: Sequence[Point]  # ends with this drill
    needs: Sequence[Need]  # one for each of `communities`
    purchases: Sequence[Purchase]
    replays: Sequence[Replay]
    prices: Mapping[str, float] | None
    budget: float | None


def assess(
    drill: Drill,
    catalogue: Mapping[str, Model],
    *,
    earlier: Sequence[Drill] = (),
    prices: Mapping[str, float] | None = None,
    budget: float | None = None,
    without: Sequence[str] = (),
) -> Result:
    """Scores a drill and advises on it. This is CPU work, so keep it off a hub's event loop.

    `earlier`, oldest first, gives the trend and more evidence for advice; simulated drills and others are
    never mixed. `prices` is by model. `without` names channels to take away together in a replay.
    Raises InputError for a price, budget or channel that makes no sense.
    """
    _check_money(catalogue, prices, budget)
    devices = score_devices(drill)
    communities = score_communities(drill, devices)
    evidence, trend = list(devices), []
    for other in earlier:
        if other.simulated == drill.simulated:
            theirs = score_devices(other)
            evidence += theirs
            trend.append(point_of(other, score_communities(other, theirs)))
    needs = needs_of(communities, evidence, catalogue)
    return Result(
        drill,
        catalogue,
        devices,
        communities,
        grouped(devices, lambda device: device.observation.channel),
        grouped(devices, lambda device: device.observation.model_name),
        rank(grouped(communities, lambda community: community.models)),
        [*trend, point_of(drill, communities)],
        needs,
        purchases(needs, prices, budget) if prices else [],
        replays(communities, without),
        prices,
        budget,
    )


def _check_money(
    catalogue: Mapping[str, Model], prices: Mapping[str, float] | None, budget: float | None
) -> None:
    problems = [
        f'"{name}" has a price, but is not in the catalogue' for name in prices or () if name not in catalogue
    ]
    sums = {f"the price of {name}": price for name, price in (prices or {}).items()}
    if budget is not None:
        sums["the budget"] = budget
        if not prices:
            problems.append("a budget needs prices too")
    problems += [
        f"{what} is {amount}, but must be a sum of 0 or more"
        for what, amount in sums.items()
        if not 0 <= amount <= MOST_MONEY
    ]
    if problems:
        raise InputError(*problems)
