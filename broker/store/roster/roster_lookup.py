"""Reads parts of the roster: a page of it, or one community."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.rows import Query, all_of, first_of
from broker.store.tables.roster import CommunityRow, DeviceRow, community, device, geocode
from broker.store.views.board import matching


class CommunityWithAlly(CommunityRow):
    """Holds a community, with the name of its ally."""

    ally: str | None


def _in_use() -> Query:
    ally = community.alias()
    joined = community.outerjoin(ally, ally.c.id == community.c.ally_id)
    return sa.select(community, ally.c.name.label("ally")).select_from(joined).where(~community.c.retired)


def count(connection: sa.Connection, words: str = "") -> int:
    query = sa.select(sa.func.count()).select_from(community).where(~community.c.retired)
    return connection.execute(query.where(matching(words)) if words else query).scalar_one()


def count_devices(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.count()).where(~device.c.retired)).scalar_one()


def by_name(connection: sa.Connection, words: str, skip: int, limit: int) -> Sequence[CommunityWithAlly]:
    query = _in_use().where(matching(words)) if words else _in_use()
    order = (community.c.folded_name, community.c.id)
    return all_of(CommunityWithAlly, connection.execute(query.order_by(*order).offset(skip).limit(limit)))


def by_id(connection: sa.Connection, community_id: int) -> CommunityWithAlly | None:
    return first_of(CommunityWithAlly, connection.execute(_in_use().where(community.c.id == community_id)))


def allied_to(connection: sa.Connection, community_id: int) -> Sequence[CommunityWithAlly]:
    """Lists the communities that have this one as their ally."""
    return all_of(CommunityWithAlly, connection.execute(_in_use().where(community.c.ally_id == community_id)))


def devices_of(connection: sa.Connection, community_ids: Collection[int]) -> Sequence[DeviceRow]:
    """Lists these communities' devices, retired ones too, in the order in which they are tried."""
    query = sa.select(device).where(among(device.c.community_id, community_ids))
    return all_of(DeviceRow, connection.execute(query.order_by(device.c.step, device.c.id)))


def geocodes_of(connection: sa.Connection, community_id: int) -> frozenset[tuple[str, str]]:
    rows = connection.execute(sa.select(geocode).where(geocode.c.community_id == community_id))
    return frozenset((row.scheme, row.code) for row in rows)


def other_holders(connection: sa.Connection, community_id: int, channel: str, address: str) -> Sequence[str]:
    """Returns the names of the other communities that have this device."""
    same = (device.c.channel == channel, device.c.address == address, ~device.c.retired)
    query = sa.select(community.c.name).select_from(device.join(community))
    return connection.scalars(query.where(*same, community.c.id != community_id)).all()
