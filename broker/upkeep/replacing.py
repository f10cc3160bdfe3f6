"""Puts an SQLite database in the place of a hub's own, whole or not at all."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path

import sqlalchemy as sa

from broker.errors import InputError
from broker.store.engine import bulk
from broker.store.engine.dialect import changing_tables, first_line, make_engine
from broker.store.engine.nodes import place_as_hub
from broker.store.engine.schema import migrate, revisions
from broker.upkeep.backup_file import put_in_place

# A hub fills these merely by being started.
_OF_AN_EMPTY_HUB = {"memory", "event", "source", "source_entry", "source_item", "source_reference"}

# Takes the new database's file. Gives where the old one is kept, if it is.
Replace = Callable[[Path], Path | None]


@contextmanager
def replacing(url: str, now: datetime, *, force: bool) -> Iterator[Replace]:
    """Refuses a hub that is running, and without `force` one that is not empty. None can start meanwhile."""
    if path := bulk.file_of(url):
        with place_as_hub(make_engine(url)):
            if not force:
                _refuse_unless_file_is_empty(url)
            yield partial(_replace_file, path.resolve(), now)
        return
    engine = make_engine(url)
    name = engine.url.database
    try:
        # The migration shares the copy's transaction, so that a refusal leaves an older database as it was.
        with changing_tables(engine) as connection:
            if bulk.has_company(connection):
                raise InputError(f"a hub or another program is using {name}; stop every node first")
            if not force:
                _refuse_unless_empty(bulk.filled_tables(connection))
            migrate(connection, revisions()[-1])
            yield partial(_replace_rows, connection)
    except sa.exc.DBAPIError as error:
        raise InputError(f"{name}: {first_line(error)}") from None
    finally:
        engine.dispose()


def _refuse_unless_file_is_empty(url: str) -> None:
    try:
        with bulk.as_it_is(url) as connection:
            filled = bulk.filled_tables(connection)
    except InputError as error:
        raise InputError(f"{error}; give --force to replace it") from None
    _refuse_unless_empty(filled)


def _refuse_unless_empty(filled: set[str]) -> None:
    if held := sorted(filled - _OF_AN_EMPTY_HUB):
        raise InputError(f"the database is not empty ({', '.join(held)}); give --force to replace all of it")


def _replace_file(path: Path, now: datetime, new: Path) -> Path | None:
    """The old file is not opened, since it may be damaged. Its journal must never meet the new one."""
    kept = path.with_name(f"{path.name}.replaced-{now:%Y%m%dT%H%M%S.%f}") if path.stat().st_size else None
    for suffix in ("-shm", "-wal", ""):
        old = Path(f"{path}{suffix}")
        if kept and old.exists():
            old.rename(f"{kept}{suffix}")
        old.unlink(missing_ok=True)
    put_in_place(new, path)
    return kept


def _replace_rows(connection: sa.Connection, new: Path) -> None:
    with bulk.as_it_is(bulk.url_of(new)) as source:
        bulk.copy_tables(source, connection)
