"""What is scored: ground under a warning for a stretch of time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from broker.geo.area import Region

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Spell:
    """Times are minutes from the track's first row. The ground is what all the regions have in common."""

    start: float
    end: float
    regions: tuple[Region, ...]
    warning: int = 0  # the spells of one warning share a number

    def covers(self, latitudes: Floats, longitudes: Floats) -> NDArray[np.bool_]:
        covered = self.regions[0].covers(latitudes, longitudes)
        for region in self.regions[1:]:
            covered[covered] = region.covers(latitudes[covered], longitudes[covered])
        return covered
