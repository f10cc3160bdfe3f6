import random
from datetime import timedelta

import pytest

from broker.errors import InputError
from broker.scoring.drill import NEVER, Community, Drill
from broker.scoring.intervals import estimate
from broker.scoring.trends import benchmark_from
from tests.scoring.drills import drill, scored, seen, villages


@pytest.mark.parametrize(
    ("received", "minutes", "scores", "outcome"),
    [
        (True, 9, (1, 0.9, 0.9), "in_time"),
        (True, None, (1, None, None), "untimed"),
        (True, NEVER, (1, 0, 0), "late"),
        (True, 91, (1, 0, 0), "late"),
        (False, None, (0, None, 0), "unreached"),
        (False, 9, (0, 0.9, 0), "unreached"),
        (None, 9, (None, None, None), "unknown"),
    ],
)
def test_what_was_not_observed_is_never_a_0_or_a_1(received, minutes, scores, outcome):
    result = scored(seen("A", "MOP", received, minutes))
    device, channel = result.devices[0], result.channels["sms"]
    assert (device.rc, device.re, device.r) == scores
    assert result.communities[0].outcome == outcome
    assert (channel.n, channel.unobserved) == ((0, 1) if scores[2] is None else (1, 0))
    assert channel.g.mean == device.g > 0


def test_two_devices_of_one_model_are_that_models_combination():
    result = scored(seen("A", "MOP", True, 45), seen("A", "MOP", True, 9), seen("B", "MOP", False))
    (only,) = result.combinations
    assert (only.models, only.group.n, only.group.r.mean) == (("MOP",), 2, pytest.approx(0.45))
    assert result.models["MOP"].n == 3


def test_a_partly_observed_community_is_scored_on_what_was_seen_but_not_called_unreached():
    (village,) = scored(seen("A", "MOP", False), seen("A", "AREA", None)).communities
    assert (village.models, village.r, village.outcome, village.backup) == (
        ("AREA", "MOP"),
        0,
        "unknown",
        None,
    )


@pytest.mark.parametrize(
    ("ally_received", "own", "r"),
    [(True, {"activated": 45}, 0.5), (True, {}, None), (False, {}, 0), (True, {"received": False}, 0)],
)
def test_a_control_community_inherits_its_allys_failure_but_not_its_success(ally_received, own, r):
    result = scored(seen("A", "MOP", ally_received, 9), communities=[Community("C", "C", ally="A", **own)])
    control = result.communities[1]
    assert (control.models, control.ally.label, control.r, control.g) == ((), "A", r, None)


def test_an_interval_has_width_for_one_value_and_for_equal_values_and_narrows():
    one, five, many = (estimate([1.0] * n) for n in (1, 5, 500))
    assert 0 < one.low < five.low < many.low < one.high == five.high == many.high == 1
    assert estimate([]) is None


def test_for_yes_or_no_the_interval_is_agresti_and_coulls():
    found = estimate([1.0] * 8 + [0.0] * 2)
    assert (found.low, found.high) == pytest.approx((0.4794, 0.9541), abs=1e-4)


@pytest.mark.parametrize("n", [2, 4, 30])
def test_intervals_hold_the_true_mean_when_failures_are_rare(n):
    chance = random.Random(n)
    draws = [
        estimate([(chance.random() < 0.9) * chance.uniform(0.8, 1) for _ in range(n)]) for _ in range(1000)
    ]
    assert sum(found.low <= 0.81 <= found.high for found in draws) >= 930


def test_a_g_that_the_catalogue_fixes_has_no_interval():
    g = scored(*villages("v", 2, "VSAT")).models["VSAT"].g
    assert (g.low, g.high) == pytest.approx((g.mean, g.mean))


def test_the_benchmark_is_the_median_start_in_earlier_drills_that_were_not_simulated():
    first = drill(seen("A", "MOP", True, 4), seen("A", "FXP", True, 50), seen("B", "MOP", True, NEVER))
    second = drill(seen("A", "MOP", True, 6), seen("B", "MOP", True, 20))
    simulated = drill(*villages("v", 9, "MOP", minutes=1), simulated=True)
    assert benchmark_from([first, second, simulated]) == timedelta(minutes=6)
    assert benchmark_from([drill(seen("A", "MOP", False))]) is None


def test_the_trend_ends_with_this_drill_and_leaves_out_simulated_ones():
    earlier = [drill(seen("A", "MOP", True, 45)), drill(seen("A", "MOP", True, 1), simulated=True)]
    trend = scored(seen("A", "MOP", True, 9), earlier=earlier).trend
    assert [point.channels["sms"].mean for point in trend] == [0.5, 0.9]


def test_a_hazard_with_no_duration_is_refused():
    with pytest.raises(InputError, match="T must be more than 0"):
        Drill("Drill", timedelta(), [], [])
