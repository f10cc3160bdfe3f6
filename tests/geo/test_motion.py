from datetime import timedelta

import pytest
from pyproj import Geod

from broker.cap.model import Area
from broker.errors import InputError
from broker.geo.area import region_of
from broker.geo.motion import PERSIST_LAPSES, Fix, Forecast, Motion, describe, motion_from, read_description
from tests.alerts import START

HALF_HOUR = timedelta(minutes=30)


def after(minutes):
    return START + timedelta(minutes=minutes)


def toward(origin, bearing, km):
    east, north, _ = Geod(ellps="WGS84").fwd(origin[1], origin[0], bearing, km * 1000)
    return north, east


def reach(forecast, minutes, bearing):
    """The last whole km that is covered along a bearing from the first position, and the first."""
    region = region_of(Area("", (forecast.polygon(after(minutes)),)))
    origin = forecast.motion.positions[0]
    covered = [km for km in range(-40, 120) if region.covers(*toward(origin, bearing, km + 0.5))]
    return covered[0], covered[-1] + 1


@pytest.mark.parametrize(
    ("origin", "heading"), [((33, -88), 90), ((-17, 179.9), 100), ((-60, -179.9), 250), ((70, 20), 0)]
)
def test_the_polygon_has_its_size_on_the_ground_grows_and_stops(origin, heading):
    motion = Motion(START, (origin,), heading, 60)
    persisting = Forecast(motion, START, HALF_HOUR, START + PERSIST_LAPSES)
    assert [reach(persisting, minutes, heading) for minutes in (0, 30, 40)] == [(-10, 45), (10, 76), (20, 76)]
    stopped = Forecast(motion, START, HALF_HOUR, START)
    assert (reach(stopped, 20, heading), stopped.polygon(after(30))) == ((10, 45), None)


def test_a_threat_that_stands_still_is_warned_all_round_and_never_arrives_or_passes():
    forecast = Forecast(Motion(START, ((7, 80),), 0, 0), START, HALF_HOUR, START)
    assert reach(forecast, 0, 0) == reach(forecast, 0, 90) == (-15, 15)
    assert forecast.motion.arrivals([7.1], [80]) == [None]
    assert not forecast.has_passed([6], [80]).any()


def test_a_line_has_passed_only_what_lies_behind_all_of_it():
    origin = (7, 80)
    motion = Motion(START, (origin, toward(toward(origin, 0, 40), 270, 20)), 90, 60)
    places = [toward(origin, 90, km) for km in (-31, -25, 30)]
    norths, easts = zip(*places, strict=True)
    assert Forecast(motion, START, HALF_HOUR, START).has_passed(norths, easts).tolist() == [
        True,
        False,
        False,
    ]
    assert abs(motion.arrivals(norths, easts)[2] - after(30)) < timedelta(seconds=5)


def test_motion_leans_to_the_recent_whatever_the_order_and_gaps():
    bend = toward((-17, 179.8), 90, 40)
    fixes = [Fix(after(60), *toward(bend, 0, 20)), Fix(START, -17, 179.8), Fix(after(40), *bend)]
    motion = motion_from(fixes)
    assert 5 < motion.heading < 15
    assert 50 < motion.speed < 60
    assert motion.time == after(60)


def test_a_description_gives_where_the_storm_comes_from_and_reads_back():
    text = "2030-01-01T03:00:00-00:00...storm...250DEG...19KT...34.6500,-102.7800 34.5000,-102.9000"
    motion = read_description(text)
    assert (motion.heading, round(motion.speed), len(motion.positions), describe(motion)) == (70, 35, 2, text)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("19KT", "900KT", "900 knots. is impossible"),
        ("19KT", "-5KT", "impossible"),
        ("19KT", "fast", "not a speed"),
        ("250DEG", "400DEG", "from 0 to 360"),
        ("34.65,-102.78", "-102.78,34.65", "not a latitude"),
        ("34.65,-102.78", "", "positions"),
        ("34.65,-102.78", "34.65", "not a position"),
        ("-00:00", "", "no offset"),
        ("...storm", "", "is not like"),
    ],
)
def test_an_unreadable_description_is_refused_with_its_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_description(
            "2030-01-01T03:00:00-00:00...storm...250DEG...19KT...34.65,-102.78".replace(old, new)
        )
