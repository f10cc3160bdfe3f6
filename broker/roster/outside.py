"""Names the communities that lie in no boundary of a scheme (rule 13)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
import sqlalchemy as sa

from broker.geo.nearest import NEAREST_METRES, measure_to_boundaries
from broker.roster.model import Community
from broker.store.roster import areas


@dataclass(frozen=True)
class Outside:
    """Holds a community that is in no boundary, and the nearest one if it belongs to that."""

    community: str
    latitude: float
    longitude: float
    scheme: str
    code: str | None = None
    name: str | None = None
    metres: int | None = None

    def __str__(self) -> str:
        lies = f'"{self.community}" at {self.latitude}, {self.longitude} lies in no boundary of {self.scheme}'
        if self.code is None:
            return f"{lies}, nor within {NEAREST_METRES / 1000:g} km of one; only its own geocodes can match"
        named = f" ({self.name})" if self.name else ""
        return f"{lies}, and belongs to the nearest: {self.code}{named}, {self.metres} m away"


def outside_of(
    connection: sa.Connection, scheme: str, communities: Sequence[Community]
) -> Iterator[tuple[Community, Outside]]:
    """Checks communities against all of a scheme's stored boundaries. Those near one come first."""
    rows = areas.boundaries_in_scheme(connection, scheme)
    inside, nearest, metres = measure_to_boundaries(
        [shapely.from_wkb(row.wkb) for row in rows],
        [community.latitude for community in communities],
        [community.longitude for community in communities],
    )
    for index in [*np.flatnonzero(nearest >= 0).tolist(), *np.flatnonzero(~inside & (nearest < 0)).tolist()]:
        community = communities[index]
        facts = community.name, community.latitude, community.longitude, scheme
        if nearest[index] < 0:
            yield community, Outside(*facts)
        else:
            row = rows[int(nearest[index])]
            yield community, Outside(*facts, row.code, row.name, max(1, round(float(metres[index]))))


def boundary_notes(
    connection: sa.Connection, communities: Sequence[Community]
) -> list[tuple[int | None, str]]:
    """Gives a row and a note for each community that lies outside, for each scheme that has boundaries."""
    found = [one for name in areas.schemes(connection) for one in outside_of(connection, name, communities)]
    found.sort(key=lambda one: one[1].code is None)
    return [(community.row, str(outside)) for community, outside in found]
