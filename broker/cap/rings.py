"""What a polygon's ring means on a flat map of longitude and latitude."""

import numpy as np
import shapely
from numpy.typing import NDArray

Points = NDArray[np.float64]

_POLAR_LATITUDE = 45
# Finding where a ring crosses itself costs as much as it has pairs of edges side by side. Coastlines have
# some tens for each edge; a scribble has as many as it has edges.
_MOST_NEIGHBOURS = 100
_MOST_NEAR_EDGES = 24  # for each edge, those whose bounding boxes meet its own


def flattened(ring: Points) -> Points:
    """Closed `longitude, latitude` rows with no jump at the 180th meridian, so perhaps past 180.

    An edge goes the short way round the earth. A ring that circles a pole is closed over that pole.
    """
    points = ring[:, ::-1].copy()
    if (points[0] != points[-1]).any():
        points = np.vstack([points, points[:1]])
    steps = np.diff(points[:, 0])
    turns = np.where(np.abs(steps) > 180, -np.round(steps / 360), 0)
    if not turns.any():
        return points
    unwrapped = points.copy()
    unwrapped[1:, 0] += 360 * np.cumsum(turns)
    circles_the_earth = turns.sum() != 0
    # A box or a band drawn from one side of the map to the other means what it shows.
    on_the_seam = np.count_nonzero(np.abs(points[1:, 0]) == 180)
    if on_the_seam >= 3 and (circles_the_earth or np.ptp(unwrapped[:, 0]) == 0):
        return points
    if not circles_the_earth:
        return unwrapped
    pole = np.copysign(90, points[0, 1])
    if (points[:, 1] * np.sign(pole)).min() < _POLAR_LATITUDE:
        return points  # more likely a wide shape with one long edge than a cap
    return np.vstack([unwrapped, [[unwrapped[-1, 0], pole], [unwrapped[0, 0], pole]], unwrapped[:1]])


def is_tangled(points: Points) -> bool:
    """Whether working out the ring's crossings could cost out of all proportion to its size."""
    edges = len(points) - 1
    if edges <= 2 * _MOST_NEIGHBOURS:
        return False
    for axis in points.T:
        starts, ends = np.sort(np.minimum(axis[:-1], axis[1:])), np.maximum(axis[:-1], axis[1:])
        overlaps = int(np.searchsorted(starts, ends, side="right").sum()) - edges * (edges + 1) // 2
        if overlaps <= _MOST_NEIGHBOURS * edges:
            return False
    return True


def is_simple(points: Points) -> bool:
    """Whether a closed ring goes somewhere and comes back without touching itself."""
    goes = points[0].tolist() != points[1].tolist() or (points != points[0]).any()
    return bool(goes and shapely.is_simple(shapely.linestrings(points)))


def enclosed(points: Points) -> shapely.Geometry | None:
    """All the ground that a ring cuts off, however often it winds round it; None if it is too tangled."""
    if is_tangled(points):
        return None
    if is_simple(points):
        return shapely.Polygon(points)
    moves = (points[:-1] != points[1:]).any(axis=1)
    edges = np.asarray(shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)[moves]))
    if shapely.STRtree(edges).query(edges).shape[1] > _MOST_NEAR_EDGES * len(edges):
        return None
    pieces = shapely.get_parts(shapely.union_all([shapely.LineString(points)]))
    return shapely.union_all(shapely.get_parts(shapely.polygonize(pieces)))
