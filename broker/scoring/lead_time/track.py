"""A storm's track: read from a table, checked, and filled in to one position a minute."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from broker.durations import format_duration
from broker.errors import InputError
from broker.geo.motion.vector import FASTEST
from broker.scoring.lead_time.spells import Floats
from broker.tables.columns import Column
from broker.tables.positions import LATITUDE, LONGITUDE
from broker.tables.reader import Table, open_table
from broker.tables.times import DateOrder, Time
from broker.tables.values import yes_or_no

MINUTE = timedelta(minutes=1)

_HOUR = timedelta(hours=1)
_LONGEST = timedelta(hours=48)
_EARTH = Geod(ellps="WGS84")
_TORNADO = Column("tornado", yes_or_no, ("on ground", "on the ground"), required=True, may_be_empty=True)
_NOTED_GAP = timedelta(minutes=10)


@dataclass(frozen=True, eq=False)
class Track:
    """The arrays have an entry for each whole minute from the start."""

    start: datetime
    latitudes: Floats
    longitudes: Floats
    tornado: NDArray[np.bool_]

    @property
    def last_minute(self) -> int:
        return len(self.tornado) - 1

    def minute_of(self, time: datetime) -> float:
        return (time - self.start) / MINUTE

    def time_at(self, minute: int) -> datetime:
        return self.start + minute * MINUTE

    def touchdowns(self) -> list[list[int]]:
        """Each unbroken run of minutes with a tornado on the ground."""
        minutes = np.flatnonzero(self.tornado)
        runs = np.split(minutes, np.flatnonzero(np.diff(minutes) > 1) + 1)
        return [run.tolist() for run in runs if len(run)]


@dataclass(frozen=True, order=True)
class _Row:
    time: datetime
    number: int
    position: tuple[float, float]
    tornado: bool


def read_track(
    path: Path, order: DateOrder | None = None, encoding: str | None = None
) -> tuple[Track, list[str]]:
    """The track, and notes for the user."""
    parse = Time(order, option="--dates dmy or mdy")
    time = Column("time", parse, ("timestamp", "date time", "time utc"), required=True)
    with open_table(path, (time, LATITUDE, LONGITUDE, _TORNADO), encoding=encoding) as table:
        rows = sorted(
            _Row(
                row[time].astimezone(UTC),
                row.number,
                (row[LATITUDE], row[LONGITUDE]),
                bool(row.get(_TORNADO)),
            )
            for row in table
        )
        table.raise_problems()  # or a row that was refused would be reported again, as a gap
        for before, row in pairwise(rows):
            _check_time(table, before, row)
            # Over less than a minute, a position's rounding would pass for speed.
            earlier = bisect_right(rows, row.time - MINUTE, key=lambda other: other.time)
            _check_speed(table, rows[max(earlier - 1, 0)], row)
    span = rows[-1].time - rows[0].time
    if span < MINUTE:
        raise InputError(f"{path}: a track needs rows at least a minute apart, to show its motion")
    if span > _LONGEST:
        raise InputError(
            f"{path}: rows {rows[0].number} and {rows[-1].number} are {format_duration(span)} apart, "
            f"and a track may last at most {format_duration(_LONGEST)}; check their dates"
        )
    track = _by_the_minute(list({row.time: row for row in rows}.values()))
    if not track.tornado.any():
        table.note(None, "no row has a tornado, so there is no lead time and every warning is a false alarm")
    return track, table.notes


def _check_time(table: Table, before: _Row, row: _Row) -> None:
    gap = row.time - before.time
    if not gap and (row.position, row.tornado) != (before.position, before.tornado):
        table.refuse(row.number, f"it has the time of row {before.number} but differs from it; keep one")
    elif gap > _NOTED_GAP:
        table.note(row.number, f"the gap of {format_duration(gap)} before it was filled with a straight line")


def _check_speed(table: Table, before: _Row, row: _Row) -> None:
    gap, km = row.time - before.time, _EARTH.inv(*before.position[::-1], *row.position[::-1])[2] / 1000
    if gap and km > FASTEST * (max(gap, MINUTE) / _HOUR):
        table.refuse(
            row.number,
            f"{km:,.1f} km from row {before.number} in {format_duration(gap)} is {km / (gap / _HOUR):,.0f} "
            f"km/h, an impossible speed (the most is {FASTEST:.0f}); check the time and position of both",
        )


def _by_the_minute(rows: Sequence[_Row]) -> Track:
    times = np.array([(row.time - rows[0].time) / MINUTE for row in rows])
    north, east = np.array([row.position for row in rows]).T
    down = np.array([row.tornado for row in rows])
    minutes = np.arange(int(times[-1]) + 1)
    leg = np.minimum(times.searchsorted(minutes, side="right"), len(rows) - 1) - 1
    bearings, _, metres = _EARTH.inv(east[leg], north[leg], east[leg + 1], north[leg + 1])
    share = (minutes - times[leg]) / (times[leg + 1] - times[leg])
    longitudes, latitudes, _ = _EARTH.fwd(east[leg], north[leg], bearings, metres * share)
    tornado = down[leg] & down[leg + 1]
    # A touchdown between two whole minutes must not vanish.
    tornado[np.minimum(np.rint(times[down]).astype(int), minutes[-1])] = True
    return Track(rows[0].time, latitudes, longitudes, tornado)
