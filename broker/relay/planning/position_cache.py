"""Keeps in memory the position of every community, and where it lies in each scheme of geocodes."""

import threading
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import shapely
import sqlalchemy as sa
from numpy.typing import NDArray

from broker.geo.nearest import nearest_boundaries
from broker.relay.rules.targeting import Ids
from broker.store.roster import areas, roster


@dataclass(frozen=True)
class Scheme:
    """Holds what a scheme of geocodes tells of each community of `Places`."""

    name: str  # folded, like the codes
    outlined: dict[str, int]  # the codes that have a boundary, each with its number
    nearest: NDArray[np.intp]  # for a community in no boundary, the number of the one it belongs to, or -1
    known: NDArray[np.bool_]  # it has a code in the roster, or a boundary that it belongs to

    def nearest_to(self, codes: set[str]) -> NDArray[np.bool_]:
        return np.isin(self.nearest, [self.outlined[code] for code in codes & self.outlined.keys()])

    def tells(self, codes: set[str]) -> NDArray[np.bool_]:
        """Says for each community whether the hub can tell if it is in the area of these codes."""
        own = {code for code in codes if code.startswith(f"{self.name}=")}
        return self.known | (own <= self.outlined.keys())


@dataclass(frozen=True)
class Places:
    """Holds every community's position, in order of id."""

    revision: bytes | None
    ids: Ids
    latitudes: NDArray[np.float64]
    longitudes: NDArray[np.float64]
    schemes: dict[str, Scheme] = field(default_factory=dict)  # those that have been asked for


class PositionCache:
    """Keeps the roster's positions in memory, since reading 100,000 would hold up an alert's first send."""

    def __init__(self) -> None:
        self._places: Places | None = None
        self._read_ahead: Places | None = None
        self._reading = threading.Lock()

    def places(self, connection: sa.Connection) -> Places:
        revision = roster.revision(connection)
        with self._reading:
            if self._places is None or self._places.revision != revision:
                table = np.fromiter(chain.from_iterable(roster.positions(connection)), np.float64).reshape(
                    -1, 3
                )
                self._places = Places(
                    revision, table[:, 0].astype(np.int64), table[:, 1].copy(), table[:, 2].copy()
                )
            return self._places

    def scheme(self, connection: sa.Connection, places: Places, name: str) -> Scheme | None:
        """Returns a scheme of geocodes, or None if it has no boundary and no code in the roster."""
        name = roster.fold(name)
        if name not in places.schemes:
            outlines, coded = (
                areas.boundaries_in_scheme(connection, name),
                areas.communities_in(connection, name),
            )
            if not (outlines or coded):
                return None
            shapes = [shapely.from_wkb(row.wkb) for row in outlines]
            inside, nearest = nearest_boundaries(shapes, places.latitudes, places.longitudes)
            numbers = {row.folded: number for number, row in enumerate(outlines)}
            known = inside | (nearest >= 0) | np.isin(places.ids, coded)
            places.schemes[name] = Scheme(name, numbers, nearest, known)
        return places.schemes[name]

    def read_ahead(self, connection: sa.Connection) -> None:
        """Reads a changed roster, and places it in every boundary, so that no alert has to wait for that."""
        places = self.places(connection)
        if places is not self._read_ahead:
            for name in areas.schemes(connection):
                self.scheme(connection, places, name)
            self._read_ahead = places
