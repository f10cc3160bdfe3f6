"""Holds everything that differs between SQLite and PostgreSQL in connecting, locking and SQL."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from broker.errors import InputError
from broker.store.rows import Which

_BUSY_SECONDS = 60  # how long a write waits for another process, such as a large roster import
_MIGRATION_SECONDS = 3600  # how long a migration waits for the same one in another process
_WRITE_LOCK = 0x746F6373  # "tocs"

# A node that freezes must not keep its locks. Past this, the server ends its session.
FROZEN_SECONDS = 8

# A fan-out fills a table in a second, long before the planner's statistics know of it. Every query
# here has an index, so the planner is told to trust those instead.
_POSTGRES_OPTIONS = "-c jit=off -c enable_seqscan=off -c enable_bitmapscan=off -c enable_mergejoin=off"
POSTGRES_SOCKET = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 1,
}


def make_engine(url: str) -> sa.Engine:
    if url.startswith("sqlite:///"):
        return _sqlite_engine(Path(url.removeprefix("sqlite:///")))
    if url.startswith(("postgresql://", "postgres://")):
        return _postgres_engine(url)
    raise InputError('hub.database must be like "sqlite:///tocsin.db" or "postgresql://user@host/name"')


def is_shared(engine: sa.Engine) -> bool:
    """Says whether several nodes may run on this database."""
    return engine.dialect.name == "postgresql"


def _sqlite_engine(path: Path) -> sa.Engine:
    try:
        # Made here so that only its owner can read it: it holds the hub's key and guardians' numbers.
        if not path.exists():
            path.touch(0o600)
    except OSError as error:
        raise InputError(f"hub.database: {path} cannot be made: {error.strerror}") from None
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)),
        connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None},
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, record: Any) -> None:
        for pragma in (
            "journal_mode = WAL",
            "synchronous = FULL",
            "foreign_keys = ON",
            "cache_size = -32768",
            "wal_autocheckpoint = 4000",  # pages; a fan-out writes the same ones again and again
        ):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres_engine(url: str) -> sa.Engine:
    """Connects to PostgreSQL. libpq reads the URL itself, so it may list several hosts for failover."""
    try:
        import psycopg
    except ImportError:
        raise InputError(
            "PostgreSQL needs an extra; in Tocsin's checkout, run: pip install '.[postgres]'"
        ) from None
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.ProgrammingError:
        raise InputError("hub.database is not a PostgreSQL URL that libpq can read") from None
    options = f"{_POSTGRES_OPTIONS} {given.get('options', '')}"
    arguments = POSTGRES_SOCKET | {"target_session_attrs": "read-write"} | given | {"options": options}
    return sa.create_engine(
        sa.URL.create("postgresql+psycopg", database=str(given.get("dbname", ""))),
        connect_args=arguments | {"client_encoding": "utf8", "prepare_threshold": None},
        hide_parameters=True,
        pool_pre_ping=True,
    )


def begin_reading(connection: sa.Connection) -> None:
    shared = is_shared(connection.engine)
    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ" if shared else "BEGIN")


def begin_writing(connection: sa.Connection, *, alone: bool, brisk: bool, writer: str) -> None:
    """Takes the write lock.

    Writers take turns, as SQLite makes them, so that the relay's rules need no thought of races.

    On PostgreSQL those that are not `alone` run side by side: they only lease and end deliveries, and
    row locks keep them apart. A `brisk` one is never idle for long unless its node has frozen.
    `writer` names the session, so that other nodes can tell whose it is.
    """
    if not is_shared(connection.engine):
        # The lock is taken first, since SQLite will not wait to upgrade a reader's.
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        return
    lock = "pg_advisory_xact_lock" if alone else "pg_advisory_xact_lock_shared"
    limit = f"set_config('idle_in_transaction_session_timeout', '{FROZEN_SECONDS * brisk}s', true)"
    name = "set_config('application_name', %s, true)"
    connection.exec_driver_sql(f"SELECT {limit}, {name}, {lock}({_WRITE_LOCK})", (writer,))


@contextmanager
def changing_tables(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Open one transaction, alone, in which tables can be rebuilt. On SQLite its foreign keys are off.

    SQLite rebuilds a table by dropping it, which foreign keys forbid, and they cannot be switched inside a
    transaction: see "Making Other Kinds Of Table Schema Changes" in its manual of ALTER TABLE.
    """
    with engine.connect() as connection, connection.begin():
        if not is_shared(engine):
            # This connection is closed and not pooled, however it ends. Every other has its foreign keys on.
            connection.detach()
            connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {_MIGRATION_SECONDS * 1000}")
        begin_writing(connection, alone=True, brisk=False, writer="tocsin")
        yield connection


