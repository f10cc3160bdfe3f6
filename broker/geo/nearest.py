"""Finds the boundary that a community belongs to when it lies in none of a scheme (rule 13)."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from broker.geo.distance import edges_of, flat_points, nearest_lines, points_by_boxes

NEAREST_METRES = 2000


def nearest_boundaries(
    boundaries: Sequence[shapely.Geometry], latitudes: ArrayLike, longitudes: ArrayLike
) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
    """Says whether each point lies in any boundary, and gives the index of the nearest to those that do not.

    The index is -1 for a point that is inside one, and for a point that is over 2 km from them all.
    """
    inside, nearest, _ = measure_to_boundaries(boundaries, latitudes, longitudes)
    return inside, nearest


def measure_to_boundaries(
    boundaries: Sequence[shapely.Geometry], latitudes: ArrayLike, longitudes: ArrayLike
) -> tuple[NDArray[np.bool_], NDArray[np.intp], NDArray[np.float64]]:
    """Gives what `nearest_boundaries` does, and the metres to the nearest, or infinity where it has -1."""
    north, east = flat_points(latitudes, longitudes)
    inside = np.zeros(len(north), np.bool_)
    nearest, metres = np.full(len(north), -1, np.intp), np.full(len(north), np.inf)
    parts, owners = shapely.get_parts(np.array(boundaries, dtype=object), return_index=True)
    real = ~shapely.is_empty(parts)
    parts, owners = parts[real], owners[real]
    if not len(parts) or not len(north):
        return inside, nearest, metres
    points = np.asarray(shapely.points(east, north))
    inside[shapely.STRtree(points).query(parts, "intersects")[1]] = True
    outside = np.flatnonzero(~inside)
    north, east = north[outside], east[outside]
    close = np.unique(points_by_boxes(shapely.bounds(parts), north, east, NEAREST_METRES)[1])
    corners, rings, part_of_ring = edges_of(parts[close].tolist())
    ring, metres[outside] = nearest_lines(corners, rings, north, east, NEAREST_METRES)
    nearest[outside[ring >= 0]] = owners[close[part_of_ring[ring[ring >= 0]]]]
    return inside, nearest, metres
