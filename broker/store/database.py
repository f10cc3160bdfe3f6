"""Runs units of work on the database without blocking the event loop, several to a commit."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa

from broker.errors import InputError
from broker.store.dialect import make_engine
from broker.store.schema import upgrade

P = ParamSpec("P")
T = TypeVar("T")

_Unit = Callable[[sa.Connection], Any]
_READERS = 4


class Database:
    """A unit of work is a plain function whose first argument is a connection."""

    def __init__(self, url: str) -> None:
        """Makes the database on first use, and migrates an older one."""
        self.engine = make_engine(url)
        self._writes = self.engine.execution_options(writes=True)
        try:
            upgrade(self.engine, self._writes)
        except sa.exc.DatabaseError as error:
            raise InputError(f"hub.database: {self.engine.url.database}: {error.orig}") from None
        self.fault: str | None = None  # why the last write failed, if the database was to blame
        self._writer = ThreadPoolExecutor(1, "tocsin-writer")
        self._readers = ThreadPoolExecutor(_READERS, "tocsin-reader")
        self._waiting: list[tuple[_Unit, asyncio.Future[Any]]] = []
        self._committing: asyncio.Task[None] | None = None

    def close(self) -> None:
        self._writer.shutdown()
        self._readers.shutdown()
        self.engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent view, for code that may block."""
        with self.engine.begin() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction, for code that may block."""
        with self._writes.begin() as connection:
            yield connection

    async def read(
        self, unit: Callable[Concatenate[sa.Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        def run() -> T:
            with self.reading() as connection:
                return unit(connection, *args, **kwargs)

        return await asyncio.get_running_loop().run_in_executor(self._readers, run)

    async def write(
        self, unit: Callable[Concatenate[sa.Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Returns once the unit is on disk. Units run in the order given, even if the caller is cancelled.

        A unit may be run a second time after a rollback, so it must change nothing but the database.
        """
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append((lambda connection: unit(connection, *args, **kwargs), done))
        if self._committing is None:
            self._committing = asyncio.create_task(self._commit_waiting())
        return await done

    async def _commit_waiting(self) -> None:
        try:
            while self._waiting:
                group, self._waiting = self._waiting, []
                work = partial(self._commit, [unit for unit, _ in group])
                results = await asyncio.get_running_loop().run_in_executor(self._writer, work)
                for (_, done), result in zip(group, results, strict=True):
                    if done.cancelled():
                        continue
                    if isinstance(result, Exception):
                        done.set_exception(result)
                    else:
                        done.set_result(result)
        finally:
            self._committing = None

    def _commit(self, units: list[_Unit]) -> list[Any]:
        """Each unit's result or exception. One that fails does not take the others with it."""
        try:
            with self.writing() as connection:
                results = [unit(connection) for unit in units]
        except Exception as error:
            if isinstance(error, sa.exc.OperationalError):
                self.fault = str(error.orig)
            return [error] if len(units) == 1 else [self._commit([unit])[0] for unit in units]
        self.fault = None
        return results
