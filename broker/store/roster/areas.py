"""Looks up geocodes: the communities that carry one, and the boundary that it stands for."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from broker.store.engine.dialect import among
from broker.store.roster.roster import Values, fold
from broker.store.rows import all_of
from broker.store.tables.roster import BoundaryRow, boundary, community, geocode


class CodedCommunity(NamedTuple):
    """Holds a folded geocode, and a community that has it."""

    folded: str
    community_id: int


class Outline(NamedTuple):
    """Holds a folded geocode, and its boundary with longitude first."""

    folded: str
    wkb: bytes


def fold_geocode(scheme: str, code: str) -> str:
    """Gives a geocode as it is matched.

    Leading zeros do not count: spreadsheets drop them and SAME adds one.
    """
    folded = fold(code)
    if folded.isdecimal():
        folded = folded.lstrip("0") or "0"
    return f"{fold(scheme)}={folded}"


def communities_with_codes(
    connection: sa.Connection, folded_codes: Collection[str]
) -> Sequence[CodedCommunity]:
    """Finds the communities that have any of these geocodes."""
    query = sa.select(geocode.c.folded, geocode.c.community_id).join(community)
    return all_of(
        CodedCommunity,
        connection.execute(query.where(among(geocode.c.folded, folded_codes), ~community.c.retired)),
    )


def boundaries_of(connection: sa.Connection, folded_codes: Collection[str]) -> Sequence[Outline]:
    """Finds the boundaries that these geocodes stand for."""
    query = sa.select(boundary.c.folded, boundary.c.wkb).where(among(boundary.c.folded, folded_codes))
    return all_of(Outline, connection.execute(query))


def put_boundaries(connection: sa.Connection, rows: Sequence[Values]) -> int:
    """Add or replace boundaries. Returns how many were not already stored just so."""
    query = sa.select(boundary).where(among(boundary.c.folded, [row["folded"] for row in rows]))
    stored = {row["folded"]: dict(row) for row in connection.execute(query).mappings()}
    changed = [row for row in rows if stored.get(row["folded"]) != row]
    if changed:
        connection.execute(
            boundary.delete().where(among(boundary.c.folded, [row["folded"] for row in changed]))
        )
        connection.execute(boundary.insert(), changed)
    return len(changed)


def shapes_in_scheme(connection: sa.Connection, scheme: str) -> list[bytes]:
    return [row.wkb for row in boundaries_in_scheme(connection, scheme)]


def boundaries_in_scheme(connection: sa.Connection, scheme: str) -> list[BoundaryRow]:
    """Lists a scheme's boundaries in order of folded code, which settles a tie for the nearest."""
    spellings = [one for one in _spellings(connection) if fold(one) == fold(scheme)]
    rows = all_of(
        BoundaryRow, connection.execute(sa.select(boundary).where(among(boundary.c.scheme, spellings)))
    )
    return sorted(rows, key=lambda row: row.folded)


def schemes(connection: sa.Connection) -> list[str]:
    """Names each scheme that has boundaries, once however it was spelt."""
    return list({fold(one): one for one in _spellings(connection)}.values())


def _spellings(connection: sa.Connection) -> list[str]:
    return sorted(connection.scalars(sa.select(boundary.c.scheme).distinct()))


def communities_in(connection: sa.Connection, scheme: str) -> list[int]:
    """Finds the communities to which the roster gives a code in this scheme."""
    in_scheme = geocode.c.folded.startswith(f"{fold(scheme)}=", autoescape=True)
    query = sa.select(geocode.c.community_id).join(community).where(in_scheme, ~community.c.retired)
    return list(connection.scalars(query))
