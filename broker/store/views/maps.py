"""Reads what a map draws: the communities and the imported boundaries."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from broker.store.rows import all_of
from broker.store.tables.roster import BoundaryRow, boundary, community


class MapPoint(NamedTuple):
    """Holds a community as a map draws it."""

    id: int
    name: str
    latitude: float
    longitude: float


def communities(connection: sa.Connection) -> Sequence[MapPoint]:
    columns = (community.c.id, community.c.name, community.c.latitude, community.c.longitude)
    return all_of(
        MapPoint, connection.execute(sa.select(*columns).where(~community.c.retired).order_by(community.c.id))
    )


def boundaries(connection: sa.Connection) -> Sequence[BoundaryRow]:
    return all_of(BoundaryRow, connection.execute(sa.select(boundary).order_by(boundary.c.folded)))


def boundaries_size(connection: sa.Connection) -> tuple[int, ...]:
    """Measures the number and size of the boundaries, which tells of an import without reading them."""
    sizes = (sa.func.sum(sa.func.length(column)) for column in (boundary.c.wkb, boundary.c.name))
    return tuple(size or 0 for size in connection.execute(sa.select(sa.func.count(), *sizes)).one())
