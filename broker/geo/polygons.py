"""A CAP polygon, with edges straight in longitude and latitude: which points it covers, and its outline."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from broker.cap.model import Polygon
from broker.cap.rings import Points, enclosed, flattened

# About 0.1 mm: a point on a slanting edge is seldom exactly on it in binary.
_EDGE_DEGREES = 1e-9


class Patch:
    def __init__(self, polygon: Polygon) -> None:
        self._points = flattened(polygon.ring)
        (west, south), (east, north) = self._points.min(axis=0).tolist(), self._points.max(axis=0).tolist()
        self._west, self._east = west - _EDGE_DEGREES, east + _EDGE_DEGREES
        self.latitudes = max(south - _EDGE_DEGREES, -90.0), min(north + _EDGE_DEGREES, 90.0)

    @property
    def corners(self) -> Points:
        """The closed ring, in rows of longitude and latitude, perhaps past 180."""
        return self._points

    @cached_property
    def _ground(self) -> shapely.Geometry | None:
        ground = enclosed(self._points)
        shapely.prepare(ground)
        return ground

    @cached_property
    def _edge(self) -> shapely.Geometry:
        edge = shapely.LineString(self._points)
        shapely.prepare(edge)
        return edge

    def covers(self, latitudes: Points, longitudes: Points) -> NDArray[np.bool_]:
        covered = np.zeros(len(latitudes), dtype=np.bool_)
        for turn in range(math.ceil((self._west - 180) / 360), math.floor((self._east + 180) / 360) + 1):
            shifted = longitudes + 360 * turn
            near = np.flatnonzero((shifted >= self._west) & (shifted <= self._east) & ~covered)
            if len(near):
                covered[near] = self._covers_on_the_map(shifted[near], latitudes[near])
        return covered

    def outline(self) -> shapely.Geometry:
        """In longitude and latitude, perhaps past 180."""
        ground = self._ground
        return shapely.convex_hull(self._edge) if ground is None or shapely.is_empty(ground) else ground

    def _covers_on_the_map(self, x: Points, y: Points) -> NDArray[np.bool_]:
        ground = self._ground
        inside = self._winds_round(x, y) if ground is None else shapely.intersects_xy(ground, x, y)
        rest = ~inside
        inside[rest] = shapely.dwithin(self._edge, shapely.points(x[rest], y[rest]), _EDGE_DEGREES)
        return inside

    def _winds_round(self, x: Points, y: Points) -> NDArray[np.bool_]:
        """By the winding number, which needs no list of the ring's crossings."""
        x0, y0 = self._points[:-1].T.copy()
        x1, y1 = self._points[1:].T.copy()
        inside = np.zeros(len(x), dtype=np.bool_)
        for index, (east, north) in enumerate(zip(x.tolist(), y.tolist(), strict=True)):
            at = np.flatnonzero((y0 <= north) != (y1 <= north))
            rise = y1[at] - y0[at]
            crossings = x0[at] + (north - y0[at]) / rise * (x1[at] - x0[at])
            inside[index] = np.sign(rise[crossings > east]).sum() != 0
        return inside


def without_holes(shape: shapely.Geometry, least_area: float) -> Iterator[shapely.Polygon]:
    """Cuts a shape through each hole that is larger than `least_area`, since a CAP polygon can have none."""
    waiting = [shape]
    while waiting:
        for part in shapely.get_parts(shapely.get_parts(waiting.pop())):
            if not part.area:
                continue
            holes = [hole for hole in map(shapely.Polygon, part.interiors) if hole.area > least_area]
            if not holes:
                yield part
                continue
            cut = holes[len(holes) // 2].centroid.x
            west, south, east, north = part.bounds
            sides = ((west - 1, cut), (cut, east + 1))
            waiting += [part & shapely.box(left, south - 1, right, north + 1) for left, right in sides]
