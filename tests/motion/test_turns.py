"""Rule 9: a correction clears only ground that the observed track has gone past."""

import json
import math
from dataclasses import replace
from datetime import timedelta

import pytest

from broker.cap.model import Area, NamedValue
from broker.cap.read import read_alert
from broker.errors import InputError
from broker.geo.area import region_of
from broker.geo.motion.track import rings_within
from broker.motion import deciding
from broker.motion.orders import Adoption, Correction
from broker.relay.moving.marks import read_course, write_course
from tests.alerts import START, update
from tests.motion.conftest import OPERATOR, order, place, village
from tests.motion.test_decisions import adopted, agencys


class Plot:
    """Corrects a course with no hub. The storm starts at 0, 0 and goes east at a kilometre a minute."""

    def __init__(self, **changes):
        self.now = START
        self.course, _ = deciding.started(order(**changes), START)

    def see(self, minutes, east, north, heading=90, speed=60, **more):
        self.now += timedelta(minutes=minutes)
        fields = {"positions": [place(east, north)], "heading": heading, "speed_kmh": speed} | more
        course = deciding.corrected(self.course, Correction(**fields), self.now)
        self.course = read_course(write_course(course))

    def clear(self, *places):
        """Gives those of the places that the all-clear's CAP polygons cover."""
        region = region_of(Area("", rings_within(self.course.forecast.motion, self.course.passed())))
        return [one for one in places if region and region.covers(*place(*one))]


def towards(heading, km, east=0, north=0):
    return east + km * math.sin(math.radians(heading)), north + km * math.cos(math.radians(heading))


AHEAD = [(km, north) for km in (8, 15, 25, 40) for north in (-8, 0)]


def test_a_straight_track_clears_the_whole_width_that_it_warned():
    plot = Plot()
    for km in (10, 20, 30, 40):
        plot.see(10, km, 0)
    behind = [(-8, 0), (0, 0), (10, 0), (20, 13), (29, -14)]
    assert plot.clear(*behind, (31, 0), (20, 40), (-20, 0)) == behind


@pytest.mark.parametrize(
    "headings", [[10], [30, 330], [70, 50, 30, 10], [270], [359]], ids=lambda one: f"{one}"
)
def test_no_turn_clears_the_ground_that_the_storm_was_heading_for(headings):
    plot = Plot()
    for heading in headings:
        plot.see(1, 0, 0, heading, confirm_turn=True)
    for km in (10, 20, 30, 40):
        plot.see(10, *towards(headings[-1], km), headings[-1])
        assert plot.clear(*AHEAD) == []
    assert plot.clear(towards(headings[-1], 15))


@pytest.mark.parametrize("seen", [(5, 25), (30, 40), (-20, 0)])
def test_a_position_off_to_the_side_clears_nothing_that_lay_ahead(seen):
    plot = Plot()
    plot.see(20, *seen)
    plot.see(10, seen[0] + 10, seen[1])
    assert plot.clear(*AHEAD) == []


def test_the_whole_width_is_cleared_again_beyond_the_ground_that_it_turned_from():
    plot = Plot()
    plot.see(1, 0, 0, 0)
    for km in range(10, 70, 10):
        plot.see(10, 0, km, 0)
    assert plot.clear((10, 5), (10, 40)) == [(10, 40)]


@pytest.mark.parametrize("minutes", [0, 2])
def test_a_jump_that_no_storm_could_make_clears_nothing(minutes):
    plot = Plot()
    plot.see(minutes, 60, 0)
    assert plot.clear((0, 0), *AHEAD) == []


def test_ground_that_is_warned_again_must_be_passed_again():
    plot = Plot()
    plot.see(40, 40, 0)
    assert plot.clear((10, 0))
    plot.see(1, 40, 0, 270, confirm_turn=True)
    plot.see(1, 39, 0, 90, confirm_turn=True)
    plot.see(10, 49, 0)
    assert plot.clear((10, 0)) == []


