"""Durations as people write them: `90s`, `2m`, `1h30m`."""

import re
from datetime import timedelta

from broker.errors import InputError

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
_PART = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*(ms|[dhms])\s*")
_LONGEST = timedelta(days=3650)


def parse_duration(text: str) -> timedelta:
    """Raises ValueError. A bare number other than 0 is refused, since its unit would be a guess."""
    cleaned = text.strip().lower()
    if cleaned == "0":
        return timedelta()
    if not cleaned or _PART.sub("", cleaned):
        raise ValueError(f'"{text}" is not a duration; write it like "90s", "2m" or "1h30m"')
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in _PART.findall(cleaned))
    if seconds > _LONGEST.total_seconds():
        raise ValueError(f'"{text}" is longer than ten years')
    return timedelta(seconds=seconds)


def duration_of(place: str, written: str) -> timedelta:
    """Raises InputError, which names the option or field."""
    try:
        return parse_duration(written)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def format_duration(duration: timedelta) -> str:
    """To the nearest second, in the form that `parse_duration` reads."""
    minutes, seconds = divmod(round(duration.total_seconds()), 60)
    hours, minutes = divmod(minutes, 60)
    return "".join(f"{n}{unit}" for n, unit in ((hours, "h"), (minutes, "m"), (seconds, "s")) if n) or "0s"
