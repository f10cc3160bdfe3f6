"""The ground that one decision of a forecaster warns, minute by minute."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from broker.cap.model import Polygon
from broker.errors import InputError
from broker.geo.motion.vector import Motion

PERSIST_LAPSES = timedelta(minutes=30)  # after the last decision
REAR_KM = 10.0  # half the side of the box around the threat
FRONT_KM = 15.0  # and of the box around where it will be

_DURATIONS = timedelta(minutes=5), timedelta(hours=6)
_FAR_KM = 10_000.0


@dataclass(frozen=True)
class Forecast:
    """Raises InputError. `scale` widens both boxes, for the outer bands of a graded threat.

    The front moves until `stops`: `decided + PERSIST_LAPSES` with persist on. With persist off it is
    `decided`, or the earlier time at which persist went off, so that a fresh position extends nothing.
    """

    motion: Motion
    decided: datetime
    duration: timedelta
    stops: datetime

    def __post_init__(self) -> None:
        if not _DURATIONS[0] <= self.duration <= _DURATIONS[1]:
            raise InputError("a moving warning's duration must be from 5m to 6h")

    @property
    def ends(self) -> datetime:
        return self.stops + self.duration

    def polygon(self, time: datetime, scale: float = 1.0) -> Polygon | None:
        """None once the warning has ended. At `decided` it is the default polygon."""
        return next(iter(self.motion.rings(self.shape(time, scale))), None)

    def shape(self, time: datetime, scale: float = 1.0) -> shapely.Geometry:
        """The same, in the motion's frame."""
        if time >= self.ends:
            return shapely.Polygon()
        drawn = self._drawn(time)
        size = scale * self._growth(drawn)
        threat = self.motion.travelled(drawn)
        goal = self.motion.travelled(min(drawn, self.stops) + self.duration)
        back, front = self._back(drawn, scale), FRONT_KM * size
        # The front box grows mostly sideways and backward: its edge gains a minute's travel at most, unless
        # the threat is slower than the growth. Otherwise it would surge and fall back at each decision.
        grown, moved = front - FRONT_KM * scale, threat - self.motion.travelled(self.decided)
        a_minute = self.motion.travelled(self.motion.time + timedelta(minutes=1))
        edge = goal + FRONT_KM * scale + max(min(grown, a_minute), grown - moved)
        corners = [
            (threat - back, -back),
            (threat - back, back),
            (edge, front),
            (edge, -front),
        ]
        points = self.motion.line()[:, np.newaxis] + np.array(corners)
        whole: shapely.Geometry = shapely.convex_hull(shapely.multipoints(points.reshape(-1, 2)))
        return whole if time <= drawn else shapely.intersection(whole, ahead_of(self.rear(time, scale)))

    def rear(self, time: datetime, scale: float = 1.0) -> float:
        """The x of the rear edge, which keeps clearing after the front has stopped."""
        last = float(self.motion.line()[:, 0].min())
        return last + self.motion.travelled(max(time, self.decided)) - self._back(self._drawn(time), scale)

    def observed_rear(self, scale: float = 1.0) -> float:
        """The x behind which the observation itself shows that the threat has passed."""
        if not self.motion.speed:
            return -_FAR_KM
        return float(self.motion.line()[:, 0].min()) - self._back(self.decided, scale)

    def width(self, time: datetime, scale: float = 1.0) -> float:
        """Gives the km that the polygon reaches to each side of the path, at its widest."""
        return FRONT_KM * scale * self._growth(self._drawn(time))

    def has_passed(
        self, latitudes: ArrayLike, longitudes: ArrayLike, scale: float = 1.0
    ) -> NDArray[np.bool_]:
        """Says which places lie behind the rear edge as observed. Only `Course.passed` shows one clear."""
        return self.motion.to_frame(latitudes, longitudes)[:, 0] < self.observed_rear(scale)

    def _drawn(self, time: datetime) -> datetime:
        """When the polygon was last drawn whole."""
        return max(self.decided, min(time, self.stops))

    def _growth(self, drawn: datetime) -> float:
        return 1 + (drawn - self.decided) / self.duration

    def _back(self, drawn: datetime, scale: float) -> float:
        """Half the rear box. A threat so slow that the front box reaches behind it takes that one's edge."""
        size = scale * self._growth(drawn)
        run = self.motion.travelled(self.motion.time + self.duration)
        return max(REAR_KM * size, FRONT_KM * size - run)


def ahead_of(x: float) -> shapely.Geometry:
    """All of the frame from `x` on."""
    return shapely.box(x, -_FAR_KM, 2 * _FAR_KM, _FAR_KM)