def test_a_track_that_goes_round_a_place_does_not_clear_it():
    plot = Plot()
    for east, north, heading in [(30, 0, 0), (30, 30, 270), (0, 30, 180), (0, 0, 180), (0, -30, 180)]:
        plot.see(30, east, north, heading)
    assert plot.clear((15, 18), (15, 30)) == [(15, 30)]


def test_a_line_of_storms_clears_only_the_length_that_was_seen_to_move():
    plot = Plot(positions=[place(0, -40), place(0, 40)])
    plot.see(30, 0, 0, positions=[place(30, 40), place(30, -40)])
    assert len(plot.clear((10, -35), (10, 0), (10, 35))) == 3
    plot.see(30, 60, -40)
    assert plot.clear((40, 35)) == []


def test_a_stall_does_not_hide_a_reversal():
    plot = Plot()
    plot.see(5, 2, 0, heading=None, speed=0)
    plot.see(5, 2, 0, heading=None, speed=0)
    with pytest.raises(InputError, match="by 160 degrees"):
        plot.see(5, 0, 0, 250)
    plot.see(5, 2, 0, 180)


def test_a_storm_that_began_standing_still_may_leave_in_any_direction():
    plot = Plot(speed_kmh=0)
    plot.see(20, -20, 0, 270)
    assert plot.clear((12, 0), (-5, 0)) == [(-5, 0)]


def test_a_course_that_was_stored_with_no_track_goes_on_from_its_last_position():
    plot = Plot()
    plot.see(10, 10, 0)
    stored = json.loads(write_course(plot.course))
    del stored["track"]
    plot.course = read_course(json.dumps(stored))
    plot.see(20, 30, 0)
    assert plot.clear((5, 0), (15, 0), (25, 0)) == [(5, 0), (15, 0)]


def test_a_long_track_does_not_make_the_course_grow_without_end():
    plot, sizes = Plot(), []
    for number in range(1, 61):
        plot.see(20, 20 * number, number % 3)
        sizes.append(sum(map(len, plot.course.track.swept)))
    assert max(sizes[40:]) < 1.3 * max(sizes[:25])


async def test_a_sharp_turn_is_refused_until_it_is_confirmed_and_then_only_ends_the_warning(storm, hub):
    await storm.over(village(30))
    await storm.start()
    await storm.go(2, every=2)
    with pytest.raises(InputError, match=r"by 180 degrees.*--confirm-turn"):
        await storm.observe(-0.5)
    await storm.go(1)
    assert (await storm.state(), hub.purposes("30")) == ("moving", ["warning"])
    await storm.observe(-0.5, confirm_turn=True)
    await storm.go(20, every=20)
    await storm.observe(-20)
    assert hub.purposes("30") == ["warning", "uncovered"]
    assert read_alert(hub.got("30")[-1].message.cap, strict=True).accepted


def turned(bearing):
    seen = START + timedelta(minutes=6)
    motion = "{}...storm...{}DEG...32KT...{},{}".format(seen.isoformat(), bearing, *place(4))
    return replace(agencys(0, 0), parameters=(NamedValue("eventMotionDescription", motion),))


async def test_a_sources_sharp_turn_leaves_its_warning_standing_and_tells_the_operator(storm, hub):
    first = await adopted(storm, hub)
    await storm.go(5, every=5)
    latest = await hub.submit(update(first, turned("090")))
    await storm.go(2)
    assert set(hub.purposes("30")) == {"warning"}
    assert "turns the threat by 180 degrees" in storm.attention()[-1]
    await storm.did(storm.motions.adopt(Adoption(alert=latest.id), OPERATOR))
    assert await storm.state() == "moving"
    assert "all_clear" not in hub.purposes("30")


async def test_a_sources_lesser_turn_is_followed_and_clears_nothing_ahead(storm, hub):
    first = await adopted(storm, hub)
    await storm.go(5, every=5)
    await hub.submit(update(first, turned(185)))
    await storm.go(20, every=10)
    assert await storm.state() == "moving"
    assert "all_clear" not in hub.purposes("30")
