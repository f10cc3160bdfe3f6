"""A mean with its 95% interval, for scores that lie between known bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

ENOUGH = 3  # observations, below which no advice is drawn from a mean
_Z = 1.959964


@dataclass(frozen=True, slots=True)
class Estimate:
    mean: float
    low: float
    high: float
    n: int


def estimate(values: Sequence[float], least: float = 0.0, most: float = 1.0) -> Estimate | None:
    """Agresti and Coull's interval, carried over from yes-or-no trials to any bounded score.

    About two imagined results are added at each bound. A t interval would have no width for three
    villages that scored alike, and would not exist for one.
    """
    if not values:
        return None
    total, added = math.fsum(values), _Z**2 / 2
    mean, count = total / len(values), len(values) + 2 * added
    centre = (total + added * (least + most)) / count
    squares = math.fsum((value - centre) ** 2 for value in values)
    squares += added * ((least - centre) ** 2 + (most - centre) ** 2)
    half = _Z * math.sqrt(squares) / count
    return Estimate(
        mean, min(mean, max(least, centre - half)), max(mean, min(most, centre + half)), len(values)
    )
