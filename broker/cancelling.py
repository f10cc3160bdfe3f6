"""Ending tasks that run other people's code, which may lose a cancellation."""

import asyncio
from collections.abc import Iterable
from typing import Any

import structlog

log = structlog.get_logger()


async def end_tasks(tasks: Iterable[asyncio.Future[Any]], patience: float = 5.0) -> None:
    """Cancel them, and again each `patience` seconds until all have ended. Their errors are not raised.

    On Python 3.11, `asyncio.wait_for` drops a cancellation that comes together with its result. A loop that
    calls it through any library would then run on, and whoever waited for it would wait for ever.
    """
    running = set(tasks)
    ended = asyncio.gather(*running, return_exceptions=True)
    while running:
        for task in running:
            task.cancel()
        _, running = await asyncio.wait(running, timeout=patience)
        if running:
            log.warning("tasks have not stopped, and are told again", count=len(running))
    await ended
