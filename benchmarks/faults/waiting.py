"""Waits on a condition, for so long that only a run which has already failed meets the limit."""

import asyncio
import inspect
import time
from collections.abc import Callable

_PATIENCE = 90.0  # seconds


class Failed(Exception):
    """The hub did not do what it promises."""


async def until(what: str, check: Callable[[], object], *, every: float = 0.01, more: float = 0) -> None:
    """`check` may be async. `more` adds to the limit, for work that takes time by its size."""
    deadline = time.monotonic() + _PATIENCE + more
    while not (await found if inspect.isawaitable(found := check()) else found):
        if time.monotonic() > deadline:
            raise Failed(f"gave up waiting until {what}")
        await asyncio.sleep(every)
