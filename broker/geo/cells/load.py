"""Loads a cells file, all of it or none, and gives each cell a footprint."""

import math
from array import array
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np
import shapely

from broker.errors import InputError, suggest
from broker.geo.cells import radio
from broker.geo.cells.columns import COLUMNS, FIGURES, FOOTPRINT, FREQUENCY, POWER, cell_of
from broker.geo.cells.drawn import FARTHEST_KM, read_footprints
from broker.geo.cells.features import Features, is_geojson, open_features
from broker.geo.cells.masks import cut, read_mask
from broker.geo.cells.model import Cell, Cells, Floats, Indices, Shapes, Towers
from broker.geo.cells.voronoi import voronoi
from broker.tables.positions import LATITUDE, LONGITUDE, swaps
from broker.tables.reader import MAX_ROWS, Row, Table, open_table
from broker.tables.values import quoted

RANGE_KM = 35.0
EVERY_CARRIER = ""

_BATCH = 5000  # rows, whose footprints are made together
_NOTED_SWAPS = 5


def load_cells(
    path: Path,
    *,
    range_km: float = RANGE_KM,
    masks: Mapping[str, Path] | None = None,
    encoding: str | None = None,
    max_rows: int = MAX_ROWS,
) -> Cells:
    """Reads a table or GeoJSON. Raises InputError, naming every bad row; the result is never empty.

    Footprints made from positions alone are cut to `range_km`, and to the GeoJSON that `masks` gives for
    their carrier, or else for `EVERY_CARRIER`. Show `Cells.notes` to the user.
    """
    if not 0.01 <= range_km <= FARTHEST_KM:
        raise InputError(f"the range of a cell must be from 0.01 to {FARTHEST_KM} km, not {range_km:g}")
    grounds = {carrier: read_mask(file) for carrier, file in (masks or {}).items()}
    with (
        open_features(path)
        if is_geojson(path)
        else open_table(path, COLUMNS, encoding=encoding, max_rows=max_rows)
    ) as source:
        loading = _Loading(source, range_km * 1000)
        loading.read()
    carriers = {carrier for carrier, _ in loading.networks} - {EVERY_CARRIER}
    if unknown := sorted(grounds.keys() - carriers - {EVERY_CARRIER}):
        raise InputError(
            *(
                f"{path}: a mask names the carrier {quoted(name)}; {suggest(name, carriers)}"
                for name in unknown
            )
        )
    return loading.finish(grounds)


class _Loading:
    def __init__(self, source: Table | Features, range_metres: float) -> None:
        self.networks: dict[tuple[str, str], int] = {}  # by carrier and radio
        self._source = source
        self._range = range_metres
        self._cells: list[Cell] = []
        self._numbers, self._network_of = array("q"), array("q")
        self._positions: list[Floats] = []
        self._footprints: list[Shapes] = []

    def read(self) -> None:
        seen: dict[Cell, int] = {}  # the hash of each cell's row
        rows = (row for row in self._source if self._admit(row, seen))
        while batch := list(islice(rows, _BATCH)):
            north, east = positions = np.array([(row[LATITUDE], row[LONGITUDE]) for row in batch]).T
            shapes = np.empty(len(batch), dtype=object)
            drawn = np.array([FOOTPRINT in row.values for row in batch])
            figured = np.array([POWER in row.values for row in batch]) & ~drawn
            for chosen, make in ((drawn, self._drawn), (figured, self._figured)):
                if own := [batch[index] for index in np.flatnonzero(chosen).tolist()]:
                    shapes[chosen] = make(own, north[chosen], east[chosen])
            self._positions.append(positions)
            self._footprints.append(shapes)

    def finish(self, masks: Mapping[str, shapely.Geometry]) -> Cells:
        north, east = np.hstack(self._positions)
        towers = Towers(north.copy(), east.copy(), np.array(self._network_of, dtype=np.intp))
        footprints = np.concatenate(self._footprints)
        bare = shapely.is_missing(footprints)
        for (carrier, _), network in self.networks.items():
            members: Indices = np.flatnonzero(towers.networks == network)
            if (wanting := bare[members]).any():
                shapes = voronoi(north[members], east[members], self._range)[wanting]
                mask = masks.get(carrier, masks.get(EVERY_CARRIER))
                footprints[members[wanting]] = shapes if mask is None else cut(shapes, mask)
        note = self._source.note
        if bare.any() and not bare.all():
            first = self._numbers[bare.argmax()]
            note(first, f"cells with no footprint or power_w, given Voronoi cells: {bare.sum():,}, from here")
        if masks and not bare.all():
            note(None, "a mask cuts only the footprints that are made from positions alone")
        if outside := shapely.is_empty(footprints).sum():
            note(None, f"cells that lie wholly outside their mask, and so cover nobody: {outside:,}")
        for swap in islice(swaps(list(zip(north.tolist(), east.tolist(), strict=True))), _NOTED_SWAPS):
            note(self._numbers[swap.index], swap.reason)
        return Cells(self._cells, towers, footprints, self._source.notes)

    def _admit(self, row: Row, seen: dict[Cell, int]) -> bool:
        cell, content = cell_of(row), hash(tuple(row.values.values()))
        if cell in seen:
            if seen[cell] != content:
                self._source.refuse(
                    row.number, f"the cell {quoted(cell.id)} is given again, with other values"
                )
            return False
        seen[cell] = content
        if POWER in row.values and FREQUENCY not in row.values and FOOTPRINT not in row.values:
            self._source.refuse(row.number, "power_w needs frequency_mhz beside it")
            return False
        self._cells.append(cell)
        self._numbers.append(row.number)
        self._network_of.append(self.networks.setdefault((cell.carrier, cell.radio), len(self.networks)))
        return True

    def _drawn(self, rows: list[Row], north: Floats, east: Floats) -> Shapes:
        shapes, faults = read_footprints([row[FOOTPRINT] for row in rows], north, east)
        for index, fault in faults.items():
            self._source.refuse(rows[index].number, f"footprint {fault}")
        return shapes

    def _figured(self, rows: list[Row], north: Floats, east: Floats) -> Shapes:
        given = np.array([[row.values.get(column, math.nan) for column in FIGURES] for row in rows], float)
        figures = radio.Figures(*given.T)
        metres = radio.range_metres(figures, self._range)
        for index in np.flatnonzero(metres > FARTHEST_KM * 1000):
            problem = f"its radio figures give a range of {metres[index] / 1000:,.0f} km; check their units"
            self._source.refuse(rows[index].number, problem)
        return radio.outlines(north, east, np.clip(metres, 1, FARTHEST_KM * 1000), figures.azimuth)
