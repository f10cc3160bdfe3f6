"""The one clock (rule 4). Everything that is stored or scheduled reads it; tests put their own in."""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime


class Clock:
    """The system's time. Limits on socket I/O are not its business: those use the event loop's."""

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        """Seconds that never step backward, for pacing."""
        return time.monotonic()

    async def wait(self, seconds: float, wake: asyncio.Event | None = None) -> None:
        """Return after `seconds`, or as soon as `wake` is set."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await (wake or asyncio.Event()).wait()
