"""The time, and whether the hub is alive, from signed frames: the computer's own date may be years out."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

import structlog

from adapters.bulletin import Bulletin, Heartbeat
from broker.clock import Clock
from field.station.memory import Memory
from field.station.settings import Own

log = structlog.get_logger()

LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)
_AGREEMENT = timedelta(minutes=5)  # times this close tell the same story
_SAVE_EVERY = timedelta(minutes=5)  # spares a memory card
_DRIFT = 0.001  # far worse than any crystal
_MISSED_BEATS = 3
_SLACK_SECONDS = 2


class HubTime:
    """The latest time that the hub has signed, plus the time that this computer has run since."""

    def __init__(self, settings: Own, memory: Memory, clock: Clock, paths: Iterable[str]) -> None:
        self._settings = settings
        self._memory = memory
        self._clock = clock
        saved = memory.get("time", "signed")
        self.last_heard = datetime.fromisoformat(saved) if saved else None
        self._saved = self._anchor = self.last_heard or LONG_AGO
        self._anchored = clock.monotonic()
        self._beats = dict.fromkeys(paths, self._anchor)
        self._lost_at = dict.fromkeys(self._beats, 0.0)
        self._unsure_since: dict[str, float] = {}
        self.known = settings.trust_clock  # after a start, nobody knows how long the power was off

    def now(self) -> datetime:
        return max(self._reckoned(), self._clock.now()) if self._settings.trust_clock else self._reckoned()

    def paths(self) -> dict[str, bool]:
        """Whether each path's heartbeat is being heard."""
        return {path: self._clock.monotonic() < lost_at for path, lost_at in self._lost_at.items()}

    def take_heartbeat(self, path: str, beat: Heartbeat) -> bool:
        """False if it is old, and so shows nothing."""
        if beat.time < self.now() - _AGREEMENT:
            if abs(beat.time - self._clock.now()) > _AGREEMENT:
                return False
            # Without this, one wrong date at the hub would make every later warning seem expired.
            log.warning("the hub's clock has gone back and now agrees with this computer's; following it")
            self._beats = dict.fromkeys(self._beats, LONG_AGO)
            self._saved = self._anchor = self.last_heard = LONG_AGO
        if beat.time <= self._beats[path]:
            return False
        self._beats[path] = beat.time
        self._lost_at[path] = self._clock.monotonic() + _MISSED_BEATS * beat.every + _SLACK_SECONDS
        self.known = True
        self._unsure_since.clear()
        self.take_time(beat.time)
        return True

    def take_time(self, signed: datetime) -> None:
        """A frame held up on its way cannot turn time back by more than this computer may have drifted."""
        if self.last_heard and signed <= self.last_heard:
            return
        drift = timedelta(seconds=(self._clock.monotonic() - self._anchored) * _DRIFT)
        self._anchor, self._anchored = max(signed, self._reckoned() - drift), self._clock.monotonic()
        self.last_heard = signed
        if signed - self._saved >= _SAVE_EVERY:
            self.save()

    def in_force(self, bulletin: Bulletin) -> bool:
        """Until the time is known, a bulletin that the computer's date speaks against waits for a heartbeat.

        It does not wait for ever, since a lost warning is worse than a false one.
        """
        if bulletin.expires <= self.now():
            return False
        if self.known or bulletin.signed - _AGREEMENT <= self._clock.now() < bulletin.expires:
            return True
        since = self._unsure_since.setdefault(bulletin.key, self._clock.monotonic())
        return self._clock.monotonic() - since >= self._settings.wait_for_time.total_seconds()

    def save(self) -> None:
        if self.last_heard:
            self._saved = self.last_heard
            self._memory.put("time", "signed", self.last_heard.isoformat())

    def _reckoned(self) -> datetime:
        return self._anchor + timedelta(seconds=self._clock.monotonic() - self._anchored)
