"""The cells of one file, indexed, and the two ways to choose among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from broker.geo.cells.touching import Footprints

Method = Literal["tower", "footprint"]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Shapes = NDArray[np.object_]

# About 10 m. Footprints that were drawn apart seldom share an edge exactly.
_NEIGHBOURING_DEGREES = 1e-4


class Cell(NamedTuple):
    id: str  # as written; in an OpenCelliD export, mcc-net-area-cell
    lac: int | None
    ci: int | None
    carrier: str  # empty where the file names none
    radio: str  # such as GSM or LTE, in capitals; empty where the file names none


@dataclass(frozen=True)
class Towers:
    """A position for each cell, and which network (one carrier's one radio) it belongs to."""

    latitudes: Floats
    longitudes: Floats
    networks: Indices


class Cells:
    """`cells[index]` is a `Cell`, in the file's order. Nothing here changes, so threads may share it."""

    def __init__(
        self, cells: Sequence[Cell], towers: Towers, footprints: Shapes, notes: Sequence[str] = ()
    ) -> None:
        self.towers = towers
        self.footprints = footprints  # longitude first, cut at the 180th meridian; a mask may empty one
        self.notes = tuple(notes)  # what the user should hear about the file
        self.carriers = tuple(sorted({cell.carrier for cell in cells}))
        self.ids = np.array([cell.id for cell in cells], dtype=object)  # to look up a whole selection
        self._cells = cells
        self._index = Footprints(footprints)
        self._by_latitude = np.argsort(towers.latitudes)
        self._latitudes = towers.latitudes[self._by_latitude]
        self._longitudes = towers.longitudes[self._by_latitude]

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, index: int | np.intp) -> Cell:
        return self._cells[int(index)]

    def select(self, ground: shapely.Geometry, method: Method = "footprint") -> Indices:
        """The cells whose tower lies in `ground`, or whose footprint touches it, as ascending indices.

        `ground` is in longitude and latitude, within 180 east and west. Its edge counts, and an empty one
        selects nothing. Other threads run meanwhile, so call this off the event loop.
        """
        if method not in ("tower", "footprint"):
            raise ValueError(f'the method is "tower" or "footprint", not "{method}"')
        parts = shapely.get_parts(ground)  # copies, so preparing them is safe from the caller's threads
        shapely.prepare(parts)
        found = self._standing_in(parts) if method == "tower" else self._index.touching(parts)
        found.sort()
        return found if len(parts) < 2 or not len(found) else found[np.append(True, found[1:] != found[:-1])]

    def with_neighbours(self, chosen: Indices) -> Indices:
        """These cells, and those of the same network whose footprints meet theirs."""
        own, other = self._index.tree.query(self.footprints[chosen], "dwithin", _NEIGHBOURING_DEGREES)
        return np.union1d(chosen, other[self.towers.networks[chosen[own]] == self.towers.networks[other]])

    def serving(self, latitudes: Floats, longitudes: Floats) -> tuple[Indices, Indices]:
        """Every pair of a point and a cell whose footprint covers it."""
        points, cells = self._index.tree.query(shapely.points(longitudes, latitudes), "intersects")
        return points, cells

    def _standing_in(self, parts: Shapes) -> Indices:
        found = [np.empty(0, dtype=np.intp)]
        for part, (west, south, east, north) in zip(parts, shapely.bounds(parts).tolist(), strict=True):
            first, last = self._latitudes.searchsorted(south), self._latitudes.searchsorted(north, "right")
            band = self._longitudes[first:last]
            near = first + np.flatnonzero((band >= west) & (band <= east))
            inside = shapely.intersects_xy(part, self._longitudes[near], self._latitudes[near])
            found.append(self._by_latitude[near[inside]])
        return np.concatenate(found)
