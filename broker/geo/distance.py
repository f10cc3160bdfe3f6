"""Measures from points to the nearest of many lines, in metres on the earth."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from pyproj import Geod

from broker.cap.rings import Points

Indices = NDArray[np.intp]

_EARTH = Geod(ellps="WGS84")
_LEAST_METRES_A_DEGREE = 110_500
_MOST_EDGES_A_BOX = 32
_PAIRS_AT_ONCE = 10_000  # of a point and a box, which bounds the memory


def flat_points(latitudes: ArrayLike, longitudes: ArrayLike) -> tuple[Points, Points]:
    """Gives latitudes and longitudes as flat arrays, with each longitude within 180 east and west."""
    north = np.asarray(latitudes, dtype=np.float64).ravel()
    east = np.asarray(longitudes, dtype=np.float64).ravel()
    return north, np.where(np.abs(east) > 180, (east + 180) % 360 - 180, east)


def points_by_boxes(
    bounds: Points, latitudes: Points, longitudes: Points, metres: float
) -> tuple[Indices, Indices, Points]:
    """Pairs each point with each box that it may be within `metres` of.

    A box is a row of west, south, east and north, perhaps past 180. Each pair is given as the point, the box,
    and the degrees to add to the point's longitude to bring it to the box's side of the 180th meridian.
    """
    up = metres / _LEAST_METRES_A_DEGREE
    farthest = np.minimum(np.abs(bounds[:, [1, 3]]).max(axis=1) + up, 90)
    across = np.minimum(up / np.cos(np.radians(farthest)), 180)
    boxes = np.array([bounds[:, 0] - across, bounds[:, 1] - up, bounds[:, 2] + across, bounds[:, 3] + up])
    (west, south), (east, north) = boxes[:2].min(axis=1), boxes[2:].max(axis=1)
    band = np.flatnonzero((latitudes >= south) & (latitudes <= north))
    turns = 360.0 * np.arange(math.ceil((west - 180) / 360), math.floor((east + 180) / 360) + 1)
    shifted = longitudes[band] + turns[:, np.newaxis]
    turn, at = np.nonzero((shifted >= west) & (shifted <= east))
    if not len(at):
        return at, at, turns[turn]
    spots = shapely.points(shifted[turn, at], latitudes[band[at]])
    spot, box = shapely.STRtree(np.asarray(shapely.box(*boxes))).query(spots)
    return band[at[spot]], box, turns[turn[spot]]


def nearest_lines(
    corners: Points, lines: Indices, latitudes: Points, longitudes: Points, metres: float
) -> tuple[Indices, Points]:
    """Finds each point's nearest line and its distance, or -1 and infinity if none is within `metres`.

    `corners` has rows of longitude and latitude, and `lines` says which line each row belongs to. An edge is
    straight in longitude and latitude. Of two lines at the same distance, the lower number is given.
    """
    nearest, distances = np.full(len(latitudes), -1, np.intp), np.full(len(latitudes), np.inf)
    edges = np.flatnonzero(lines[:-1] == lines[1:])
    if not len(edges) or not len(latitudes):
        return nearest, distances
    runs = _runs(edges, lines)
    starts, ends = corners[runs], corners[runs + 1]
    bounds = np.hstack([np.minimum(starts, ends).min(axis=1), np.maximum(starts, ends).max(axis=1)])
    points, boxes, shifts = points_by_boxes(bounds, latitudes, longitudes, metres)
    apart = np.empty(len(points))
    for first in range(0, len(points), _PAIRS_AT_ONCE):
        some = slice(first, first + _PAIRS_AT_ONCE)
        east, north = longitudes[points[some]] + shifts[some], latitudes[points[some]]
        apart[some] = _metres_to_edges(starts[boxes[some]], ends[boxes[some]], east, north)
    close = apart <= metres
    points, owners, apart = points[close], lines[runs[boxes[close], 0]], apart[close]
    order = np.lexsort((owners, apart.round(3), points))
    best = order[np.unique(points[order], return_index=True)[1]]
    nearest[points[best]], distances[points[best]] = owners[best], apart[best]
    return nearest, distances


def _runs(edges: Indices, lines: Indices) -> Indices:
    """Groups each line's edges into rows of one length. A short row repeats its last edge."""
    size = min(len(edges) // 256 + 1, _MOST_EDGES_A_BOX)
    _, firsts, counts = np.unique(lines[edges], return_index=True, return_counts=True)
    first_of_line, last_of_line = np.repeat(firsts, counts), np.repeat(firsts + counts - 1, counts)
    heads = np.flatnonzero((np.arange(len(edges)) - first_of_line) % size == 0)
    rows: Indices = edges[np.minimum(heads[:, np.newaxis] + np.arange(size), last_of_line[heads, np.newaxis])]
    return rows


def _metres_to_edges(starts: Points, ends: Points, east: Points, north: Points) -> Points:
    """Measures from each point to its own row of edges.

    The closest spot is found on a map that is true to scale at the point, and the way to it is a geodesic.
    """
    squeeze = np.cos(np.radians(north))[:, np.newaxis]
    x, y = (starts[..., 0] - east[:, np.newaxis]) * squeeze, starts[..., 1] - north[:, np.newaxis]
    steps = ends - starts
    dx, dy = steps[..., 0] * squeeze, steps[..., 1]
    along = np.clip(-(x * dx + y * dy) / np.maximum(dx * dx + dy * dy, 1e-300), 0, 1)
    closest = np.arange(len(east)), np.argmin((x + along * dx) ** 2 + (y + along * dy) ** 2, axis=1)
    spots = starts[closest] + along[closest][:, np.newaxis] * steps[closest]
    return np.asarray(_EARTH.inv(east, north, spots[:, 0], np.clip(spots[:, 1], -90, 90))[2])


def edges_of(shapes: Sequence[shapely.Geometry]) -> tuple[Points, Indices, Indices]:
    """Gives the corners of some polygons' rings, the ring of each corner, and the shape of each ring."""
    parts, shape_of_part = shapely.get_parts(np.asarray(shapes, dtype=object), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    corners, ring_of_corner = shapely.get_coordinates(rings, return_index=True)
    return corners, ring_of_corner, shape_of_part[part_of_ring]


def kilometres_from(latitude: float, longitude: float, latitudes: Points, longitudes: Points) -> Points:
    """Measures from one point to each of many, on a sphere, which is true to half a percent."""
    north, norths, apart = np.radians(latitude), np.radians(latitudes), np.radians(longitudes - longitude)
    haversine = np.sin((norths - north) / 2) ** 2 + np.cos(north) * np.cos(norths) * np.sin(apart / 2) ** 2
    kilometres: Points = 2 * 6371.0 * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    return kilometres
