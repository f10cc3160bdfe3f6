"""Reads and writes the roster: communities, their own geocodes, and their devices."""

import secrets
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from broker.store import key_values
from broker.store.engine.dialect import among
from broker.store.rows import all_of
from broker.store.tables.roster import CommunityRow, DeviceRow, GeocodeRow, community, device, geocode

Values = Mapping[str, Any]

# Joiners change how Sinhala or Persian letters are drawn, not the name, and keyboards differ over them.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\ufeff"))


class NamedCommunity(NamedTuple):
    """Holds a community that was found by its name."""

    id: int
    folded_name: str


def fold(name: str) -> str:
    """Gives a name as it is matched, whatever its letter case, spacing and Unicode form."""
    plain = unicodedata.normalize("NFD", name.translate(_INVISIBLE)).casefold()
    return " ".join(unicodedata.normalize("NFC", plain).split())


def positions(connection: sa.Connection) -> Iterator[tuple[int, float, float]]:
    """Gives each community's id, latitude and longitude, in order of id."""
    query = sa.select(community.c.id, community.c.latitude, community.c.longitude).where(~community.c.retired)
    for rows in connection.execute(query.order_by(community.c.id)).partitions(10_000):
        yield from ((row[0], row[1], row[2]) for row in rows)


def revision(connection: sa.Connection) -> bytes | None:
    """Returns a value that is new after every change to the roster."""
    return key_values.recall(connection, "roster", "revision")


def mark_changed(connection: sa.Connection) -> None:
    key_values.remember(connection, "roster", "revision", secrets.token_bytes(8))


def communities_named(connection: sa.Connection, names: Collection[str]) -> Sequence[NamedCommunity]:
    """Finds communities by name, with every namesake. `names` need not be folded."""
    named = among(community.c.folded_name, {fold(name) for name in names})
    query = sa.select(community.c.id, community.c.folded_name).where(named, ~community.c.retired)
    return all_of(NamedCommunity, connection.execute(query))


def all_communities(connection: sa.Connection) -> Sequence[CommunityRow]:
    """Lists every community, retired ones too, oldest first."""
    return all_of(CommunityRow, connection.execute(sa.select(community).order_by(community.c.id)))


def communities_with(connection: sa.Connection, ids: Collection[int]) -> Sequence[CommunityRow]:
    return all_of(CommunityRow, connection.execute(sa.select(community).where(among(community.c.id, ids))))


def devices_in(connection: sa.Connection, community_ids: Collection[int]) -> Sequence[DeviceRow]:
    """Lists the devices that these communities have now, by step."""
    query = sa.select(device).where(among(device.c.community_id, community_ids), ~device.c.retired)
    return all_of(DeviceRow, connection.execute(query.order_by(device.c.step, device.c.id)))


def all_devices(connection: sa.Connection) -> Sequence[DeviceRow]:
    """Lists every device, retired ones too, oldest first."""
    return all_of(DeviceRow, connection.execute(sa.select(device).order_by(device.c.id)))


def all_geocodes(connection: sa.Connection) -> Sequence[GeocodeRow]:
    return all_of(GeocodeRow, connection.execute(sa.select(geocode)))


def add_communities(connection: sa.Connection, rows: Sequence[Values]) -> list[int]:
    """Adds communities, and returns their ids in the order given."""
    if not rows:
        return []
    # Matched by what makes a community, since asking for the ids in order can cost a statement a row.
    key = (community.c.folded_name, community.c.latitude, community.c.longitude)
    added = connection.execute(community.insert().returning(community.c.id, *key), rows)
    ids = {tuple(row[1:]): row.id for row in added}
    return [ids[tuple(row[column.name] for column in key)] for row in rows]


def add_devices(connection: sa.Connection, rows: Sequence[Values]) -> None:
    if rows:
        connection.execute(device.insert(), rows)


def update_communities(connection: sa.Connection, by_id: Mapping[int, Values]) -> None:
    _update(connection, community, by_id)


def update_devices(connection: sa.Connection, by_id: Mapping[int, Values]) -> None:
    _update(connection, device, by_id)


def _update(connection: sa.Connection, table: sa.Table, by_id: Mapping[int, Values]) -> None:
    if by_id:
        rows = [{"row_id": row_id, **values} for row_id, values in by_id.items()]
        connection.execute(table.update().where(table.c.id == sa.bindparam("row_id")), rows)


def replace_geocodes(
    connection: sa.Connection, community_ids: Collection[int], rows: Sequence[Values]
) -> None:
    connection.execute(geocode.delete().where(among(geocode.c.community_id, community_ids)))
    if rows:
        connection.execute(geocode.insert(), rows)
