"""Everything that differs between databases, in one place."""

import fcntl
import json
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from broker.errors import InputError
from broker.store.rows import Which

_BUSY_SECONDS = 60  # how long a write waits for another process, such as a large roster import


def make_engine(url: str) -> sa.Engine:
    if not url.startswith("sqlite:///"):
        raise InputError('hub.database must be an SQLite file, such as "sqlite:///tocsin.db"')
    path = Path(url.removeprefix("sqlite:///"))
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
        ):
            connection.execute(f"PRAGMA {pragma}")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # A writer takes its lock first, since SQLite will not wait to upgrade a reader's.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


@contextmanager
def sole_hub(engine: sa.Engine) -> Iterator[None]:
    """Hold the lock that makes this the database's only hub. It ends with the process, however that ends."""
    descriptor = _lock(engine, fcntl.LOCK_EX)
    if descriptor is None:
        raise InputError(f"another hub is already running on {engine.url.database}")
    try:
        yield
    finally:
        os.close(descriptor)


def _lock(engine: sa.Engine, kind: int) -> int | None:
    descriptor = os.open(f"{engine.url.database}.lock", os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor


class _Values(sa.TypeDecorator[Collection[int] | Collection[str]]):
    impl = sa.String
    cache_ok = True

    def process_bind_param(self, value: Collection[int] | Collection[str] | None, dialect: sa.Dialect) -> str:
        return json.dumps(list(value or ()))


class _Listed(sa.FunctionElement[Any]):
    inherit_cache = True


@compiles(_Listed, "sqlite")
def _listed_in_sqlite(element: _Listed, compiler: SQLCompiler, **options: Any) -> str:
    return f"(SELECT value FROM json_each({compiler.process(element.clauses, **options)}))"


_VALUES = _Values()


def among(column: sa.ColumnElement[Any], values: Collection[int] | Collection[str]) -> Which:
    """`column IN values` with one parameter, so that any number of values makes the same statement."""
    return column.bool_op("IN")(_Listed(sa.bindparam(None, values, _VALUES)))


def among_parameter(column: sa.ColumnElement[Any], name: str) -> Which:
    """The same, for a statement that is built once and given its values later."""
    return column.bool_op("IN")(_Listed(sa.bindparam(name, type_=_VALUES)))


def insert_new(table: sa.Table) -> sa.Insert:
    """An INSERT that passes over rows which are there already."""
    return sqlite.insert(table).on_conflict_do_nothing()
