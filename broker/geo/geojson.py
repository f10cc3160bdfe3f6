"""Reads the features of a GeoJSON file (RFC 7946) as valid shapes in degrees, longitude first."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyproj
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from broker.cap.rings import Points, enclosed, flattened, is_tangled
from broker.errors import InputError
from broker.files import read_text
from broker.geo.area import on_the_map

_Convert = Callable[[Points], Points]

_POINTS_AND_LINES = ("Point", "MultiPoint", "LineString", "MultiLineString")
_GEOMETRIES = (*_POINTS_AND_LINES, "Polygon", "MultiPolygon", "GeometryCollection")


@dataclass(frozen=True)
class Feature:
    number: int  # from 1, in the file's order
    id: Any
    properties: dict[str, Any]
    geometry: BaseGeometry | None
    repaired: bool  # a ring was open, crossed itself or crossed another


def read_features(path: Path) -> list[Feature]:
    """Raises InputError with every problem. Coordinates are converted from a `crs` that the file names."""
    document = _document(path)
    convert = _converter(document.get("crs"), path)
    features, problems = [], []
    for number, member in enumerate(_members(document, path), 1):
        try:
            features.append(_feature(number, member, convert))
        except ValueError as error:
            problems.append(f"{path} feature {number}: {error}")
    if problems:
        raise InputError(*problems)
    return features


def feature_of(geometry: Any) -> Feature:
    """One parsed geometry in degrees, read as a file's would be. Raises ValueError with a sentence."""
    return _feature(1, {"geometry": geometry}, lambda points: points)


def ground(geometry: BaseGeometry) -> BaseGeometry:
    """The part of a valid geometry that has an area: no points, no lines."""
    if geometry.geom_type in ("Polygon", "MultiPolygon"):
        return geometry
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} line {error.lineno}, column {error.colno}: this is not GeoJSON: {error.msg}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: this is not GeoJSON: it nests too deeply or has a vast number") from None
    return document if isinstance(document, dict) else {"type": "FeatureCollection", "features": document}


def _members(document: dict[str, Any], path: Path) -> list[Any]:
    kind = document.get("type")
    if kind == "Feature":
        return [document]
    if kind in _GEOMETRIES:
        return [{"geometry": document}]
    if kind == "Topology":
        raise InputError(f"{path}: this is TopoJSON; convert it to GeoJSON")
    features = document.get("features")
    if not isinstance(features, list):
        raise InputError(f"{path}: this is not GeoJSON: it has no list of features")
    return features


def _converter(crs: Any, path: Path) -> _Convert:
    """RFC 7946 dropped `crs`, but mapping programs still write it, always with the easting first."""
    if crs is None:
        return lambda points: points
    try:
        about = crs["properties"]
        name = about.get("name") or f"EPSG:{about['code']}"
        transformer = pyproj.Transformer.from_crs(name, "OGC:CRS84", always_xy=True)
    except (AttributeError, KeyError, TypeError, pyproj.exceptions.ProjError):
        raise InputError(f"{path}: the crs {json.dumps(crs)} is unknown; export the file in WGS 84") from None
    return lambda points: np.column_stack(transformer.transform(points[:, 0], points[:, 1]))


def _feature(number: int, member: Any, convert: _Convert) -> Feature:
    if not isinstance(member, dict) or "geometry" not in member:
        raise ValueError("this is not a feature: it has no geometry")
    properties = member.get("properties") or {}
    if not isinstance(properties, dict):
        raise ValueError("its properties are not an object")
    reader = _Shapes(convert)
    try:
        parts = list(reader.parts(member["geometry"])) if member["geometry"] else []
    except (AttributeError, KeyError, IndexError, TypeError, OverflowError, shapely.errors.ShapelyError):
        raise ValueError("its coordinates do not have the form that its type needs") from None
    geometry = shapely.union_all(parts) if len(parts) > 1 else next(iter(parts), None)
    return Feature(number, member.get("id"), properties, geometry, reader.repaired)


class _Shapes:
    def __init__(self, convert: _Convert) -> None:
        self.repaired = False
        self._convert = convert

    def parts(self, geometry: dict[str, Any]) -> Iterator[BaseGeometry]:
        kind = geometry["type"]
        if kind == "GeometryCollection":
            for member in geometry["geometries"]:
                yield from self.parts(member)
        elif kind in ("Polygon", "MultiPolygon"):
            polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
            yield from (self._polygon(rings) for rings in polygons if rings)
        elif kind in _POINTS_AND_LINES:
            yield shapely.transform(shape(geometry), self._degrees)
        else:
            raise ValueError(f'"{kind}" is not a type of geometry')

    def _polygon(self, rings: list[Any]) -> BaseGeometry:
        shell, *holes = (self._ring(ring) for ring in rings)
        holes = [hole + np.array([360 * round((shell[:, 0].mean() - hole[0, 0]) / 360), 0]) for hole in holes]
        area: BaseGeometry = shapely.Polygon(shell, holes)
        if not area.is_valid:
            self.repaired = True
            area = outline = _enclosed(shell)
            for hole in holes:
                # An island is often written as a hole by mistake, and a warning must still reach it.
                if outline.covers(_enclosed(hole)):
                    area = area.difference(ground(shapely.make_valid(shapely.Polygon(hole))))
                else:
                    area = area.union(_enclosed(hole))
        pieces = cast(list[BaseGeometry], list(on_the_map(area))) or [area]
        return shapely.union_all(pieces) if len(pieces) > 1 else pieces[0]

    def _ring(self, ring: list[Any]) -> Points:
        try:
            pairs = np.array([(point[0], point[1]) for point in ring if not isinstance(point, str)], float)
        except ValueError:
            raise TypeError from None
        if pairs.ndim != 2 or len(pairs) != len(ring):
            raise TypeError
        if len(pairs) < 3:
            raise ValueError("a ring has fewer than three points")
        points = self._degrees(pairs)
        self.repaired |= bool((points[0] != points[-1]).any())
        return flattened(points[:, ::-1])

    def _degrees(self, given: Points) -> Points:
        points = self._convert(given)
        sound = (np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90)
        if not sound.all():
            x, y = given[np.argmin(sound)]
            if abs(x) <= 90 and abs(y) <= 180:
                raise ValueError(f"[{x:.10g}, {y:.10g}] looks swapped; GeoJSON puts longitude first")
            raise ValueError(f"[{x:.10g}, {y:.10g}] is not in degrees; export the file in WGS 84")
        return points


def _enclosed(ring: Points) -> BaseGeometry:
    if is_tangled(ring):
        raise ValueError("a ring is too tangled to repair; are its points out of order?")
    return ground(cast(BaseGeometry, enclosed(ring)))
