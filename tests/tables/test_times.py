from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.tables.times import DateOrder, Time

COLOMBO = timezone(timedelta(hours=5, minutes=30))


@pytest.mark.parametrize(
    "cell",
    [
        "2004-12-26T15:00:00Z",
        "2004-12-26 15:00",
        "2004-12-26T20:30:00.000+05:30",
        "2004-12-26 10:00:00 -0500",
        "2004-12-26 15:00:00 UTC",
        "20041226T150000Z",
        "2004/12/26 15:00",
        "26.12.2004 15.00",
        "12/26/2004 3:00:00\u202fPM",
        "26-Dec-2004 15:00",
        "Sun, 26 Dec 2004 15:00:00 GMT",
        "December 26th, 2004, 3 p.m.",
        "38347.625",
        "38347,625",
        "1104073200",
    ],
)
def test_one_instant_is_read_however_it_is_written(cell):
    assert Time()(cell) == datetime(2004, 12, 26, 15, tzinfo=UTC)


@pytest.mark.parametrize("cell", ["2004-12-26", "12/26/2004 12:00 AM", "2004-12-25T24:00:00"])
def test_midnight(cell):
    assert Time()(cell) == datetime(2004, 12, 26, tzinfo=UTC)


@pytest.mark.parametrize(
    ("cell", "why"),
    [
        ("03/04/2024 10:00", "could be 3 April or 4 March; write 2024-04-03 or 2024-03-04"),
        ("13/04/24 10:00", "which number is the year"),
        ("10:00:00", "has no date"),
        ("2024-02-30 10:00", "not a date and time"),
        ("2024-02-03 24:01", "not a date and time"),
        ("2024-02-03 10:00 IST", "not a date and time"),
        ("0024-02-03", "the year 24"),
        ("12", "not a date and time"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(cell, why):
    with pytest.raises(ValueError, match=why):
        Time()(cell)


def test_a_stated_order_settles_day_and_month_and_is_held_to():
    assert Time(DateOrder.DAY_FIRST)("03/04/24") == datetime(2024, 4, 3, tzinfo=UTC)
    assert Time(DateOrder.MONTH_FIRST)("03/04/2024") == datetime(2024, 3, 4, tzinfo=UTC)
    with pytest.raises(ValueError, match="not a date"):
        Time(DateOrder.MONTH_FIRST)("13/04/2024")


def test_the_zone_applies_only_where_no_offset_is_written():
    assert Time(zone=COLOMBO)("2004-12-26 20:30") == Time(zone=COLOMBO)("2004-12-26 15:00Z")


@given(st.datetimes(datetime(1950, 1, 1), datetime(2100, 1, 1), timezones=st.just(COLOMBO)))  # noqa: DTZ001
def test_iso_8601_is_read_back_exactly(time):
    assert Time()(time.isoformat()) == time
