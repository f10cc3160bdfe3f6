"""Holds what differs between SQLite and PostgreSQL in working on a whole database."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from broker.errors import InputError
from broker.store.engine.dialect import begin_reading, first_line, is_shared, make_engine
from broker.store.tables import every_table

_SQLITE = "sqlite:///"
_ROWS_AT_A_TIME = 200  # an alert's original may be megabytes
_GOODBYE_SECONDS = 2.0  # the server lists a session for a moment after it is closed

# A node's locks show it whatever its role; one that is only starting has none yet.
_OTHER_SESSIONS = """
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid()
      AND (usename = session_user AND backend_type = 'client backend'
           OR pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory'))
"""


def url_of(path: Path) -> str:
    return f"{_SQLITE}{path}"


def file_of(url: str) -> Path | None:
    """Returns the path of a SQLite database, or None for a database on a server."""
    return Path(url.removeprefix(_SQLITE)) if url.startswith(_SQLITE) else None


@contextmanager
def as_it_is(url: str) -> Iterator[sa.Connection]:
    """Opens one consistent view of a database, which is neither made nor migrated. Raises InputError."""
    if (path := file_of(url)) and not path.exists():
        raise InputError(f"hub.database: there is no {path}; a hub makes it when it first starts")
    engine = make_engine(url)
    try:
        with engine.begin() as connection:
            begin_reading(connection)
            yield connection
    except sa.exc.DBAPIError as error:
        raise InputError(f"{engine.url.database}: {first_line(error)}") from None
    finally:
        engine.dispose()


def server_time(connection: sa.Connection) -> datetime | None:
    """Returns the database's own time, or None where it has no clock of its own."""
    return connection.scalar(sa.select(sa.func.clock_timestamp())) if is_shared(connection.engine) else None


def size_of(connection: sa.Connection) -> int:
    if is_shared(connection.engine):
        return int(connection.exec_driver_sql("SELECT pg_database_size(current_database())").scalar_one())
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(connection.exec_driver_sql(query).scalar_one())


def damage_in(connection: sa.Connection) -> str | None:
    """Describes the first fault in an SQLite file's structure. PostgreSQL checks its own as it reads."""
    if is_shared(connection.engine):
        return None
    if (verdict := connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar_one()) != "ok":
        return " ".join(verdict.split())
    orphan = connection.exec_driver_sql("PRAGMA foreign_key_check").first()
    return f"a row of {orphan[0]} refers to a missing {orphan[2]}" if orphan else None


def has_company(connection: sa.Connection) -> bool:
    """Says whether a node, or another of the hub's commands, is connected to this PostgreSQL database."""
    end = time.monotonic() + _GOODBYE_SECONDS
    while connection.exec_driver_sql(_OTHER_SESSIONS).scalar_one():
        if time.monotonic() > end:
            return True
        time.sleep(_GOODBYE_SECONDS / 20)
        connection.exec_driver_sql("SELECT pg_stat_clear_snapshot()")
    return False


def filled_tables(connection: sa.Connection) -> set[str]:
    present = set(sa.inspect(connection).get_table_names())
    return {
        name
        for name, table in every_table().tables.items()
        if name in present and connection.scalar(sa.select(sa.exists().select_from(table)))
    }


def copy_tables(source: sa.Connection, target: sa.Connection) -> None:
    """Copies every table from one kind of database to the other, in place of whatever rows `target` has.

    The tables are those of the SQLite side, so that an older format is copied as it is and a server's
    other tables are left alone.
    """
    to_server = is_shared(target.engine)
    found = sa.MetaData()
    found.reflect(source if to_server else target, only=lambda name, _: name != "alembic_version")
    tables = found.sorted_tables
    if to_server:
        names = map(target.dialect.identifier_preparer.format_table, tables)
        target.exec_driver_sql(f"TRUNCATE {', '.join(names)}")
    else:
        target.exec_driver_sql("PRAGMA defer_foreign_keys = ON")  # an ally may come after its community
        for table in reversed(tables):
            target.execute(table.delete())
    for table in tables:
        # As the driver has them, so that no value is changed on the way.
        columns = (
            sa.cast(sa.column(c.name), sa.Text) if isinstance(c.type, sa.JSON) else sa.column(c.name)
            for c in table.c
        )
        query = sa.select(*columns).select_from(table).execution_options(yield_per=_ROWS_AT_A_TIME)
        with source.execute(query) as rows:
            (_load_server if to_server else _load_file)(target, table, rows.partitions())
        had, has = (side.scalar(sa.select(sa.func.count()).select_from(table)) for side in (source, target))
        if had != has:
            raise InputError(f"of the {had} rows of {table.name}, {has} were copied; the copy was given up")


_Batches = Iterable[Sequence[Sequence[Any]]]


def _load_file(connection: sa.Connection, table: sa.Table, batches: _Batches) -> None:
    statement = str(table.insert().compile(connection))
    for batch in batches:
        connection.exec_driver_sql(statement, [tuple(row) for row in batch])


def _load_server(connection: sa.Connection, table: sa.Table, batches: _Batches) -> None:
    import psycopg

    names = connection.dialect.identifier_preparer
    quoted, columns = names.format_table(table), ", ".join(map(names.format_column, table.c))
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(f"COPY {quoted} ({columns}) FROM STDIN") as copy:
            for batch in batches:
                for row in batch:
                    copy.write_row(row)
    except psycopg.Error as error:
        raise InputError(f"PostgreSQL did not take the rows of {table.name}: {first_line(error)}") from None
    for column in table.primary_key:
        if sequence := connection.scalar(sa.select(sa.func.pg_get_serial_sequence(quoted, column.name))):
            last = connection.scalar(sa.select(sa.func.max(column))) or 0
            # Unlike setval, this is undone with the transaction.
            connection.exec_driver_sql(f"ALTER SEQUENCE {sequence} RESTART WITH {last + 1}")
