"""What a map draws: the communities and the imported boundaries."""

from collections.abc import Sequence

import sqlalchemy as sa

from broker.store.rows import Row
from broker.store.tables.roster import boundary, community


def communities(connection: sa.Connection) -> Sequence[Row]:
    columns = (community.c.id, community.c.name, community.c.latitude, community.c.longitude)
    return connection.execute(sa.select(*columns).where(~community.c.retired).order_by(community.c.id)).all()


def boundaries(connection: sa.Connection) -> Sequence[Row]:
    return connection.execute(sa.select(boundary).order_by(boundary.c.folded)).all()


def boundaries_size(connection: sa.Connection) -> tuple[int, ...]:
    """How many there are and how large, which tells of an import without reading them."""
    sizes = (sa.func.sum(sa.func.length(column)) for column in (boundary.c.wkb, boundary.c.name))
    return tuple(size or 0 for size in connection.execute(sa.select(sa.func.count(), *sizes)).one())
