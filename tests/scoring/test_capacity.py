"""The published values are from the FCC's study of the Harris County radio system in Hurricane Ike."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from pytest import approx  # noqa: PT013

from broker.scoring.capacity import erlang
from broker.scoring.capacity.burst import Burst
from broker.scoring.capacity.busy_hour import busy_hour
from broker.scoring.capacity.chart import operating_region
from broker.scoring.capacity.erlang import Target
from broker.scoring.capacity.sharing import best_splits, split_at
from broker.scoring.capacity.sites import Site, grade, read_sites
from broker.scoring.capacity.talkgroups import all_start_wait, fast_start_wait, threshold
from tests.support import shared

FOUR = [Site(str(n), n, n * use * 3600) for n, use in ((27, 0.8), (20, 0.85), (10, 0.2), (5, 0.7))]


@pytest.mark.parametrize(("channels", "percent"), [(20, 77), (5, 44)])
def test_published_highest_utilization(channels, percent):
    assert round(100 * erlang.highest_utilization(channels, Target())) == percent


def test_published_15_erlangs_need_20_channels():
    assert erlang.channels_needed(15, Target()) == 20


def test_published_14_of_harris_countys_24_sites_miss_the_target():
    sites, _ = read_sites(shared("data/reference/harris-county-sites.csv"))
    assert (len(sites), sum(not grade(site, Target()).meets_target for site in sites)) == (24, 14)


def test_published_waits_and_thresholds_of_four_sites():
    waits = [erlang.mean_wait(site.channels, site.erlangs) for site in FOUR]
    assert [round(wait, 3) for wait in waits] == [0.036, 0.128, 0, 0.252]
    assert [round(100 * threshold(wait, 0.3)) for wait in waits] == [28, 24, 30, 20]


def test_published_fast_start_and_all_start():
    assert round(100 * threshold(fast_start_wait(FOUR), 0.3)) == 20
    assert round(all_start_wait(FOUR), 3) == 0.367
    assert round(100 * threshold(all_start_wait(FOUR), 0.3), 1) == 17.5


def test_published_all_start_is_the_exact_sum_cut_at_second_order():
    terms = [(erlang.wait_probability(s.channels, s.erlangs), s.channels - s.erlangs) for s in FOUR]

    def to_order(order):
        groups = (group for size in range(1, order + 1) for group in combinations(terms, size))
        return -sum(math.prod(-p for p, _ in group) / sum(rate for _, rate in group) for group in groups)

    assert round(to_order(2), 3) == 0.364
    assert round(100 * threshold(to_order(2), 0.3)) == 18
    assert all_start_wait(FOUR) == approx(to_order(4), rel=1e-9)


@pytest.mark.parametrize(("channels", "load"), [(1, 0.5), (5, 4.999), (40, 3), (3000, 2950), (5000, 4500)])
def test_erlang_c_agrees_with_exact_arithmetic(channels, load):
    inverse_b, load = Fraction(1), Fraction(load)
    for n in range(1, channels + 1):
        inverse_b = 1 + inverse_b * n / load
    exact = channels / (inverse_b * (channels - load) + load)
    assert erlang.wait_probability(channels, float(load)) == approx(float(exact), rel=1e-9, abs=0)


def test_fractions_of_a_channel_agree_with_the_defining_integral():
    t = np.linspace(0, 40, 400_001)
    inverse_c = 3.2 * np.trapezoid(t * np.exp(-3.2 * t) * (1 + t) ** 3.5, t)
    assert erlang.wait_probability(4.5, 3.2) == approx(1 / inverse_c)


@pytest.mark.parametrize("erlangs", [10, 25])
def test_an_overloaded_site_is_always_late(erlangs):
    site = Site("a", 10, erlangs * 3600)
    graded = grade(site, Target())
    assert (graded.wait_probability, graded.late_probability, graded.meets_target) == (1, 1, False)
    assert (graded.mean_wait, graded.queued_wait) == (None, None)
    assert threshold(all_start_wait([site, *FOUR]), 0.3) == threshold(fast_start_wait([site]), 0.3) == 0


@given(st.floats(0, 1e5), st.floats(1e-6, 0.9), st.floats(0, 3))
def test_the_channels_needed_are_the_fewest_that_meet_the_target(erlangs, late, wait):
    target = Target(late, wait)
    needed = erlang.channels_needed(erlangs, target)
    assert erlang.meets(needed, erlangs, target)
    assert needed == 1 or not erlang.meets(needed - 1, erlangs, target)


@pytest.mark.parametrize("loads", [(15, 5), (3, 3), (0, 20), (0.2, 28.1)])
def test_no_other_split_of_shared_channels_queues_less(loads):
    best, whole = best_splits(30, loads)
    others = [split_at(n / 20, 30, loads) for n in range(601) if loads[0] <= n / 20 <= 30 - loads[1]]
    assert best.waiting_erlangs <= min(one.waiting_erlangs for one in others) + 1e-9
    assert whole.waiting_erlangs == min(o.waiting_erlangs for o in others if o.channels[0].is_integer())


def test_a_split_never_gives_a_site_less_than_its_load():
    assert best_splits(10, (6, 5)) == (None, None)
    assert best_splits(10, (4.4, 5.4))[1] is None


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 90)), min_size=1, max_size=12))
def test_no_sixty_minutes_carry_more_than_the_busy_hour(calls):
    def carried(at):
        return 60 * sum(max(0, min(start + length, at + 60) - max(start, at)) for start, length in calls)

    hour = busy_hour([60 * start for start, _ in calls], [60 * length for _, length in calls])
    assert hour.air_seconds == max(map(carried, range(300))) == carried(hour.start.timestamp() / 60)


BURSTS = st.builds(Burst, st.integers(1, 200), st.integers(1, 4), st.floats(0, 60))
RATES = st.none() | st.floats(0.1, 50)


@given(BURSTS, st.integers(1, 30), RATES)
def test_a_bursts_time_is_that_of_starting_each_attempt_as_soon_as_it_may(burst, lines, rate):
    starts = [0]
    for n in range(1, burst.attempts):
        line_free = starts[n - lines] + burst.length if n >= lines else 0
        starts.append(max(line_free, starts[-1] + (burst.parts / rate if rate else 0)))
    assert burst.seconds(lines, rate) == approx(starts[-1] + burst.length)


@given(BURSTS, st.floats(61, 600), RATES)
def test_the_lines_and_rate_needed_meet_the_deadline_and_less_does_not(burst, deadline, rate):
    lines, least = burst.needs(deadline, rate)
    paced = rate and max(rate, least)
    assert burst.seconds(lines, paced) <= deadline
    assert lines == 1 or burst.seconds(lines - 1, paced) > deadline
    assert least < 0.03 or burst.seconds(burst.attempts, least - 0.02) > deadline


@pytest.mark.parametrize("largest", [12, 4000])
def test_the_chart_puts_each_site_on_its_side_of_the_edge_and_keeps_names_as_text(largest):
    sites = [Site("<script>&", 5, 1.5 * 3600), Site("full", largest, largest * 7200)]
    svg = etree.fromstring(operating_region([grade(site, Target()) for site in sites], Target()))
    assert svg.find(".//{*}script") is None
    assert "<script>&" in svg.itertext()
    edge = np.array([point.split(",") for point in svg.find("{*}polyline").get("points").split()], float).T
    meets = svg.find("{*}g/{*}circle")
    assert float(meets.get("cy")) > np.interp(float(meets.get("cx")), *edge)
    x, y = map(float, svg.find("{*}g/{*}path").get("d")[1:].split("m")[0].split())
    assert 0 < y < np.interp(x, *edge)
