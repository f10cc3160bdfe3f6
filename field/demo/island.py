"""A rough sketch of Sri Lanka's coast, so that the demo's map has some land. Not for real use."""

import json
from pathlib import Path

# Latitude and longitude, clockwise from the north.
_COAST = """
9.83,80.24 9.62,80.50 9.28,80.83 8.98,80.98 8.71,81.22 8.52,81.27 8.50,81.37 8.14,81.46 7.93,81.60 7.72,81.74
7.42,81.87 7.10,81.89 6.83,81.86 6.60,81.77 6.42,81.62 6.20,81.34 6.10,81.12 6.00,80.80 5.91,80.59 5.93,80.42
6.00,80.22 6.13,80.08 6.45,79.96 6.72,79.89 6.95,79.84 7.22,79.82 7.60,79.78 8.05,79.70 8.35,79.77 8.55,79.92
8.85,79.93 9.08,79.70 9.00,79.95 9.25,80.10 9.45,80.08 9.57,80.20 9.68,79.95 9.80,79.96 9.83,80.24
"""


def write_outline(path: Path) -> Path:
    ring = [[float(degrees) for degrees in reversed(point.split(","))] for point in _COAST.split()]
    land = {"type": "Polygon", "coordinates": [ring]}
    feature = {"type": "Feature", "id": "LK", "properties": {"name": "Sri Lanka"}, "geometry": land}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return path
