"""Derives sites from a log of calls, each at its own busiest hour."""

import re
import unicodedata
from array import array
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from broker.errors import InputError
from broker.scoring.capacity.busy_hour import busy_hour
from broker.scoring.capacity.sites import CHANNELS, SITE, Site
from broker.tables.columns import Column
from broker.tables.numbers import Number
from broker.tables.reader import open_table
from broker.tables.times import DateOrder, Time
from broker.tables.values import quoted

_LONGEST_CALL = 86_400
_STOPWATCH = re.compile(r"(\d{1,2}):([0-5]\d):([0-5]\d(?:\.\d+)?)")


class _CallLength(Number):
    """Seconds, or h:mm:ss as a spreadsheet shows a duration."""

    def __call__(self, cell: str) -> float:
        if found := _STOPWATCH.fullmatch(cell):
            return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3])
        if ":" in cell:
            raise ValueError(f"{quoted(cell)} is not clear as a length; write seconds, or h:mm:ss")
        return super().__call__(cell)


_SECONDS = Column("seconds", _CallLength(0, _LONGEST_CALL), ("duration", "duration seconds", "air seconds"))
_CHANNELS = replace(CHANNELS, required=False)


@dataclass(frozen=True)
class LoggedSite:
    site: Site
    busy_hour: datetime  # when it began
    calls: int  # in the whole log


@lru_cache(4096)
def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def read_calls(
    path: Path, channels: int | None = None, order: DateOrder | None = None, encoding: str | None = None
) -> tuple[list[LoggedSite], list[str]]:
    """The sites, and notes for the user. `channels` stands in where the log gives a site none."""
    time = Time(order, option="--dates dmy or mdy")
    start = Column("start", time, ("start time", "started", "time", "timestamp"), required=True)
    end = Column("end", time, ("end time", "ended"))
    spans: dict[str, tuple[array[float], array[float]]] = defaultdict(lambda: (array("d"), array("d")))
    sizes: dict[str, int] = {}
    names: dict[str, str] = {}  # as each was first written: a site split by its spelling would seem less busy
    with open_table(path, (SITE, start, _SECONDS, end, _CHANNELS), encoding=encoding) as table:
        if not (table.has(_SECONDS) or table.has(end)):
            raise InputError(f'{path}: a call log needs a column "seconds" or "end"')
        for row in table:
            name = names.setdefault(_folded(row[SITE]), row[SITE])
            seconds, size = row.get(_SECONDS), row.get(_CHANNELS)
            if seconds is None and (ended := row.get(end)):
                seconds = (ended - row[start]).total_seconds()
            if seconds is None:
                table.refuse(row.number, "the call has neither seconds nor an end")
            elif not 0 <= seconds <= _LONGEST_CALL:
                table.refuse(row.number, "the call ends before it starts, or more than a day after")
            elif size and sizes.setdefault(name, int(size)) != size:
                table.refuse(row.number, f"{quoted(name)} has {size} channels here, but {sizes[name]} above")
            else:
                spans[name][0].append(row[start].timestamp())
                spans[name][1].append(seconds)
    if channels:
        sizes = dict.fromkeys(spans, channels) | sizes
    if unsized := [name for name in spans if name not in sizes]:
        how = 'fill in a column "channels", or give --channels'
        raise InputError(*(f"{path}: the site {quoted(name)} has no channels; {how}" for name in unsized))
    sites = []
    for name, (starts, lengths) in spans.items():
        hour = busy_hour(starts, lengths)
        sites.append(LoggedSite(Site(name, sizes[name], hour.air_seconds), hour.start, len(starts)))
    return sites, table.notes
