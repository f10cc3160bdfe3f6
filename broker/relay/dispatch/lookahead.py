"""Decides how far a dispatcher leases ahead of what it is sending.

Enough keeps a channel busy while the database commits. More would hoard deliveries that something more urgent
should pass or another node could send, and all that a dispatcher holds may be sent twice if its node is lost.
"""

import time
from collections import deque
from collections.abc import Callable

AHEAD_SECONDS = 0.06
_FORGET_SECONDS = 0.25
_MOST_ATTEMPTS = 2500


class Lookahead:
    """Measures the pace only while attempts are under way, so that an empty queue does not look slow."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self.ended = 0  # attempts, which the dispatcher counts
        self._now = now
        self._worked = 0.0  # seconds, up to `_changed`
        self._working = False
        self._changed = now()
        self._marks: deque[tuple[float, int]] = deque([(0.0, 0)])  # of seconds worked and attempts ended

    def working(self, working: bool) -> None:
        """Records whether any attempt is under way from now on."""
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
        """Says how many to hold ready, at the pace of the last `AHEAD_SECONDS` of work."""
        self.working(self._working)
        marks = self._marks
        while len(marks) > 1 and marks[1][0] <= self._worked - AHEAD_SECONDS:
            marks.popleft()
        seconds, ended = self._worked - marks[0][0], self.ended - marks[0][1]
        if self._worked > marks[-1][0]:
            marks.append((self._worked, self.ended))
        return min(int(ended * AHEAD_SECONDS / max(seconds, AHEAD_SECONDS)), _MOST_ATTEMPTS)
