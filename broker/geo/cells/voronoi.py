"""Footprints from positions alone: the ground nearer to a tower than to any other, within its range.

The earth is taken a block at a time, each on its own stereographic plane. That keeps borders within metres
of where distance on the ground puts them, at the poles and the 180th meridian as anywhere else.
"""

from collections.abc import Iterator

import numpy as np
import shapely
from pyproj import Proj

from broker.geo.cells.drawn import fitted
from broker.geo.cells.model import Floats, Indices, Shapes

_RADIUS = 6_371_000.0
_BLOCK = 500_000.0  # metres
_LONGEST_EDGE = 4000.0  # metres; a longer one would bend in longitude and latitude
_SAME_SITE = 5  # decimals of a degree: about a metre
_FAR_CORNERS = 4 * _BLOCK * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])  # They close the outer cells.


def voronoi(latitudes: Floats, longitudes: Floats, metres: float) -> Shapes:
    """A footprint for each of one network's towers. Those on one site share theirs."""
    north, east = latitudes.round(_SAME_SITE), longitudes.round(_SAME_SITE)
    east = np.where(np.abs(north) == 90, 0, np.where(east == 180, -180, east))
    sites, site_of = np.unique(east + 1j * north, return_inverse=True)
    north, east = sites.imag, sites.real
    shapes = np.empty(len(sites), dtype=object)
    for own, around in _blocks(north, east, metres):
        order = np.concatenate([own, around])
        shapes[own] = _on_a_plane(north[order], east[order], len(own), metres)
    return np.asarray(shapes[site_of])


def _blocks(latitudes: Floats, longitudes: Floats, metres: float) -> Iterator[tuple[Indices, Indices]]:
    """The sites in each block of space, and the others that are near enough to border on them."""
    north, east = np.radians(latitudes), np.radians(longitudes)
    space = _RADIUS * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    blocks = np.floor(space / _BLOCK) @ [1, 100, 10_000]
    margin = 2.05 * metres  # twice the range, and the most by which a sphere can be wrong
    for block in np.unique(blocks):
        own = blocks == block
        low, high = space[own].min(axis=0) - margin, space[own].max(axis=0) + margin
        yield np.flatnonzero(own), np.flatnonzero(((space >= low) & (space <= high)).all(axis=1) & ~own)


def _on_a_plane(latitudes: Floats, longitudes: Floats, count: int, metres: float) -> Shapes:
    """The footprints of the first `count` sites."""
    plane = Proj(proj="stere", lat_0=latitudes[count // 2], lon_0=longitudes[count // 2], ellps="WGS84")
    sites = np.column_stack(plane(longitudes, latitudes))
    diagram = shapely.voronoi_polygons(shapely.multipoints(np.vstack([sites, _FAR_CORNERS])), ordered=True)
    # Where four sites lie on a circle, as in a grid, rounding can twist a cell's corner.
    shapes = shapely.convex_hull(shapely.get_parts(diagram)[:count])
    del diagram
    sites = sites[:count]
    reach = metres * (1 + (sites**2).sum(axis=1) / (2 * _RADIUS) ** 2)  # by the plane's scale there
    corner = np.abs(shapely.bounds(shapes).reshape(-1, 2, 2) - sites[:, None]).max(axis=1)
    wide = np.hypot(*corner.T) > reach
    discs = shapely.buffer(shapely.points(sites[wide]), reach[wide], quad_segs=16)
    shapes[wide] = shapely.intersection(shapes[wide], discs)
    bend = np.tan(np.radians(np.abs(latitudes[:count]).max())).clip(2, 2000)  # It grows toward a pole.
    shapes = shapely.segmentize(shapes, _LONGEST_EDGE * np.sqrt(2 / bend))
    return fitted(
        shapely.transform(shapes, lambda xy: np.column_stack(plane(xy[:, 0], xy[:, 1], inverse=True)))
    )
