"""Runs units of work on the database without blocking the event loop, several to a commit."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa

from broker.errors import InputError
from broker.store import key_values
from broker.store.engine.dialect import FROZEN_SECONDS, begin_reading, begin_writing, first_line, make_engine
from broker.store.engine.nodes import nodes_of
from broker.store.engine.schema import upgrade

P = ParamSpec("P")
T = TypeVar("T")

_Unit = Callable[[sa.Connection], Any]
_READERS = 4
_PROBE_BYTES = 100_000
_STALLED_SECONDS = 2 * FROZEN_SECONDS  # longer than a frozen node can hold the others up


class Database:
    """Runs units of work on the hub's database.

    A unit of work is a plain function whose first argument is a connection.
    """

    def __init__(self, url: str) -> None:
        """Makes the database on first use, and migrates an older one."""
        self.engine = make_engine(url).execution_options(preserve_rowcount=True)
        self.nodes = nodes_of(self.engine, url)
        try:
            upgrade(self.engine)
        except sa.exc.DatabaseError as error:
            self.engine.dispose()
            raise InputError(f"hub.database: {self.engine.url.database}: {first_line(error)}") from None
        except InputError:
            self.engine.dispose()
            raise
        self._failure: str | None = None  # until `check` passes
        self._waiting_since: float | None = None
        self._writer = ThreadPoolExecutor(1, "tocsin-writer")
        self._readers = ThreadPoolExecutor(_READERS, "tocsin-reader")
        self._waiting: list[tuple[_Unit, bool, asyncio.Future[Any]]] = []
        self._committing: asyncio.Task[None] | None = None

    @property
    def fault(self) -> str | None:
        """Says why nothing can be stored.

        A commit that waits for a lost standby never fails: it only waits.
        """
        since = self._waiting_since
        if since is not None and (seconds := time.monotonic() - since) > _STALLED_SECONDS:
            return f"a write has waited {seconds:.0f} s for the database"
        return self._failure

    def close(self) -> None:
        self._writer.shutdown()
        self._readers.shutdown()
        self.engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Opens one consistent view, for code that may block."""
        with self.engine.begin() as connection:
            begin_reading(connection)
            yield connection

    @contextmanager
    def writing(self, *, alone: bool = True, brisk: bool = False) -> Iterator[sa.Connection]:
        """Opens one transaction, for code that may block."""
        with self.engine.begin() as connection:
            begin_writing(connection, alone=alone, brisk=brisk, writer=self.nodes.writer)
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
        return await self._submit(lambda connection: unit(connection, *args, **kwargs), alone=True)

    async def write_leased(self, unit: Callable[[sa.Connection], T]) -> T:
        """Does as `write` does, for a unit that only leases deliveries or ends its own.

        Other nodes need not wait for it.
        """
        return await self._submit(unit, alone=False)

    async def check(self) -> None:
        """Clear `fault` if something of an alert's size can be stored again."""
        await self.write(key_values.remember, "hub", "probe", secrets.token_bytes(_PROBE_BYTES))
        await self.write(key_values.remember, "hub", "probe", None)
        self._failure = None

    async def _submit(self, unit: Callable[[sa.Connection], T], *, alone: bool) -> T:
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append((unit, alone, done))
        if self._committing is None:
            self._committing = asyncio.create_task(self._commit_waiting())
        return await done

    async def _commit_waiting(self) -> None:
        try:
            while self._waiting:
                group, self._waiting = self._waiting, []
                work = partial(
                    self._commit, [unit for unit, _, _ in group], any(alone for _, alone, _ in group)
                )
                self._waiting_since = time.monotonic()
                results = await asyncio.get_running_loop().run_in_executor(self._writer, work)
                for (_, _, done), result in zip(group, results, strict=True):
                    if done.cancelled():
                        continue
                    if isinstance(result, Exception):
                        done.set_exception(result)
                    else:
                        done.set_result(result)
        finally:
            self._committing = self._waiting_since = None

    def _commit(self, units: list[_Unit], alone: bool) -> list[Any]:
        """Returns each unit's result or exception. One that fails does not take the others with it."""
        try:
            with self.writing(alone=alone, brisk=True) as connection:
                return [unit(connection) for unit in units]
        except Exception as error:
            if is_outage(error):
                # Nothing is run again, since a commit whose answer was lost may yet have happened.
                self._failure = first_line(error)
                return [error] * len(units)
            return [error] if len(units) == 1 else [self._commit([unit], alone)[0] for unit in units]


def is_outage(error: Exception) -> bool:
    """Says whether the database is to blame, and not what was asked of it."""
    return isinstance(error, sa.exc.OperationalError) or getattr(error, "connection_invalidated", False)
