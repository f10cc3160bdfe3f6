"""Small files of cells, and points at a distance on the ground."""

import json

import shapely
from pyproj import Geod
from shapely.geometry import mapping

from broker.geo.cells import load_cells

EARTH = Geod(ellps="WGS84")


def table(path, columns, *rows):
    lines = [f"cell_id,latitude,longitude{',' * bool(columns)}{columns}"]
    lines += [",".join(f'"{value}"' for value in row) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def cells_of(folder, columns, *rows, **options):
    return load_cells(table(folder / "cells.csv", columns, *rows), **options)


def geojson(path, *features):
    """Each feature is a shape and its properties."""
    members = [
        {"type": "Feature", "geometry": mapping(shape), "properties": about} for shape, about in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": members}))
    return path


def chosen(cells, ground, method="footprint"):
    return cells.ids[cells.select(ground, method)].tolist()


def away(latitude, longitude, bearing, metres):
    return shapely.Point(EARTH.fwd(longitude, latitude, bearing, metres)[:2])


def strip(*carriers):
    """Rows for squares of 0.1 degrees along the equator: A0 is carrier A's, from longitude 0 to 0.1."""
    return [
        (f"{carrier}{n}", 0.05, n / 10 + 0.05, carrier, shapely.box(n / 10, 0, (n + 1) / 10, 0.1).wkt)
        for carrier, numbers in carriers
        for n in numbers
    ]
