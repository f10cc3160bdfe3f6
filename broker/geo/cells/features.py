"""Reads a GeoJSON file of cells as if it were a table: a feature is a row, and a property a column."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import shapely

from broker.errors import InputError
from broker.files import marked_encoding
from broker.geo.cells.columns import CELL_ID, COLUMNS, FOOTPRINT
from broker.geo.geojson import Feature, ground, read_features
from broker.tables.columns import Column, match
from broker.tables.positions import LATITUDE, LONGITUDE
from broker.tables.reader import Row


def is_geojson(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return False  # The table reader says why.
    return start.decode(marked_encoding(start) or "utf-8", "ignore").lstrip().startswith("{")


class Features:
    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self.problems: list[str] = []
        self._path = path

    def note(self, row: int | None, remark: str) -> None:
        self.notes.append(self._placed(row, remark))

    def refuse(self, row: int | None, problem: str) -> None:
        self.problems.append(self._placed(row, problem))

    def __iter__(self) -> Iterator[Row]:
        features = read_features(self._path)
        if not features:
            self.refuse(None, "there are no features in the file")
        unplaced = 0
        for feature in features:
            known = len(self.problems)
            values = self._values(feature)
            shape = feature.geometry
            if shape is not None and shape.geom_type != "Point":
                values[FOOTPRINT] = ground(shape).wkt
            if feature.repaired:
                self.refuse(
                    feature.number, "footprint is broken: a ring is open, or crosses itself or another"
                )
            if shape and LATITUDE not in values and LONGITUDE not in values:
                unplaced += shape.geom_type != "Point"
                point = shapely.point_on_surface(shape)
                values |= {LATITUDE: point.y, LONGITUDE: point.x}
            if len(self.problems) == known:
                for column in COLUMNS:
                    if column.required and column not in values:
                        self.refuse(feature.number, f"it has no {column.name}")
            if len(self.problems) == known:
                yield Row(feature.number, values)
        if unplaced:
            self.note(
                None, f"towers with no latitude and longitude, put inside their footprints: {unplaced:,}"
            )

    def _values(self, feature: Feature) -> dict[Column[Any], Any]:
        given = [(key, value) for key, value in feature.properties.items() if value is not None]
        cells = {CELL_ID: "" if feature.id is None else str(feature.id)} | {
            column: str(given[places[0]][1])
            for column, places in match([key for key, _ in given], COLUMNS).items()
        }
        values = {}
        for column, cell in cells.items():
            try:
                if cell.strip():
                    values[column] = column.parse(cell.strip())
            except ValueError as error:
                self.refuse(feature.number, f"{column.name} {error}")
        return values

    def _placed(self, number: int | None, sentence: str) -> str:
        return f"{self._path}: {sentence}" if number is None else f"{self._path} feature {number}: {sentence}"


@contextmanager
def open_features(path: Path) -> Iterator[Features]:
    """Leaving the block raises InputError with every problem, as `open_table` does."""
    features = Features(path)
    yield features
    if features.problems:
        raise InputError(*features.problems)
