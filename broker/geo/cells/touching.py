"""Which footprints touch an area. The answer is exact, yet few polygons are compared.

Each footprint has a centre, a disc round it that it fills, and a disc that it lies within. Only where the
area's edge passes between the two is the footprint itself looked at.
"""

import numpy as np
import shapely
from numpy.typing import NDArray

_Floats = NDArray[np.float32]
_Indices = NDArray[np.intp]
_Shapes = NDArray[np.object_]

_MOST_CORNERS = 64  # Past this, measuring to every edge is no faster than comparing polygons.
_BATCH = 5000  # footprints
_CACHED = 14_000  # numbers in an array, so that the few in use stay in the processor's cache
# Degrees, about 30 m: more than single precision can lose, even on an edge right round the earth.
_ROUNDING = 3e-4


class Footprints:
    def __init__(self, shapes: _Shapes) -> None:
        self.tree = shapely.STRtree(shapes)
        self._shapes = shapes
        self._discs = np.vstack([_discs(shapes[at : at + _BATCH]) for at in range(0, len(shapes), _BATCH)])

    def touching(self, parts: _Shapes) -> _Indices:
        """For each of these prepared shapes, the footprints that touch it."""
        part, near = self.tree.query(parts)
        discs = self._discs.take(near, axis=0)
        inside = shapely.intersects_xy(_each(parts, part), discs[:, 0], discs[:, 1])
        touches = inside & (discs[:, 3] >= 0)
        (doubtful,) = (~touches).nonzero()
        if (rings := _rings(parts)) is not None:
            discs = discs.take(doubtful, axis=0).T.copy()
            away = _distances(rings, part[doubtful], discs[:2], discs[2])
            reached, clear = away <= discs[3], (away > discs[4]) & ~inside[doubtful]
            touches[doubtful] = reached
            doubtful = doubtful[~(reached | clear)]
        if len(doubtful):
            touches[doubtful] = shapely.intersects(_each(parts, part[doubtful]), self._shapes[near[doubtful]])
        return np.asarray(near[touches])


def _each(parts: _Shapes, part: _Indices) -> _Shapes:
    return parts if len(parts) == 1 else parts[part]  # One is broadcast, for less than it costs to repeat.


def _discs(shapes: _Shapes) -> _Floats:
    """Rows of x, y, the length of a degree of longitude there, and the two radii, in degrees of latitude.

    The inner radius is negative where the centre is not well within the footprint.
    """
    centres = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1).astype(np.float32)
    narrowing = np.maximum(np.cos(np.radians(centres[:, 1])), 0.01)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    points -= centres[owner]
    points[:, 0] *= narrowing[owner]
    outer = np.zeros(len(shapes))
    np.maximum.at(outer, owner, np.hypot(*points.T))
    centred = shapely.set_coordinates(shapes.copy(), points)
    inner = shapely.distance(shapely.boundary(centred), shapely.Point(0, 0))
    inner = np.where(shapely.intersects_xy(centred, 0, 0), inner, 0)
    return np.column_stack([centres, narrowing, inner - _ROUNDING, outer + _ROUNDING]).astype(np.float32)


def _rings(parts: _Shapes) -> _Floats | None:
    """Indexed by axis, corner and part; NaN for a part that is not one short ring, and None if none is."""
    counts = shapely.get_num_coordinates(parts).tolist()
    shells = shapely.get_exterior_ring(parts)  # None for what is not a polygon
    rings = np.full((2, min(max(counts, default=0), _MOST_CORNERS), len(parts)), np.nan, np.float32)
    any_short = False
    for part, (shell, count) in enumerate(zip(shells, counts, strict=True)):
        if 0 < count <= _MOST_CORNERS and len(corners := shapely.get_coordinates(shell)) == count:
            rings[:, :count, part] = corners.T
            rings[:, count:, part] = corners[-1, :, None]  # A shorter ring repeats its last corner.
            any_short = True
    return rings if any_short else None


def _distances(rings: _Floats, part: _Indices, points: _Floats, narrowing: _Floats) -> _Floats:
    """From each point to the nearest edge of its part's ring."""
    squares = np.empty_like(narrowing)
    step = _CACHED // rings.shape[1]
    for at in range(0, len(part), step):
        some = slice(at, at + step)
        corners = rings.take(part[some], axis=2)
        corners -= points[:, None, some]
        corners[0] *= narrowing[some]
        ends = corners[:, 1:]
        edges = ends - corners[:, :-1]
        lengths = np.maximum(_dot(edges, edges), 1e-30)
        edges *= np.minimum(np.maximum(_dot(ends, edges), 0), lengths) / lengths
        ends -= edges
        squares[some] = _dot(ends, ends).min(axis=0)
    return np.sqrt(squares)


def _dot(one: _Floats, other: _Floats) -> _Floats:
    return np.asarray(np.einsum("aep,aep->ep", one, other))
