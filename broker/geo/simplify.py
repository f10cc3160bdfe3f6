"""Fits ground into a few CAP polygons of few points, outward only: nobody inside is ever left out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from broker.cap.model import Polygon

FEWEST_POINTS = 11  # enough for a box round the whole earth

_WORLD = shapely.box(-180, -90, 180, 90)
_LONGEST_EDGE = 179.0  # degrees; a longer one could be read as going the other way round the earth
_BOX_POINTS = 5
_MOST_COMPARED = 600  # grouping costs the cube of this
_FINER = 1.25  # from one tolerance to the next
_EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Simplified:
    polygons: tuple[Polygon, ...]
    original_km2: float
    km2: float

    @property
    def growth(self) -> float:
        """0.5 is half as large again."""
        return self.km2 / self.original_km2 - 1 if self.original_km2 else 0.0


def simplify_outward(ground: shapely.Geometry, polygons: int, points: int, decimals: int) -> Simplified:
    """At most `polygons` rings with `points` in all, closing points counted, that contain `ground`.

    `ground` is in longitude and latitude, cut at the 180th meridian. No ring crosses that meridian, so each
    means the same on a flat map as on the globe. Holes are filled, since CAP has none. Rings may overlap.
    """
    if polygons < 1 or points < FEWEST_POINTS:
        raise ValueError(f"an area needs at least 1 polygon and {FEWEST_POINTS} points")
    original = [part for part in shapely.get_parts(shapely.get_parts(ground)) if part.area > 0]
    if not original:
        return Simplified((), 0.0, 0.0)
    parts = shapely.get_parts(shapely.union_all([shapely.Polygon(part.exterior) for part in original]))
    chosen = _as_they_are(parts, polygons, points, decimals)
    groups = min(polygons, points // _BOX_POINTS, len(parts))
    while not chosen:
        assert groups, "one group always fits, as its box"
        choices = [list(_covers(group, points, decimals)) for group in _grouped(parts, groups)]
        chosen = _smallest(choices, points)
        groups -= 1
    rings = tuple(Polygon(shapely.get_coordinates(one)[:, ::-1].copy()) for one in chosen)
    return Simplified(rings, sum(map(_km2, original)), _km2(shapely.union_all(chosen)))


def _as_they_are(
    parts: NDArray[np.object_], polygons: int, points: int, decimals: int
) -> list[shapely.Geometry]:
    if len(parts) > polygons or shapely.get_num_coordinates(parts).sum() > points:
        return []
    written = [cover for part in parts if (cover := _written(part, part, decimals))]
    return written if len(written) == len(parts) and sum(map(_points, written)) <= points else []


def _grouped(parts: NDArray[np.object_], count: int) -> list[shapely.Geometry]:
    """Joins again and again the two groups whose common bounding box adds least."""
    bounds = shapely.bounds(parts)
    labels, cell = np.arange(len(parts)), 1e-3
    while labels.max() >= max(_MOST_COMPARED, count):
        labels = np.unique(bounds[:, :2] // cell, axis=0, return_inverse=True)[1].ravel()
        cell *= 1.5
    members = [labels == label for label in range(labels.max() + 1)]
    low = np.array([bounds[own, :2].min(axis=0) for own in members])
    high = np.array([bounds[own, 2:].max(axis=0) for own in members])
    gone = np.zeros(len(low), dtype=np.bool_)

    def costs(one: int) -> NDArray[np.float64]:
        sizes = (high - low).prod(axis=1)
        joined = (np.maximum(high, high[one]) - np.minimum(low, low[one])).prod(axis=1)
        return np.where(gone | (np.arange(len(low)) == one), np.inf, joined - sizes - sizes[one])

    table = np.array([costs(one) for one in range(len(low))])
    for _ in range(len(low) - count):
        kept, other = divmod(int(table.argmin()), len(low))
        low[kept], high[kept] = np.minimum(low[kept], low[other]), np.maximum(high[kept], high[other])
        labels[labels == other] = kept
        gone[other] = True
        table[kept] = table[:, kept] = costs(kept)
        table[other] = table[:, other] = np.inf
    return [shapely.MultiPolygon(list(parts[labels == label])) for label in np.unique(labels)]


def _covers(group: shapely.Geometry, points: int, decimals: int) -> Iterator[shapely.Geometry]:
    """Single rings that contain the group as they will be written, from its box to a close fit."""
    step = 10.0**-decimals
    west, south, east, north = shapely.bounds(group).tolist()
    box = shapely.box(west - step, south - step, east + step, north + step)
    tilted = _widened(shapely.oriented_envelope(group), step)
    for shape in (box, tilted, *_outlines(shapely.convex_hull(group), points, step)):
        if cover := _written(shape, group, decimals):
            yield cover
    for shape in _outlines(group, points, step):
        if cover := _written(shape, group, decimals):
            yield cover


def _outlines(shape: shapely.Geometry, points: int, step: float) -> Iterator[shapely.Geometry]:
    """The shore thinned within a tolerance and then moved out by as much, for ever finer tolerances."""
    west, south, east, north = shapely.bounds(shape).tolist()
    shores = shapely.MultiLineString([part.exterior for part in shapely.get_parts(shape)])
    tolerance = max(east - west, north - south) / 3
    while True:
        thinned = shapely.simplify(shores, tolerance, preserve_topology=False)
        is_whole = _points(thinned) == _points(shores)
        # One by one: widening hundreds of overlapping shores together takes minutes.
        outline = shapely.union_all([_widened(one, tolerance + step) for one in shapely.get_parts(thinned)])
        if not isinstance(outline, shapely.Polygon) or len(outline.exterior.coords) > 2 * points:
            return
        yield outline
        if is_whole and len(shapely.get_parts(shape)) == 1:
            yield _widened(shape, step)
            return
        if tolerance < step:
            return
        tolerance /= _FINER


def _widened(shape: shapely.Geometry, degrees: float) -> shapely.Geometry:
    return shapely.buffer(shape, degrees, cap_style="square", join_style="mitre", mitre_limit=3)


def _written(shape: shapely.Geometry, inside: shapely.Geometry, decimals: int) -> shapely.Geometry | None:
    """The ring on the map and rounded, if it is then sound and contains `inside`."""
    if not isinstance(shape, shapely.Polygon) or shape.is_empty:
        return None
    shape = shapely.Polygon(shape.exterior)
    if not _WORLD.covers(shape):
        shape = max(shapely.get_parts(shape & _WORLD), key=lambda part: part.area)
    ring = shapely.get_coordinates(shapely.segmentize(shape, _LONGEST_EDGE)).round(decimals) + 0.0
    cover = shapely.remove_repeated_points(shapely.LineString(ring))
    if _points(cover) < 4:
        return None
    polygon = shapely.orient_polygons(shapely.Polygon(cover.coords))
    shapely.prepare(polygon)
    return polygon if polygon.is_valid and polygon.covers(inside) else None


def _smallest(choices: Sequence[Sequence[shapely.Geometry]], points: int) -> list[shapely.Geometry]:
    """One ring for each group, with the least area that the points allow. Empty if they allow none."""
    best: dict[int, tuple[float, list[shapely.Geometry]]] = {0: (0.0, [])}
    for covers in choices:
        priced = [(_points(cover), float(shapely.area(cover)), cover) for cover in covers]
        before, best = best, {}
        for used, (area, chosen) in before.items():
            for cost, own_area, cover in priced:
                if used + cost <= points and area + own_area < best.get(used + cost, (math.inf,))[0]:
                    best[used + cost] = area + own_area, [*chosen, cover]
    return min(best.values(), key=lambda entry: entry[0])[1] if best else []


def _points(shape: shapely.Geometry) -> int:
    return int(shapely.get_num_coordinates(shape))


def _km2(shape: shapely.Geometry) -> float:
    def equal_area(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
        east, north = np.radians(degrees).T
        return np.column_stack([east * _EARTH_RADIUS_KM, np.sin(north) * _EARTH_RADIUS_KM])

    return float(shapely.area(shapely.transform(shapely.segmentize(shape, 1), equal_area)))
