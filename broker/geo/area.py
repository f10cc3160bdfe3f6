"""The ground that a CAP area covers: the union of its polygons and circles, less its holes (rule 13)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely.affinity import translate

from broker.cap.model import Area, NamedValue, Polygon
from broker.cap.rings import Points
from broker.geo.circles import Disc
from broker.geo.distance import edges_of, flat_points, nearest_lines
from broker.geo.exclusions import exclusions_of, is_exclusion
from broker.geo.polygons import Patch

_EDGE_METRES = 0.001


class Region:
    """For one thread at a time: it builds indexes as it is used."""

    def __init__(self, shapes: Sequence[Patch | Disc], holes: Sequence[Patch] = ()) -> None:
        self._shapes = shapes
        self._holes = Region(holes) if holes else None

    @cached_property
    def latitudes(self) -> tuple[float, float]:
        """South and north limits, outside which nothing is covered."""
        souths, norths = zip(*(shape.latitudes for shape in self._shapes), strict=True)
        return min(souths), max(norths)

    def covers(self, latitudes: ArrayLike, longitudes: ArrayLike) -> NDArray[np.bool_]:
        """For each point, whether it is inside or on the edge."""
        north, east = flat_points(latitudes, longitudes)
        covered = self._in_shapes(north, east)
        if self._holes:
            cut = np.flatnonzero(covered)
            cut = cut[self._holes.covers(north[cut], east[cut])]
            if len(cut):
                covered[cut] = self._by_the_edge(north[cut], east[cut], _EDGE_METRES)
        return covered.reshape(np.shape(latitudes))

    def near(self, latitudes: ArrayLike, longitudes: ArrayLike, metres: float) -> NDArray[np.bool_]:
        """For each point, whether it is covered or within this many metres of ground that is."""
        north, east = flat_points(latitudes, longitudes)
        wider = [
            Disc(replace(shape.circle, radius_km=shape.circle.radius_km + metres / 1000))
            if isinstance(shape, Disc)
            else shape
            for shape in self._shapes
        ]
        near = Region(wider)._in_shapes(north, east)
        if rings := [shape.corners for shape in self._shapes if isinstance(shape, Patch)]:
            rest = np.flatnonzero(~near)
            lines = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
            near[rest] = nearest_lines(np.vstack(rings), lines, north[rest], east[rest], metres)[0] >= 0
        if self._holes:
            # The ground that a point is near may be the very ground that a hole takes away.
            cut = np.flatnonzero(near)
            cut = cut[self._holes.near(north[cut], east[cut], metres)]
            cut = cut[~self.covers(north[cut], east[cut])]
            if len(cut):
                near[cut] = self._by_the_edge(north[cut], east[cut], metres) | shapely.intersects_xy(
                    self.geometry, east[cut], north[cut]
                )
        return near.reshape(np.shape(latitudes))

    def _by_the_edge(self, north: Points, east: Points, metres: float) -> NDArray[np.bool_]:
        corners, rings, _ = edges_of([self.geometry])
        return nearest_lines(corners, rings, north, east, metres)[0] >= 0

    def _in_shapes(self, north: Points, east: Points) -> NDArray[np.bool_]:
        # Sorted, so that each of many small shapes looks only at the points in its own band.
        order = np.argsort(north)
        ordered = north[order]
        covered = np.zeros(len(north), dtype=np.bool_)
        for shape in self._shapes:
            lowest, highest = shape.latitudes
            band = order[ordered.searchsorted(lowest) : ordered.searchsorted(highest, side="right")]
            band = band[~covered[band]]
            if len(band):
                covered[band] = shape.covers(north[band], east[band])
        return covered

    @cached_property
    def geometry(self) -> shapely.Geometry:
        """Valid polygons in longitude and latitude, cut at the 180th meridian, that contain the area."""
        whole = shapely.union_all([piece for shape in self._shapes for piece in on_the_map(shape.outline())])
        return shapely.difference(whole, self._holes.geometry) if self._holes else whole


def has_usable_shape(area: Area) -> bool:
    return any(circle.radius_km > 0 for circle in area.circles) or any(map(_has_breadth, area.polygons))


def region_of(area: Area) -> Region | None:
    """None if the area has no usable shape. A circle with no radius is not one."""
    shapes: list[Patch | Disc] = [Patch(ring) for ring in dict.fromkeys(area.polygons) if _has_breadth(ring)]
    shapes += [Disc(circle) for circle in dict.fromkeys(area.circles) if circle.radius_km > 0]
    return Region(shapes, [Patch(ring) for ring in exclusions_of(area)]) if shapes else None


def geocodes_of(area: Area) -> tuple[NamedValue, ...]:
    """Gives the geocodes that name a place, which an `EXCLUDE_POLYGON` does not."""
    return tuple(geocode for geocode in area.geocodes if not is_exclusion(geocode))


def _has_breadth(polygon: Polygon) -> bool:
    if len(polygon.ring) < 3:
        return False
    north, east = (polygon.ring - polygon.ring[0]).T
    far = np.argmax(np.abs(north) + np.abs(east))
    # Points on one parallel lie in a line on the map, yet may go round a pole.
    return bool((north * east[far] != east * north[far]).any()) or (
        bool(np.ptp(east) > 180 and shapely.area(Patch(polygon).outline()) > 0)
    )


def on_the_map(outline: shapely.Geometry) -> Iterator[shapely.Geometry]:
    """The pieces of an outline that may run past the 180th meridian, each within 180 east and west."""
    west, _, east, _ = shapely.bounds(outline).tolist()
    if west >= -180 and east <= 180:
        yield outline
    elif not shapely.is_empty(outline):
        for turn in range(math.floor((west + 180) / 360), math.ceil((east + 180) / 360)):
            moved = shapely.make_valid(translate(outline, -360 * turn))
            parts = shapely.get_parts(shapely.intersection(moved, shapely.box(-180, -90, 180, 90)))
            yield from (part for part in parts if part.area > 0)
