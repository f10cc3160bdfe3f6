"""Writes one consistent copy of a hub's database, while the hub runs."""

import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from broker.errors import InputError
from broker.store.engine import bulk
from broker.store.engine.dialect import changing_tables, first_line, is_shared, make_engine
from broker.store.engine.schema import migrate, revision_of, revisions
from broker.upkeep.backup_file import put_in_place, scratch_file, seal


def back_up(url: str, path: Path, now: datetime, *, replace: bool = False) -> None:
    """The database is only read, so an older one can be backed up before a new program migrates it."""
    own = bulk.file_of(url)
    if own and str(path.resolve()).removeprefix(str(own.resolve())) in ("", "-wal", "-shm", ".lock"):
        raise InputError(f"{path} is part of the hub's own database; choose another name")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file; give a name such as tocsin.backup")
    if path.exists() and not replace:
        raise InputError(f"{path} exists already; choose another name, or give --force to replace it")
    with scratch_file(path) as scratch:
        with bulk.as_it_is(url) as source:
            revision = revision_of(source)
            if revision is None:
                raise InputError("hub.database holds no hub yet, so there is nothing to back up")
            if revision not in revisions():
                raise InputError(f"hub.database is in format {revision}; back it up with that newer Tocsin")
            if is_shared(source.engine):
                _copy_rows(source, revision, scratch)
            else:
                _copy_pages(source, scratch)
        with bulk.as_it_is(bulk.url_of(scratch)) as copy:
            if damage := bulk.damage_in(copy):
                raise InputError(f"{path} was not written, since the copy failed its check: {damage}")
        seal(scratch, now)
        put_in_place(scratch, path)


def _copy_pages(source: sa.Connection, scratch: Path) -> None:
    driver: Any = source.connection.driver_connection
    with closing(sqlite3.connect(scratch)) as copy:
        driver.backup(copy)


def _copy_rows(source: sa.Connection, revision: str, scratch: Path) -> None:
    engine = make_engine(bulk.url_of(scratch))
    try:
        with changing_tables(engine) as copy:
            migrate(copy, revision, "the backup")
            bulk.copy_tables(source, copy)
    except sa.exc.DBAPIError as error:
        raise InputError(f"the backup was not written: {first_line(error)}") from None
    finally:
        engine.dispose()
