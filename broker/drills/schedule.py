"""When a cron expression next comes round. APScheduler's trigger does the calendar; the clock is ours."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from broker.errors import InputError

_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_RANGE = re.compile(r"([0-7])(?:-([0-7]))?(?:/([1-7]))?")


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'zone: "{name}" is not a time zone such as "Asia/Colombo"') from None


def next_time(cron: str, zone: str, after: datetime) -> datetime:
    """Raises InputError. A time of day that comes twice, as the clocks go back, counts once."""
    from apscheduler.triggers.cron import CronTrigger  # type: ignore[import-untyped]

    fields = cron.split()
    try:
        if len(fields) != 5:
            raise ValueError("it needs five fields: minute, hour, day, month and weekday")
        trigger = CronTrigger.from_crontab(" ".join([*fields[:4], _weekdays(fields[4])]), time_zone(zone))
    except ValueError as error:
        raise InputError(f'cron: "{cron}" is not an expression such as "0 10 1 * *": {error}') from None
    while found := trigger.get_next_fire_time(None, after.replace(microsecond=0) + timedelta(seconds=1)):
        after = found.astimezone(UTC)
        if not after.astimezone(time_zone(zone)).fold:
            return after
    raise InputError(f'cron: "{cron}" never comes round')


def _weekdays(field: str) -> str:
    """By name, since cron counts from Sunday and APScheduler 3 from Monday."""
    numbered = field.lower().replace("*", "0-6").replace("-sun", "-7")
    for number, day in enumerate(_DAYS):
        numbered = numbered.replace(day, str(number))
    days: list[str] = []
    for piece in numbered.split(","):
        found = _DAY_RANGE.fullmatch(piece)
        named = found and _DAYS[int(found[1]) : int(found[2] or found[1]) + 1 : int(found[3] or 1)]
        if not named:
            raise ValueError(f'"{field}" is not a weekday, or a range or list of them')
        days += named
    return ",".join(days)
