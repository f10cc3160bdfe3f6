"""How far a lane leases ahead of what it is sending.

Enough keeps a fast channel busy while the database plans and commits. More would let a slow one hoard
deliveries that something more urgent should pass, or that another node could send.
"""

import time
from collections import deque
from collections.abc import Callable

AHEAD_SECONDS = 0.15
_MOST_ATTEMPTS = 2500
_MOST_GROWTH = 16  # times the attempts seen, since the first few say little about a gateway's pace
_MEASURED_SECONDS = 0.06
_FORGET_SECONDS = 0.25


class Lookahead:
    """The pace is measured only while attempts are under way, so a lane that ran dry is not thought slow."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self.ended = 0  # attempts, which the lane counts
        self._now = now
        self._worked = 0.0  # seconds, up to `_changed`
        self._working = False
        self._changed = now()
        self._marks: deque[tuple[float, int]] = deque([(0.0, 0)])  # of seconds worked and attempts ended

    def working(self, working: bool) -> None:
        """Whether any attempt is under way from now on."""
        now = self._now()
        if self._working:
            self._worked += now - self._changed
        elif now - self._changed > _FORGET_SECONDS:
            self.forget()
        if working or self._working:
            self._changed = now
        self._working = working

    def forget(self) -> None:
        self._marks = deque([(self._worked, self.ended)])

    def attempts(self) -> int:
        """How many the lane would start within `AHEAD_SECONDS`."""
        self.working(self._working)
        marks = self._marks
        while len(marks) > 1 and marks[1][0] <= self._worked - _MEASURED_SECONDS:
            marks.popleft()
        seconds, ended = self._worked - marks[0][0], self.ended - marks[0][1]
        if self._worked > marks[-1][0]:
            marks.append((self._worked, self.ended))
        if not seconds:
            return 0
        return int(min(ended * min(AHEAD_SECONDS / seconds, _MOST_GROWTH), _MOST_ATTEMPTS))
