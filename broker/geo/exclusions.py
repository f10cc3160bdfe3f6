"""Reads the holes that `EXCLUDE_POLYGON` geocodes cut in an area, since a CAP polygon can have none."""

import numpy as np

from broker.cap.model import Area, NamedValue, Polygon
from broker.cap.rings import flattened, is_simple, is_tangled


def is_exclusion(geocode: NamedValue) -> bool:
    return geocode.name.strip().upper() == "EXCLUDE_POLYGON"


def exclusions_of(area: Area) -> list[Polygon]:
    """Lists the holes that can be read. None is repaired, since a repair never makes an area smaller."""
    rings = (_ring(geocode.value) for geocode in dict.fromkeys(area.geocodes) if is_exclusion(geocode))
    return [ring for ring in rings if ring is not None]


def _ring(text: str) -> Polygon | None:
    try:
        ring = np.array([pair.split(",") for pair in text.split()], dtype=np.float64)
    except ValueError:
        return None
    if len(ring) < 4 or ring.shape[1] != 2 or not (np.abs(ring) <= (90, 180)).all():
        return None
    if (ring[0] != ring[-1]).any():
        return None
    points = flattened(ring)
    return Polygon(ring) if not is_tangled(points) and is_simple(points) else None
