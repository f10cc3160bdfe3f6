"""Coverage masks: the ground on which a carrier has any signal."""

from pathlib import Path

import numpy as np
import shapely

from broker.errors import InputError
from broker.geo.cells.model import Shapes
from broker.geo.geojson import ground, read_features


def read_mask(path: Path) -> shapely.Geometry:
    """All the polygons of a GeoJSON file, as one."""
    mask = shapely.union_all(
        [ground(feature.geometry) for feature in read_features(path) if feature.geometry]
    )
    if not mask.area:
        raise InputError(f"{path}: a mask needs a polygon that encloses something")
    return mask


def cut(footprints: Shapes, mask: shapely.Geometry) -> Shapes:
    shapely.prepare(mask)
    footprints = np.where(shapely.intersects(mask, footprints), footprints, np.array(shapely.Polygon()))
    for index in np.flatnonzero(~shapely.contains_properly(mask, footprints) & ~shapely.is_empty(footprints)):
        footprints[index] = ground(shapely.intersection(footprints[index], mask))
    return footprints
