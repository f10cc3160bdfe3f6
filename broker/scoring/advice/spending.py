"""Where to spend first: the most people helped for the money."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from statistics import median

from broker.scoring.advice.additions import Addition, Need
from broker.scoring.communities import CommunityScore


@dataclass(frozen=True, slots=True)
class Purchase:
    community: CommunityScore
    addition: Addition
    price: float
    spent: float  # with all those before it


def purchases(needs: Sequence[Need], prices: Mapping[str, float], budget: float | None) -> list[Purchase]:
    """By people × gain / price, one device a community, passing over what no longer fits the budget."""
    known = [n.community.community.population for n in needs if n.community.community.population is not None]
    usual = median(known) if known else 1
    bought: dict[str, Purchase] = {}
    spent = 0.0
    for _, community, addition in sorted(_offers(needs, prices, usual), key=lambda offer: offer[0]):
        price = prices[addition.model]
        total = round(spent + price, 6)  # so that 0.1 and 0.2 fit into 0.3
        if community.community.key not in bought and (budget is None or total <= budget):
            spent = total
            bought[community.community.key] = Purchase(community, addition, price, spent)
    return list(bought.values())


def _offers(
    needs: Iterable[Need], prices: Mapping[str, float], usual: float
) -> Iterable[tuple[tuple[float, float], CommunityScore, Addition]]:
    for need in needs:
        people = need.community.community.population
        for option in need.options:
            if (price := prices.get(option.model)) is not None:
                benefit = (usual if people is None else people) * (option.gain or 0)
                yield (-benefit / price if price else -inf, -benefit), need.community, option
