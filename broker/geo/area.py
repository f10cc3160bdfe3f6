"""The ground that a CAP area covers: the union of its polygons and circles."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely.affinity import translate

from broker.cap.model import Area, Polygon
from broker.geo.circles import Disc
from broker.geo.polygons import Patch


class Region:
    """For one thread at a time: it builds indexes as it is used."""

    def __init__(self, shapes: Sequence[Patch | Disc]) -> None:
        self._shapes = shapes

    @cached_property
    def latitudes(self) -> tuple[float, float]:
        """South and north limits, outside which nothing is covered."""
        souths, norths = zip(*(shape.latitudes for shape in self._shapes), strict=True)
        return min(souths), max(norths)

    def covers(self, latitudes: ArrayLike, longitudes: ArrayLike) -> NDArray[np.bool_]:
        """For each point, whether it is inside or on the edge."""
        north, east = np.asarray(latitudes, dtype=np.float64), np.asarray(longitudes, dtype=np.float64)
        shape_of_answer = north.shape
        north, east = north.ravel(), east.ravel()
        east = np.where(np.abs(east) > 180, (east + 180) % 360 - 180, east)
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
        return covered.reshape(shape_of_answer)

    @cached_property
    def geometry(self) -> shapely.Geometry:
        """Valid polygons in longitude and latitude, cut at the 180th meridian, that contain the area."""
        return shapely.union_all([piece for shape in self._shapes for piece in on_the_map(shape.outline())])


def has_usable_shape(area: Area) -> bool:
    return any(circle.radius_km > 0 for circle in area.circles) or any(map(_has_breadth, area.polygons))


def region_of(area: Area) -> Region | None:
    """None if the area has no usable shape. A circle with no radius is not one."""
    shapes: list[Patch | Disc] = [Patch(ring) for ring in dict.fromkeys(area.polygons) if _has_breadth(ring)]
    shapes += [Disc(circle) for circle in dict.fromkeys(area.circles) if circle.radius_km > 0]
    return Region(shapes) if shapes else None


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
