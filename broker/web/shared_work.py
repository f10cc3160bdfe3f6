"""Lets any number of strangers share one piece of work, so that a flood of them cannot slow the relay."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_REST = 4  # times as long as the work took, so that it has at most a fifth of one thread
_LONGEST_REST_SECONDS = 2.0


class SharedWork(Generic[T]):
    """One run at a time. Each caller gets the result of a run that began after it asked."""

    def __init__(self, work: Callable[[], Awaitable[T]]) -> None:
        self._work = work
        self._turn = asyncio.Lock()
        self._next: asyncio.Task[T] | None = None
        self._rested_at = 0.0

    async def result(self) -> T:
        if self._next is None:
            self._next = asyncio.create_task(self._run())
        return await asyncio.shield(self._next)

    async def _run(self) -> T:
        loop = asyncio.get_running_loop()
        async with self._turn:
            await asyncio.sleep(self._rested_at - loop.time())
            self._next, began = None, loop.time()
            try:
                return await self._work()
            finally:
                self._rested_at = loop.time() + min(_REST * (loop.time() - began), _LONGEST_REST_SECONDS)
