"""A time limit for one attempt after another in the same task."""

import asyncio
from types import TracebackType


class TimeLimit:
    """Each `with` block raises TimeoutError after `seconds`.

    `asyncio.timeout` sets and clears a timer each time, a tenth of the cost of a whole delivery.
    This keeps one timer, and moves it on when it fires early.
    """

    def __init__(self, seconds: float) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._task = task
        self._loop = task.get_loop()
        self._seconds = seconds
        self._end = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._passed = False

    def __enter__(self) -> None:
        self._end = self._loop.time() + self._seconds
        if self._timer is None:
            self._timer = self._loop.call_at(self._end, self._check, self._end)

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        if self._passed:
            self._passed = False
            if self._task.uncancel() == 0 and kind is asyncio.CancelledError:
                raise TimeoutError

    def _check(self, set_for: float) -> None:
        if self._end > set_for:
            self._timer = self._loop.call_at(self._end, self._check, self._end)
        else:
            self._timer, self._passed = None, True
            self._task.cancel()

    def close(self) -> None:
        """The task must not wait for anything between its blocks, nor before this."""
        if self._timer:
            self._timer.cancel()
