"""Moves a stopped hub from SQLite to PostgreSQL. Nothing is lost, so alerts in force simply go on."""

from contextlib import closing
from datetime import datetime

import sqlalchemy as sa

from broker.errors import InputError
from broker.store import key_values
from broker.store.engine import bulk
from broker.store.engine.database import Database
from broker.store.engine.nodes import place_as_hub
from broker.upkeep.replacing import replacing

_MOVED = ("hub", "moved at")


def move(url: str, to: str, now: datetime, *, force: bool = False) -> None:
    path = bulk.file_of(url)
    if path is None:
        raise InputError("this hub is on PostgreSQL already; move it on with tocsin backup and restore")
    if not to.startswith(("postgresql://", "postgres://")):
        raise InputError('URL must be like "postgresql://user@host/name"')
    with bulk.as_it_is(url) as connection:
        if damage := bulk.damage_in(connection):
            raise InputError(f"{path} is damaged: {damage}")
    # The write lock is held throughout, so that a roster import cannot slip in behind the copy.
    with closing(Database(url)) as database, place_as_hub(database.engine), database.writing() as connection:
        refuse_if_moved(connection)
        with replacing(to, now, force=force) as replace:
            replace(path)
        key_values.remember(connection, *_MOVED, f"{now:%Y-%m-%d %H:%M} UTC".encode())


def refuse_if_moved(connection: sa.Connection) -> None:
    """A hub started on what was left behind would send old warnings, and hear of no Cancel."""
    if moved := key_values.recall(connection, *_MOVED):
        raise InputError(
            f"hub.database: this hub was moved to PostgreSQL at {moved.decode()}; put that URL here"
        )


def forget_move(connection: sa.Connection) -> None:
    key_values.remember(connection, *_MOVED, None)
