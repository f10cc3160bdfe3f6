"""Estimates who a draft alert would reach by cell broadcast, from the files under `[coverage]`."""

import threading
from functools import partial

import shapely

from broker.cap.model import Alert, NamedValue
from broker.errors import InputError
from broker.geo.cells import CellsFile, load_cells
from broker.geo.cells.coverage import Coverage, coverage
from broker.geo.cells.people import People, load_people
from broker.geo.cells.warned import Warned
from broker.settings import Settings
from broker.store.engine.database import Database
from broker.store.roster import areas


class CellCoverage:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings = settings.coverage
        self._database = database
        self._loaded: tuple[CellsFile, People] | None = None
        self._turn = threading.Lock()

    @property
    def available(self) -> bool:
        return self._settings is not None

    def estimate(self, alert: Alert) -> Coverage:
        """Estimates the coverage of one alert, or raises InputError.

        It blocks, so call it in a thread. The files are read on first use.
        """
        if (own := self._settings) is None:
            raise InputError("Cell coverage needs `cells` and `population` under [coverage] in the settings.")
        with self._turn, self._database.reading() as connection:
            if self._loaded is None:
                load = partial(load_cells, range_km=own.range_km, masks=own.masks)
                self._loaded = CellsFile(own.cells, load), load_people(own.population)
            cells, people = self._loaded
            cells.refresh()

            def boundary(code: NamedValue) -> shapely.Geometry | None:
                rows = areas.boundaries_of(connection, [areas.fold_geocode(code.name, code.value)])
                return shapely.from_wkb(rows[0].wkb) if rows else None

            counties = areas.shapes_in_scheme(connection, own.counties) if own.counties else []
            warned = Warned(alert, boundary)
        shapes = [shapely.from_wkb(wkb) for wkb in counties]
        return coverage(cells.cells, people, warned, shares=own.shares, counties=shapes)
