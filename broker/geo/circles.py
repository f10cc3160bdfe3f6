"""A geodesic circle: which points it covers, and an outline that contains it."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from broker.cap.model import Circle
from broker.cap.rings import Points

_EARTH = Geod(ellps="WGS84")
# WGS 84's least radius of curvature. On a sphere of this size no distance is longer than on the earth,
# so a circle drawn there contains the true one, and is at most about 1% wider.
_LEAST_RADIUS_KM = 6335.439
_CHORD_ALLOWANCE = 1.002
_EDGE_METRES = 0.001


@dataclass(frozen=True)
class Disc:
    circle: Circle

    @property
    def _arc(self) -> float:
        return (self.circle.radius_km + _EDGE_METRES / 1000) / _LEAST_RADIUS_KM

    @property
    def latitudes(self) -> tuple[float, float]:
        reach = math.degrees(self._arc)
        return max(self.circle.latitude - reach, -90.0), min(self.circle.latitude + reach, 90.0)

    def covers(self, latitudes: Points, longitudes: Points) -> NDArray[np.bool_]:
        centre = np.full_like(latitudes, self.circle.longitude), np.full_like(latitudes, self.circle.latitude)
        metres = _EARTH.inv(*centre, longitudes, latitudes)[2]
        return np.asarray(metres) <= self.circle.radius_km * 1000 + _EDGE_METRES

    def outline(self) -> shapely.Geometry:
        """In longitude and latitude, perhaps past 180."""
        arc, centre = self._arc * _CHORD_ALLOWANCE, math.radians(self.circle.latitude)
        if arc >= math.pi:
            return shapely.box(-180, -90, 180, 90)
        # The eastern half, north to south. Near a pole it bends sharply on the map and needs more points.
        bearings = np.linspace(0, math.pi, 65)
        for _ in range(24):
            east, north = _rim(centre, arc, bearings)
            coarse = np.flatnonzero(np.abs(np.diff(east)) > 1)
            if not len(coarse):
                break
            bearings = np.insert(bearings, coarse + 1, (bearings[coarse] + bearings[coarse + 1]) / 2)
        half = np.column_stack([east, north])
        if centre + arc > math.pi / 2:
            half = np.vstack([[[180, 90]], half])
        if centre - arc < -math.pi / 2:
            half = np.vstack([half, [[180, -90]]])
        ring = np.vstack([half, half[::-1] * [-1, 1]])
        ring[:, 0] += self.circle.longitude
        return shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)


def _rim(centre: float, arc: float, bearings: Points) -> tuple[Points, Points]:
    """Degrees east of the centre, and latitude, of the points at these bearings on a sphere."""
    ahead = math.sin(arc) * np.cos(bearings)
    x = math.cos(arc) * math.cos(centre) - ahead * math.sin(centre)
    y = math.sin(arc) * np.sin(bearings)
    z = math.cos(arc) * math.sin(centre) + ahead * math.cos(centre)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
