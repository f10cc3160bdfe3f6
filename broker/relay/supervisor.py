"""Runs background tasks that are started again when they fail."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from broker.cancelling import end_tasks
from broker.clock import Clock
from broker.store.engine.database import is_outage
from broker.store.engine.dialect import first_line

log = structlog.get_logger()

_RESTART_SECONDS = 1.0


class Supervisor:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tasks: set[asyncio.Task[None]] = set()

    def spawn(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        task = asyncio.create_task(self._keep_running(name, work), name=name)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _keep_running(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                return await work()
            except Exception as error:
                if is_outage(error):
                    log.error("the database failed; trying again", task=name, cause=first_line(error))
                else:
                    log.exception("a task failed and will be started again", task=name)
            await self._clock.wait(_RESTART_SECONDS)

    async def stop(self) -> None:
        await end_tasks(self._tasks)
