"""Does long reading and scoring where it cannot delay an alert.

A thread would hold the interpreter's lock against the relay, and one of the database's few readers too. So
for all but a small roster the work is done by another process, at a lower priority, one job at a time.
"""

import asyncio
import gc
import pickle
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Concatenate, ParamSpec, TypeVar, cast

import sqlalchemy as sa

from broker.errors import InputError
from broker.store.drills.past_roster import highest_id
from broker.store.engine.database import Database

P = ParamSpec("P")
T = TypeVar("T")

_SMALL_ROSTER = 200  # devices; scoring these takes less than starting a process does
_SMALL_JOB = 100_000  # bytes
_NICENESS = 15


class WorkerProcess:
    def __init__(self, database: Database, url: str) -> None:
        self._database = database
        self._url = url
        self._turn = asyncio.Lock()

    async def read(
        self, unit: Callable[Concatenate[sa.Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """As `Database.read`, for a module's own function whose arguments and result can be pickled."""
        async with self._turn:
            job = pickle.dumps((self._url, unit, args, kwargs))
            if len(job) <= _SMALL_JOB and await self._database.read(highest_id) <= _SMALL_ROSTER:
                return await self._database.read(unit, *args, **kwargs)
            result = pickle.loads(await _in_a_process(job))
        if isinstance(result, InputError):
            raise result
        return cast(T, result)


async def _in_a_process(job: bytes) -> bytes:
    # -P keeps the hub's working folder off the path of imports.
    command = (
        sys.executable,
        "-P",
        "-c",
        f"import os; os.nice({_NICENESS}); import {__name__} as w; w.work()",
    )
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, stderr=pipe)
    try:
        output, errors = await process.communicate(job)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    if process.returncode:
        raise RuntimeError(f"scoring ended with {process.returncode}: {errors.decode(errors='replace')}")
    return output


def work() -> None:
    """The other process: one job from standard input, and its result to standard output."""
    gc.disable()  # it builds one large result and ends
    url, unit, args, kwargs = pickle.load(sys.stdin.buffer)
    try:
        with closing(Database(url)) as database, database.reading() as connection:
            result = unit(connection, *args, **kwargs)
    except InputError as error:
        result = InputError(str(error))
    pickle.dump(result, sys.stdout.buffer)
