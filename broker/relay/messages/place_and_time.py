"""Puts an alert's areas and times into words (rule 12)."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from broker.cap.model import Info
from broker.channel.cutting import shortened
from broker.relay.messages.plain_text import plain

_LONGEST_PLACE = 90  # characters. The place is not cut to fit, and an alert may list hundreds of areas.
_SOON = timedelta(hours=1)
_NO_NAMES = frozenset({"", "polygonal event area"})  # which Germany's weather service puts on each polygon


def area_names(infos: Iterable[Info]) -> list[str]:
    """Lists the descriptions of these `<info>`s' areas, each once."""
    described = dict.fromkeys(area.description for info in infos for area in info.areas)
    names = (name.strip() for description in described for name in plain(description).split("; "))
    return [name for name in dict.fromkeys(names) if name.casefold() not in _NO_NAMES]


def place_of(names: list[str], phrases: Mapping[str, str]) -> str:
    """Names as many areas as there is room for, and says so if there are more."""
    if not names:
        return ""
    place = shortened(names[0], _LONGEST_PLACE)
    for name in names[1:]:
        if len(place) + len(name) > _LONGEST_PLACE:
            return phrases["other_areas"].replace("{areas}", place)
        place = f"{place}; {name}"
    return place


def clock_time(time: datetime, zone: str) -> str:
    """Gives the time of day. UTC is named, since a hub that has set no zone is seldom in it."""
    return _local(time, zone).strftime("%H:%M UTC" if zone == "UTC" else "%H:%M")


def day_and_time(time: datetime, zone: str, phrases: Mapping[str, str]) -> str:
    local, months = _local(time, zone), phrases["months"].split(",")
    month = months[local.month - 1].strip() if len(months) == 12 else f"{local.month:02}"
    day = phrases["day"].replace("{day}", str(local.day)).replace("{month}", month)
    return f"{day} {clock_time(time, zone)}"


def later_start(info: Info, sent: datetime) -> datetime | None:
    """Returns when the hazard starts, if that is over an hour after the alert was issued."""
    start = info.onset or info.effective
    return start if start and start - sent > _SOON else None


def _local(time: datetime, zone: str) -> datetime:
    try:
        return time.astimezone(ZoneInfo(zone))
    except OverflowError:  # Some agencies write the year 1 or 9999 for "not known".
        return time
