"""Serial numbers: 2 bits of scope, 10 of message code and 4 of update (3GPP TS 23.041, 9.4.1.2.1)."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

RECENT_SECONDS = 86400  # for so long, phones ignore a serial number that they have shown (8.2)

_NETWORK_WIDE = 1 << 14  # so that a phone that changes cell does not show the message again
_CODES, _UPDATES = 1024, 16


class Use(NamedTuple):
    update: int  # the last one given out
    expires: float


Codes = Mapping[tuple[int, int], Use]  # by identifier and message code


def same_code(serial: int, other: int) -> bool:
    return serial // _UPDATES == other // _UPDATES


def _parts(serial: int) -> tuple[int, int]:
    return divmod(serial % _NETWORK_WIDE, _UPDATES)


class Serials:
    """Works on its own copy of the codes in use."""

    def __init__(self, codes: Codes, now: float) -> None:
        self.codes = {key: use for key, use in codes.items() if use.expires + RECENT_SECONDS > now}
        self._now = now

    def take(self, identifier: int, before: Iterable[int], expires: float) -> int:
        """The next update of a serial number in `before`, where one has a next; else one with a new code."""
        for code, update in map(_parts, before):
            use = self.codes.get((identifier, code))
            if use and use.update == update < _UPDATES - 1:
                return self._give(identifier, code, update + 1, expires)
        # Starting from the clock, a hub restored from a backup is unlikely to repeat what it has forgotten.
        for step in range(_CODES):
            code = (int(self._now) + step) % _CODES
            if (identifier, code) not in self.codes:
                return self._give(identifier, code, 0, expires)
        # A warning must still go out. A code with an update number left makes a serial number new to phones.
        uses = (self.codes[identifier, code] for code in range(_CODES))
        *_, code = min((use.update == _UPDATES - 1, use.expires, code) for code, use in enumerate(uses))
        return self._give(identifier, code, (self.codes[identifier, code].update + 1) % _UPDATES, expires)

    def hold(self, identifier: int, serial: int, expires: float) -> None:
        """For a message whose life is made longer."""
        code, update = _parts(serial)
        self._give(identifier, code, self.codes.get((identifier, code), Use(update, 0)).update, expires)

    def _give(self, identifier: int, code: int, update: int, expires: float) -> int:
        last = self.codes.get((identifier, code), Use(0, 0))
        self.codes[identifier, code] = Use(update, max(expires, last.expires))
        return _NETWORK_WIDE + code * _UPDATES + update
