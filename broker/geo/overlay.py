"""Joins, subtracts and intersects grounds in longitude and latitude, leaving no slivers."""

from collections.abc import Iterable

import shapely
from shapely import Geometry

NOWHERE: Geometry = shapely.Polygon()
_SLIVER = 1e-10  # square degrees, about a square metre: what arithmetic leaves along a shared edge


def joined(grounds: Iterable[Geometry]) -> Geometry:
    distinct = list({id(ground): ground for ground in grounds if not shapely.is_empty(ground)}.values())
    return shapely.union_all(distinct) if len(distinct) > 1 else next(iter(distinct), NOWHERE)


def without(ground: Geometry, other: Geometry) -> Geometry:
    return _solid(shapely.difference(ground, other)) if shapely.intersects(ground, other) else ground


def within(ground: Geometry, other: Geometry) -> Geometry:
    return _solid(shapely.intersection(ground, other))


def _solid(ground: Geometry) -> Geometry:
    parts = [part for part in shapely.get_parts(shapely.get_parts(ground)) if part.area > _SLIVER]
    return shapely.MultiPolygon(parts) if parts else NOWHERE
