"""Keeps the position of every community in memory."""

import threading
from dataclasses import dataclass
from itertools import chain

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from broker.relay.rules.targeting import Ids
from broker.store.roster import roster


@dataclass(frozen=True)
class Places:
    """Holds every community's position, in order of id."""

    revision: bytes | None
    ids: Ids
    latitudes: NDArray[np.float64]
    longitudes: NDArray[np.float64]


class PositionCache:
    """Keeps the roster's positions in memory, since reading 100,000 would hold up an alert's first send."""

    def __init__(self) -> None:
        self._places: Places | None = None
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
