"""The ground that an alert warns (rule 13), and the cells that it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from broker.cap.model import Alert, NamedValue
from broker.geo.area import Region, geocodes_of, region_of
from broker.geo.cells.model import Cells, Floats, Indices, Method

FindBoundary = Callable[[NamedValue], shapely.Geometry | None]


@dataclass(frozen=True)
class Place:
    """One `<area>`."""

    description: str
    region: Region | None
    boundaries: Sequence[shapely.Geometry]  # of the geocodes that count
    unfound: Sequence[NamedValue]  # geocodes that count, and have no boundary

    @cached_property
    def geometry(self) -> shapely.Geometry:
        return _united([*([self.region.geometry] if self.region else []), *self.boundaries])

    def covers(self, latitudes: Floats, longitudes: Floats) -> NDArray[np.bool_]:
        """Exact, whereas `geometry` draws a circle a little too wide."""
        inside = np.zeros(len(latitudes), dtype=np.bool_)
        if self.region:
            inside |= self.region.covers(latitudes, longitudes)
        for part in shapely.get_parts(np.array(self.boundaries, dtype=object)):
            inside |= shapely.intersects_xy(part, longitudes, latitudes)
        return inside

    def select(self, cells: Cells, method: Method) -> Indices:
        if method == "footprint":
            return cells.select(self.geometry, method)
        near = cells.select(self.geometry, method)
        return near[self.covers(cells.towers.latitudes[near], cells.towers.longitudes[near])]


class Warned:
    """An alert's areas, but for those of an all-clear beside a warning. For one thread at a time."""

    def __init__(self, alert: Alert, find_boundary: FindBoundary = lambda code: None) -> None:
        infos = [info for info in alert.infos if info.is_warning] or alert.infos
        self.places: list[Place] = []
        # Translations repeat an area under another description.
        distinct = {
            (area.polygons, area.circles, area.geocodes, area.dropped_shapes): area
            for info in reversed(infos)
            for area in info.areas
        }
        for area in distinct.values():
            region = region_of(area)
            codes = geocodes_of(area) if region is None or area.dropped_shapes else ()
            found = {code: find_boundary(code) for code in codes}
            boundaries = [boundary for boundary in found.values() if boundary is not None]
            unfound = [code for code, boundary in found.items() if boundary is None]
            self.places.append(Place(area.description, region, boundaries, unfound))

    @cached_property
    def geometry(self) -> shapely.Geometry:
        """Empty if no area could be found."""
        return _united([place.geometry for place in self.places])

    def covers(self, latitudes: Floats, longitudes: Floats) -> NDArray[np.bool_]:
        inside = np.zeros(len(latitudes), dtype=np.bool_)
        for place in self.places:
            inside |= place.covers(latitudes, longitudes)
        return inside

    def select(self, cells: Cells, method: Method) -> Indices:
        each = [place.select(cells, method) for place in self.places]
        return np.unique(np.concatenate([np.empty(0, dtype=np.intp), *each]))


def _united(pieces: Sequence[shapely.Geometry]) -> shapely.Geometry:
    return pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)
