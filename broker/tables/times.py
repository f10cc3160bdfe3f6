"""Dates and times as people and spreadsheets write them, with day and month never guessed."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from enum import StrEnum

from broker.tables.values import quoted

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WRITTEN = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(?P<c>\d{1,4})\.?"
    r"(?:(?:t|,? )(?P<hour>\d{1,2})(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?)?"
)
_COMPACT = re.compile(r"\d{8}(t\d{4,6}([.,]\d+)?(z|[+-][\d:]+)?)?")
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")  # a spreadsheet's count of days: 1954 to 2119
_UNIX = re.compile(r"[1-3]\d{9}([.,]\d+)?")  # seconds: 2001 to 2096
_SERIAL_ZERO = date(1899, 12, 30)
_YEARS = range(1900, 2200)
_EXAMPLE = "write it like 2024-12-26 09:30:00"


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"


class _Unclear(ValueError):
    """It may well be a time, but not just one."""


@dataclass(frozen=True)
class Time:
    """A parser of instants. `zone` is that of a time with no offset, and a date alone is its midnight."""

    order: DateOrder | None = None
    zone: tzinfo = UTC
    option: str | None = None  # by which the user can give `order`

    def __call__(self, cell: str) -> datetime:
        try:
            time = self._read(" ".join(unicodedata.normalize("NFKC", cell).lower().split()))
        except _Unclear as error:
            raise ValueError(f"{quoted(cell)} {error}") from None
        except (ValueError, OverflowError):
            raise ValueError(f"{quoted(cell)} is not a date and time; {_EXAMPLE}") from None
        if time.year not in _YEARS:
            raise ValueError(f"{quoted(cell)} is in the year {time.year}; {_EXAMPLE}")
        return time if time.tzinfo else time.replace(tzinfo=self.zone)

    def _read(self, written: str) -> datetime:
        if _UNIX.fullmatch(written):
            return datetime.fromtimestamp(_decimal(written), UTC)
        if _SERIAL.fullmatch(written):
            return _midnight(_SERIAL_ZERO, "") + timedelta(seconds=round(_decimal(written) * 86400, 2))
        if _COMPACT.fullmatch(written):
            return datetime.fromisoformat(written.upper())
        found = _WRITTEN.fullmatch(written)
        if found is None:
            if re.fullmatch(r"\d\d?:\d\d[\d:.]* ?([ap]m)?", written):
                raise _Unclear(f"has no date; {_EXAMPLE}")
            raise ValueError
        day = self._date(found["a"], found["b"], found["c"])
        return _midnight(day, found["offset"] or ("Z" if found["utc"] else "")) + _time_of_day(found)

    def _date(self, first: str, second: str, last: str) -> date:
        if first.isdecimal() and len(first) == 4:
            return date(int(first), _month(second), int(last))
        if len(last) != 4 and not (len(last) == 2 and (self.order or first.isalpha())):
            raise _Unclear(f"does not show which number is the year; {_EXAMPLE}")
        year = int(last) if len(last) == 4 else int(last) + (1900 if int(last) >= 69 else 2000)
        if first.isalpha() or second.isalpha():
            month_first = first.isalpha()
        elif self.order:
            month_first = self.order is DateOrder.MONTH_FIRST
        else:
            month_first = int(second) > 12
            if int(first) <= 12 and not month_first and int(first) != int(second):
                one, other = date(year, int(second), int(first)), date(year, int(first), int(second))
                remedy = f"write {one} or {other}" + (f", or give {self.option}" if self.option else "")
                raise _Unclear(f"could be {one.day} {one:%B} or {other.day} {other:%B}; {remedy}")
        month, day = (first, second) if month_first else (second, first)
        return date(year, _month(month), int(day))


def _decimal(written: str) -> float:
    return float(written.replace(",", "."))


def _month(written: str) -> int:
    return int(written) if written.isdecimal() else _MONTHS.index(written[:3]) + 1


def _midnight(day: date, offset: str) -> datetime:
    return datetime.fromisoformat(f"{day}T00:00{offset}")


def _time_of_day(found: re.Match[str]) -> timedelta:
    hour, minute, second = (_decimal(found[part] or "0") for part in ("hour", "minute", "second"))
    if found["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (found["half"] == "p")
    if minute >= 60 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    return timedelta(hours=hour, minutes=minute, seconds=second)