def first_line(error: Exception) -> str:
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


class _Values(sa.TypeDecorator[Collection[int] | Collection[str]]):
    impl = sa.String
    cache_ok = True

    def process_bind_param(self, value: Collection[int] | Collection[str] | None, dialect: sa.Dialect) -> str:
        listed = json.dumps(list(value or ()), ensure_ascii=False)
        # PostgreSQL's array literal quotes as JSON does, for all text that holds no control character.
        return f"{{{listed[1:-1]}}}" if dialect.name == "postgresql" else listed


class _Texts(sa.FunctionElement[Any]):
    inherit_cache = True
    item = "text"


class _Numbers(_Texts):
    inherit_cache = True
    item = "bigint"


@compiles(_Texts, "sqlite")
def _listed_in_sqlite(element: _Texts, compiler: SQLCompiler, **options: Any) -> str:
    return f"(SELECT value FROM json_each({compiler.process(element.clauses, **options)}))"


@compiles(_Texts, "postgresql")
def _listed_in_postgres(element: _Texts, compiler: SQLCompiler, **options: Any) -> str:
    return f"(SELECT unnest(CAST({compiler.process(element.clauses, **options)} AS {element.item}[])))"


_VALUES = _Values()


def _among(column: sa.ColumnElement[Any], values: sa.BindParameter[Any]) -> Which:
    return column.bool_op("IN")((_Numbers if isinstance(column.type, sa.Integer) else _Texts)(values))


def among(column: sa.ColumnElement[Any], values: Collection[int] | Collection[str]) -> Which:
    """Builds `column IN values` with one parameter, so that any number of values makes the same statement."""
    return _among(column, sa.bindparam(None, values, _VALUES))


def among_parameter(column: sa.ColumnElement[Any], name: str) -> Which:
    """Does as `among` does, for a statement that is built once and given its values later."""
    return _among(column, sa.bindparam(name, type_=_VALUES))


def columns_of(name: str, kinds: Sequence[type[int | str]], *, shared: bool) -> list[sa.ColumnElement[Any]]:
    """Selects the columns of rows that are given as one JSON parameter.

    Row by row, they would cost twice as much.
    """
    listed = sa.bindparam(name, type_=sa.String)
    cells: list[sa.ColumnElement[Any]]
    if shared:
        row = sa.func.json_array_elements(sa.cast(listed, postgresql.JSON)).table_valued("value").c.value
        cells = [row.op("->>")(sa.literal_column(str(n))) for n in range(len(kinds))]
    else:
        row = sa.func.json_each(listed).table_valued("value").c.value
        cells = [sa.func.json_extract(row, sa.literal_column(f"'$[{n}]'")) for n in range(len(kinds))]
    return [
        sa.cast(cell, sa.BigInteger if kind is int else sa.String)
        for cell, kind in zip(cells, kinds, strict=True)
    ]


def insert_new(connection: sa.Connection, table: sa.Table) -> sa.Insert:
    """Builds an INSERT that passes over rows which are there already."""
    if is_shared(connection.engine):
        return postgresql.insert(table).on_conflict_do_nothing()
    return sqlite.insert(table).on_conflict_do_nothing()
