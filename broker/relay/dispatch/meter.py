"""Adds up a dispatcher's attempts in memory, so that measuring them costs one row every few seconds."""

from broker.channel import Answer, Outcome, Purpose
from broker.clock import Clock
from broker.store.relay.outgoing import Outgoing
from broker.store.relay.usage import Tally

_SECONDS = 10.0


class Meter:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tally: Tally | None = None

    def count(self, row: Outgoing, outcome: Outcome, began: float, parts: int) -> None:
        """Counts an attempt that has just ended.

        Tests and dead routes are left out, since they would make a warning seem quicker than it is.
        """
        if outcome.route_down or row.purpose == Purpose.TEST:
            return
        now = self._clock.monotonic()
        tally = self._tally = self._tally or Tally(now, began, now)
        if began < tally.began:
            tally.began = began
        tally.ended = now
        tally.attempts += 1
        tally.parts += parts or len(outcome.parts) or 1
        tally.busy_seconds += now - began
        if outcome.answer is Answer.ACCEPTED:
            tally.accepted.append((row.id, began))

    def take(self, *, early: bool) -> Tally | None:
        """Returns the tally once it is time to store it.

        It is lost if storing fails, which harms no warning.
        """
        tally = self._tally
        if tally is None or not (early or self._clock.monotonic() >= tally.opened + _SECONDS):
            return None
        self._tally = None
        return tally
