"""Footprints as polygons: reads the carrier's own, and fits any of them to the map."""

import json
from collections.abc import Sequence

import numpy as np
import shapely
from pyproj import Geod
from shapely.geometry import mapping

from broker.geo.cells.model import Floats, Shapes
from broker.geo.geojson import feature_of, ground
from broker.tables.values import quoted

EARTH = Geod(ellps="WGS84")
FARTHEST_KM = 300  # No cell reaches so far from its tower.

_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


def fitted(shapes: Shapes) -> Shapes:
    """Computed footprints, made valid and cut at the 180th meridian."""
    for index in np.flatnonzero(_needs_care(shapes)):
        shapes[index] = feature_of(mapping(shapes[index])).geometry
    return shapes


def read_footprints(
    written: Sequence[str], latitudes: Floats, longitudes: Floats
) -> tuple[Shapes, dict[int, str]]:
    """The shapes of WKT or GeoJSON texts, and what is wrong with those that cannot be used."""
    with np.errstate(invalid="ignore", over="ignore"):
        shapes = shapely.from_wkt(np.array(written, dtype=object), on_invalid="ignore")
        plain = np.isin(shapely.get_type_id(shapes), _POLYGONS) & ~_needs_care(shapes)
    faults = {}
    for index in np.flatnonzero(~plain).tolist():
        try:
            shapes[index] = _read_with_care(written[index])
        except ValueError as error:
            shapes[index], faults[index] = None, str(error)
    west, south, east, north = shapely.bounds(shapes).T
    nearest = np.clip(longitudes, west, east), np.clip(latitudes, south, north)
    away = EARTH.inv(longitudes, latitudes, *nearest)[2] / 1000
    for index in np.flatnonzero(away > FARTHEST_KM).tolist():
        faults[index] = f"is {away[index]:,.0f} km from its tower; a footprint puts longitude first"
    return shapes, faults


def _needs_care(shapes: Shapes) -> np.ndarray:
    west, south, east, north = shapely.bounds(shapes).T
    within = (west >= -180) & (east <= 180) & (east - west <= 180) & (south >= -90) & (north <= 90)
    return np.asarray(~(within & shapely.is_valid(shapes)))


def _read_with_care(written: str) -> shapely.Geometry:
    try:
        if written.startswith("{"):
            geometry = json.loads(written)
            geometry = geometry.get("geometry", geometry)
        else:
            with np.errstate(invalid="ignore", over="ignore"):
                shape = shapely.from_wkt(" ".join(written.removeprefix("SRID=4326;").split()))
            geometry = mapping(shape)
    except (shapely.errors.ShapelyError, NotImplementedError, ValueError, RecursionError) as error:
        cause = str(error).strip().partition("Exception: ")[2] or str(error)
        raise ValueError(f"{quoted(written)} is not a polygon in WKT or GeoJSON: {cause[:100]}") from None
    try:
        feature = feature_of(geometry)
    except ValueError as error:
        raise ValueError(f"is broken: {error}".replace("GeoJSON puts", "a footprint puts")) from None
    if feature.geometry is None or not feature.geometry.area:
        raise ValueError(f"{quoted(written)} encloses nothing")
    if feature.repaired:
        raise ValueError("is broken: a ring is open, or crosses itself or another")
    return ground(feature.geometry)
