"""A clock that runs faster than life, so that a drill of minutes takes seconds."""

import asyncio
import time
from datetime import UTC, datetime, timedelta

from broker.clock import Clock


class FastClock(Clock):
    def __init__(self) -> None:
        self._began = datetime.now(UTC)
        self._speed = 1.0
        self._changed_at = time.monotonic()
        self._elapsed_then = 0.0

    def set_speed(self, speed: float) -> None:
        self._elapsed_then, self._changed_at, self._speed = self.monotonic(), time.monotonic(), speed

    def monotonic(self) -> float:
        return self._elapsed_then + (time.monotonic() - self._changed_at) * self._speed

    def now(self) -> datetime:
        return self._began + timedelta(seconds=self.monotonic())

    async def wait(self, seconds: float, wake: asyncio.Event | None = None) -> None:
        """In short stretches, since the speed may change meanwhile."""
        end = self.monotonic() + seconds
        while True:
            await super().wait(min((end - self.monotonic()) / self._speed, 0.1), wake)
            if self.monotonic() >= end or (wake and wake.is_set()):
                return
