"""Works out where communities lie in relation to a moving threat."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import numpy as np
import shapely
from numpy.typing import NDArray

from broker.geo.motion.course import Course
from broker.relay.planning.position_cache import Places

_GRAIN_SECONDS = 300  # as exact as a forecast is, and few messages to compose or to speak


class Positions:
    """Holds some communities' positions in the motion's frame. One that has left the roster is nowhere."""

    def __init__(self, course: Course, places: Places, communities: Collection[int]) -> None:
        self._course, self._places = course, places
        self._rows = self._rows_of(communities)
        self._ids = places.ids[self._rows]
        self._frame = course.forecast.motion.to_frame(
            places.latitudes[self._rows], places.longitudes[self._rows]
        )

    def passed(self) -> set[int]:
        """Finds the communities that the observed track has gone past, which alone are clear (rule 9)."""
        return self.inside(self._course.passed())

    def inside(self, shape: shapely.Geometry) -> set[int]:
        shapely.prepare(shape)
        return set(self._ids[shapely.intersects_xy(shape, *self._frame.T)].tolist())

    def arrivals(self, communities: Sequence[int], now: datetime) -> dict[datetime | None, list[int]]:
        """Groups communities by the threat's time of arrival.

        It is rounded down, so it is never later than the forecast.
        """
        rows, places = self._rows_of(communities), self._places
        times = self._course.forecast.motion.arrivals(places.latitudes[rows], places.longitudes[rows])
        alike: dict[datetime | None, list[int]] = defaultdict(list)
        for community, time in zip(places.ids[rows].tolist(), times, strict=True):
            if time is not None:
                time = datetime.fromtimestamp(time.timestamp() // _GRAIN_SECONDS * _GRAIN_SECONDS, UTC)
            alike[time if time and time > now else None].append(community)
        return alike

    def _rows_of(self, communities: Collection[int]) -> NDArray[np.intp]:
        ids, wanted = self._places.ids, np.fromiter(communities, np.int64, len(communities))
        rows: NDArray[np.intp] = ids.searchsorted(wanted)
        within = rows < len(ids)
        rows = rows[within]
        return rows.compress(ids[rows] == wanted[within])
