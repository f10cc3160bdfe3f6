"""Work that many calls need at the same moment, done once."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

KeyT = TypeVar("KeyT")
ResultT = TypeVar("ResultT")


class Once(Generic[KeyT, ResultT]):
    """Keeps the latest results, but no failure. One caller's cancellation does not disturb the others."""

    def __init__(self, kept: int) -> None:
        self._kept = kept
        self._tasks: dict[KeyT, asyncio.Task[ResultT]] = {}

    async def get(self, key: KeyT, make: Callable[[], Coroutine[Any, Any, ResultT]]) -> ResultT:
        task = self._tasks.pop(key, None)
        if task is None or (task.done() and (task.cancelled() or task.exception())):
            task = asyncio.create_task(make())
        self._tasks[key] = task
        for oldest in list(self._tasks)[: -self._kept]:
            if self._tasks[oldest].done():
                del self._tasks[oldest]
        return await asyncio.shield(task)

    async def stop(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
