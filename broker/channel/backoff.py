"""Says how long to pause before connecting again. Retries of a delivery have their own rule, in the relay."""

import random


class Backoff:
    """Doubles the pause after each failure, up to `longest`. All times are in seconds.

    Each pause is shortened at random by up to half, so that clients that lost one server do not all
    return to it together.
    """

    def __init__(self, first: float = 0.2, longest: float = 5.0) -> None:
        self._first = first
        self._longest = longest
        self._pause = first

    def next_pause(self, lasted: float = 0.0) -> float:
        """Returns the pause after a connection that failed, or that ended once it had `lasted` so long.

        Only a connection that outlasted the longest pause starts the doubling afresh, so one that drops
        as soon as it is made goes on backing off.
        """
        if lasted > self._longest:
            self.reset()
        pause, self._pause = self._pause, min(2 * self._pause, self._longest)
        return random.uniform(pause / 2, pause)

    def reset(self) -> None:
        self._pause = self._first
