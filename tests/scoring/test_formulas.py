from dataclasses import replace

import pytest

from broker.errors import InputError
from broker.scoring.catalogue import load_catalogue
from broker.scoring.effectiveness import (
    active_alert,
    alerting,
    cap_compliance,
    combined,
    effectiveness,
    parts_of,
    signal,
)
from broker.scoring.reliability import efficiency
from broker.shipped import shipped


@pytest.mark.parametrize(("t", "e", "re"), [(9, 0, 0.9), (20, 5, 0.8333), (91, 0, 0), (91, 95, 0), (5, 5, 1)])
def test_the_published_values_of_re(t, e, re):
    assert efficiency(t, 90, e) == pytest.approx(re, abs=5e-5)


def test_the_published_active_alert_scores():
    names = {"a": "audible", "v": "visual", "t": "tactile"}
    scores = {"avt": 1, "av": 0.95, "at": 0.85, "a": 0.7, "vt": 0.5, "v": 0.25, "t": 0.25, "": 0}
    assert {key: active_alert(frozenset(names[letter] for letter in key)) for key in scores} == scores


def test_the_signal_score_is_half_at_the_minimum_and_nothing_below_it():
    assert [signal(bars, 2) for bars in (1.9, 2, 4)] == [0, 0.5, pytest.approx(0.8808, abs=1e-4)]


def test_g_is_the_product_of_eleven_scores_or_ten_where_bars_were_not_measured():
    phone = load_catalogue()["MOP"]
    assert (len(parts_of(phone, 2)), len(parts_of(phone, None))) == (11, 10)
    assert effectiveness(parts_of(phone, None)) == pytest.approx(0.7 * 0.85 * 0.8 * 0.9)
    assert effectiveness(parts_of(phone, 2)) == pytest.approx(0.7 * 0.85 * 0.8 * 0.9 / 2)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("cost = 0.8 ", "cost = 8 ", "MOP.cost is 8"),
        ("daily_use = 1.0", "daily = 1.0", 'MOP.daily is not a known key; did you mean "daily_use"'),
        ('"tactile"', '"smell"', "MOP.senses"),
        ('network = "fixed wireless"', "network = 3", "FXP.network is 3"),
    ],
)
def test_a_mistake_in_a_catalogue_is_named(tmp_path, right, wrong, message):
    (tmp_path / "own.toml").write_text(shipped("config/catalogue.toml").read_text().replace(right, wrong))
    with pytest.raises(InputError, match=f"own.toml: {message}"):
        load_catalogue(tmp_path / "own.toml")


def test_the_minimum_bars_are_the_trials():
    least = {name: model.min_bars for name, model in load_catalogue().items()}
    assert least.items() >= {"MOP": 2, "FXP": 2, "RAD": 2, "AREA": 3}.items()


def test_the_two_sub_scores():
    parts = parts_of(load_catalogue()["FXP"], 2)
    assert (alerting(parts), cap_compliance(parts)) == pytest.approx((0.7 * 1 * 0.5, 1 * 0.7 * 0.7))


def test_a_combination_takes_the_best_of_each_part_but_the_worst_of_its_burdens():
    models = load_catalogue()
    assert combined([(models["AREA"], 3), (models["FXP"], 1)]) == {
        "active_alert": 0.95,
        "acknowledgment": 1,
        "signal": 0.5,
        "language": 1,
        "full_cap": 0.7,
        "media": 0.85,
        "two_way": 1,
        "daily_use": 0.9,
        "cost": 0.7,
        "power": 0.8,
        "weight": 0.7,
    }


def test_a_combination_alerts_with_all_its_senses_together():
    bell = load_catalogue()["FXP"]
    lamp = replace(bell, senses=frozenset({"visual"}))
    assert combined([(bell, None), (lamp, None)])["active_alert"] == 0.95
