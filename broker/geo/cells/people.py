"""Where people live: a table of census centroids."""

from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from broker.geo.cells.model import Floats, Indices
from broker.tables.columns import Column
from broker.tables.numbers import Number
from broker.tables.positions import LATITUDE, LONGITUDE
from broker.tables.reader import MAX_ROWS, open_table


class _People(Number):
    """Gridded estimates hold fractions of a person, yet `1,234` is never one."""

    def _settle(self, written: str, mark: str) -> float:
        if mark == "," and mark not in self.marks.decimal and self.marks.decimal:
            return float(written.replace(mark, ""))
        return super()._settle(written, mark)


POPULATION = Column("population", _People(0, 2e9), ("pop", "people"), required=True)


@dataclass(frozen=True)
class People:
    latitudes: Floats
    longitudes: Floats
    counts: Floats
    notes: tuple[str, ...] = ()  # what the user should hear about the file

    def only(self, chosen: Indices) -> "People":
        return People(self.latitudes[chosen], self.longitudes[chosen], self.counts[chosen])


def load_people(path: Path, *, encoding: str | None = None, max_rows: int = MAX_ROWS) -> People:
    """Raises InputError, naming every bad row."""
    values = array("d")
    with open_table(path, (LATITUDE, LONGITUDE, POPULATION), encoding=encoding, max_rows=max_rows) as table:
        for row in table:
            values.extend((row[LATITUDE], row[LONGITUDE], row[POPULATION]))
    latitudes, longitudes, counts = np.array(values).reshape(-1, 3).T
    return People(latitudes, longitudes, counts, tuple(table.notes))
