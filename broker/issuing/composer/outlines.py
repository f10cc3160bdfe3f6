"""Draws CAP shapes round what was picked from a list, so as to take in no other community."""

import numpy as np
import shapely
from numpy.typing import NDArray

from broker.cap.model import Circle, Polygon
from broker.geo.polygons import without_holes
from broker.relay.planning.position_cache import Places

Mask = NDArray[np.bool_]  # over `Places`

_WIDEST_KM = 2.0  # about a village
_NARROWEST_KM = 0.01
_EARTH_KM = 6335.0  # its least radius of curvature, so that no distance is overstated
_MARGINS = (0.004, 0.001, 0.0003, 0.0001)  # degrees: from some 400 m down to 10 m
_DECIMALS = 5
_WORLD = shapely.box(-180, -90, 180, 90)
_AT_A_TIME = 100


def circles(places: Places, around: Mask, clear_of: Mask) -> list[Circle]:
    """Draws a circle round each community, in order of id.

    Each stops halfway to the nearest community that it must keep clear of.
    """
    north, east = np.radians(places.latitudes), np.radians(places.longitudes)
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    centres, others = points[around], points[clear_of].T
    radii: list[float] = []
    for start in range(0, len(centres), _AT_A_TIME):
        nearest = (centres[start : start + _AT_A_TIME] @ others).max(axis=1, initial=-1)
        halfway = _EARTH_KM * np.arccos(nearest.clip(-1, 1)) / 2
        radii += halfway.clip(_NARROWEST_KM, _WIDEST_KM).round(3).tolist()
    return list(map(Circle, places.latitudes[around].tolist(), places.longitudes[around].tolist(), radii))


def outline(boundary: shapely.Geometry, places: Places, clear_of: Mask) -> list[Polygon]:
    """Draws polygons that contain a boundary.

    They have fewer points if a margin can be found that holds no other community.
    """
    west, south, east, north = shapely.bounds(boundary).tolist()
    shape = boundary
    for margin in _MARGINS:
        if margin > min(east - west, north - south) / 50:
            continue
        # Simplifying moves an edge by less than the buffer did, so no ground is lost.
        wider = shapely.buffer(boundary, margin, join_style="mitre", mitre_limit=2).simplify(margin * 0.8)
        wider = shapely.transform(wider.intersection(_WORLD), lambda xy: xy.round(_DECIMALS))
        if shapely.get_num_coordinates(wider) >= shapely.get_num_coordinates(boundary):
            break
        shapely.prepare(wider)
        takes_others = shapely.intersects_xy(wider, places.longitudes[clear_of], places.latitudes[clear_of])
        if wider.is_valid and not takes_others.any() and wider.covers(boundary):
            shape = wider
            break
    parts = without_holes(shape, 1e-12)  # filling a hole would warn an enclave
    return [Polygon(shapely.get_coordinates(part.exterior)[:, ::-1].copy()) for part in parts]
