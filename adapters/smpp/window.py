"""How many submits may await an answer at once, and easing off when the SMSC is busy."""

import asyncio
import time
from collections import deque

# In seconds.
_FIRST_REST = 0.1
_LONGEST_REST = 1.0


class Window:
    """First come, first served. It halves when the SMSC is busy, and widens again as submits are taken."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._width = float(size)
        self._held = 0
        self._queue: deque[asyncio.Future[bool]] = deque()
        self._rest = _FIRST_REST
        self._rest_ends = 0.0

    async def enter(self, seconds: float) -> bool:
        """Whether a place came free in time. If so, `leave` must follow."""
        if not self._queue and self._held < int(self._width):
            self._held += 1
            return True
        loop = asyncio.get_running_loop()
        turn: asyncio.Future[bool] = loop.create_future()
        self._queue.append(turn)
        timer = loop.call_later(seconds, self._give_up, turn)
        try:
            return await turn
        except asyncio.CancelledError:
            if not turn.cancelled() and turn.result():
                self.leave()
            raise
        finally:
            timer.cancel()

    def leave(self) -> None:
        self._held -= 1
        self._admit()

    def rest_left(self) -> float:
        """Seconds for which nothing should be submitted."""
        left = self._rest_ends - time.monotonic()
        return left if left > 0 else 0.0

    def ease_off(self) -> None:
        if self.rest_left():
            return  # one burst brings many refusals, which are one signal
        self._width = max(1.0, self._width / 2)
        self._rest_ends = time.monotonic() + self._rest
        self._rest = min(2 * self._rest, _LONGEST_REST)

    def widen(self) -> None:
        self._rest = _FIRST_REST
        if self._width < self._size:
            self._width = min(self._size, self._width + 1 / self._width)
            self._admit()

    def _give_up(self, turn: asyncio.Future[bool]) -> None:
        if not turn.done():
            self._queue.remove(turn)
            turn.set_result(False)

    def _admit(self) -> None:
        while self._queue and self._held < int(self._width):
            turn = self._queue.popleft()
            if not turn.done():
                self._held += 1
                turn.set_result(True)
