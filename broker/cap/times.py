"""CAP's times (section 3.3.2), and the other ways in which issuers write them."""

import re
from datetime import datetime, timedelta, timezone

from broker.errors import InputError

# Outside these lie placeholders such as 0001-01-01 and 9999-12-31, on which arithmetic overflows.
YEARS = range(1900, 9999)
_LARGEST_OFFSET = timedelta(hours=14)

_PROPER = re.compile(
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00)",
    re.ASCII,
)
_LOOSE = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d?):?([0-5]\d)(?::?([0-5]\d|60)(?:[.,]\d+)?)?"
    r" ?(Z|UTC|GMT)?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?",
    re.ASCII | re.IGNORECASE,
)


def format_time(time: datetime) -> str:
    """Whole seconds, in the time's own offset, with UTC as -00:00."""
    offset = time.utcoffset()
    if offset is None:
        raise InputError(f"the time {time.isoformat()} has no offset from UTC, which CAP requires")
    if offset % timedelta(minutes=1) or abs(offset) > _LARGEST_OFFSET or time.year not in YEARS:
        raise InputError(f"the year or offset of the time {time.isoformat()} cannot be written in CAP")
    return time.isoformat(timespec="seconds").replace("+00:00", "-00:00")


def parse_time(text: str) -> tuple[datetime | None, bool]:
    """The time, naive if it has no offset, and whether it was written as CAP 1.2 asks.

    Fractions of a second are cut, so that a reference written without them names the same alert.
    """
    proper = _PROPER.fullmatch(text) is not None
    try:
        time = datetime.fromisoformat(text) if proper and text[11:] < "24" else _parse_loosely(text)
    except (ValueError, OverflowError):
        return None, False
    if time.year not in YEARS:
        return None, False
    return time, proper and text[11:19] <= "24:00:00"


def _parse_loosely(text: str) -> datetime:
    match = _LOOSE.fullmatch(text)
    if match is None:
        raise ValueError(text)
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    utc, sign, hours, minutes = match.groups()[6:]
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    if hour > 24 or offset > _LARGEST_OFFSET:
        raise ValueError(text)
    zone = timezone(-offset if sign == "-" else offset) if utc or sign else None
    # Added rather than constructed, for 24:00:00 and leap seconds.
    return datetime(year, month, day, tzinfo=zone) + timedelta(hours=hour, minutes=minute, seconds=second)
