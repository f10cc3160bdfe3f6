"""Stores each source's health, and the entries that have been seen in its feed."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from broker.store.engine.dialect import among, insert_new
from broker.store.rows import all_of, one_of, storable
from broker.store.tables.sources import EntryRow, SourceRow, entry, source


class SourceHealth(NamedTuple):
    """Says whether a source works, and why not."""

    name: str
    healthy: bool
    detail: str


class UnreadEntry(EntryRow):
    """Holds an entry of a feed whose link has yet to be fetched."""

    link: str


def health(connection: sa.Connection) -> Sequence[SourceHealth]:
    """Lists the health of every source."""
    query = sa.select(source.c.name, source.c.healthy, source.c.detail)
    return all_of(SourceHealth, connection.execute(query.order_by(source.c.name)))


def listed(connection: sa.Connection) -> Sequence[SourceRow]:
    return all_of(SourceRow, connection.execute(sa.select(source).order_by(source.c.name)))


def named(connection: sa.Connection, name: str) -> SourceRow:
    return one_of(SourceRow, connection.execute(sa.select(source).where(source.c.name == name)))


def change(connection: sa.Connection, name: str, /, **values: Any) -> None:
    connection.execute(source.update().where(source.c.name == name), values)


def enrol(connection: sa.Connection, now: datetime, digests: Mapping[str, str]) -> None:
    """Keep just these sources. One whose settings have changed starts afresh, so its feed is read again."""
    known = {row.name: row.settings for row in listed(connection)}
    stale = [name for name, digest in known.items() if digests.get(name) != digest]
    connection.execute(source.delete().where(among(source.c.name, stale)))
    connection.execute(entry.delete().where(among(entry.c.source, stale)))
    fresh = {"healthy": True, "detail": "", "failures": 0, "watched_since": now, "validators": {}}
    for name, digest in digests.items():
        connection.execute(insert_new(connection, source), fresh | {"name": name, "settings": digest})


def seen(connection: sa.Connection, name: str) -> set[str]:
    return set(connection.scalars(sa.select(entry.c.digest).where(entry.c.source == name)))


def note_feed(
    connection: sa.Connection,
    now: datetime,
    name: str,
    links: Mapping[str, str | None],
    validators: Mapping[str, str],
) -> None:
    """Records one reading of a feed.

    `links` is all that the feed now lists, by digest. An unread entry is kept even after it has left.
    """
    gone = seen(connection, name) - links.keys()
    is_read = (entry.c.source == name) & entry.c.link.is_(None)
    connection.execute(entry.delete().where(is_read, among(entry.c.digest, gone)))
    usual = {"source": name, "tries": 0, "seen_at": now, "due_at": now}
    rows = [usual | {"digest": d, "link": link, "position": n} for n, (d, link) in enumerate(links.items())]
    if rows:
        connection.execute(insert_new(connection, entry), rows)
    change(connection, name, validators=dict(validators))


def note_read(
    connection: sa.Connection,
    now: datetime,
    name: str,
    faults: Mapping[str, str | None],
    validators: Mapping[str, str],
) -> None:
    """Records the entries of a reading that have no link, each with its fault if it held no CAP either."""
    usual = {"source": name, "link": None, "position": 0, "tries": 0, "seen_at": now, "due_at": now}
    rows = [usual | {"digest": d, "fault": fault and storable(fault)} for d, fault in faults.items()]
    if rows:
        connection.execute(insert_new(connection, entry), rows)
    change(connection, name, validators=dict(validators))


def faults(connection: sa.Connection, name: str) -> Sequence[str | None]:
    """Gives for each of a feed's entries the reason why it led to no CAP, or None."""
    query = sa.select(entry.c.fault).where(entry.c.source == name).order_by(entry.c.position, entry.c.digest)
    return connection.scalars(query).all()


def unread(connection: sa.Connection, name: str) -> Sequence[UnreadEntry]:
    """Lists the entries that have yet to be fetched: the newest first, and those that keep failing last."""
    query = sa.select(entry).where(entry.c.source == name, entry.c.link.is_not(None))
    return all_of(
        UnreadEntry,
        connection.execute(query.order_by(entry.c.tries, entry.c.seen_at.desc(), entry.c.position)),
    )


def change_entries(connection: sa.Connection, name: str, digests: Collection[str], /, **values: Any) -> None:
    connection.execute(entry.update().where(entry.c.source == name, among(entry.c.digest, digests)), values)
