import pytest

from broker.errors import InputError
from broker.scoring.drill import NEVER, Community
from broker.scoring.report import words
from tests.scoring.drills import drill, scored, seen, villages


def test_equally_reliable_combinations_rank_as_in_the_trial():
    pairs = [o for model in ("RAD", "FXP", "MOP") for o in villages(model, 4, "AREA", model)]
    ranking = scored(*pairs, *villages("alone", 4, "AREA")).combinations
    assert [k.models for k in ranking] == [("AREA", "MOP"), ("AREA", "FXP"), ("AREA", "RAD"), ("AREA",)]
    assert ranking[2].group.r.mean == ranking[0].group.r.mean
    assert ranking[2].group.g.mean < ranking[0].group.g.mean / 5


def test_a_second_network_outranks_a_higher_g_on_one():
    first, second = scored(*villages("a", 3, "MOP"), *villages("b", 3, "AREA", "MOP")).combinations
    assert first.models == ("AREA", "MOP")
    assert first.group.g.mean < second.group.g.mean


def test_one_lucky_village_does_not_lead_the_ranking_and_thin_data_is_said():
    result = scored(*villages("a", 1, "AREA", "MOP"), *villages("b", 3, "FXP"))
    assert [(k.models, k.thin) for k in result.combinations] == [(("FXP",), False), (("AREA", "MOP"), True)]
    assert any("too thin" in finding for finding in words.findings(result))


def test_two_models_on_one_network_are_a_single_point_of_failure():
    needs = scored(*villages("a", 1, "MOP", "RAD"), *villages("b", 1, "MOP", "AREA")).needs
    assert [need.single_network for need in needs] == ["mobile", None]


def test_the_added_device_is_the_one_that_did_best_on_another_network():
    others = [*villages("r", 3, "RAD", minutes=0), *villages("f", 3, "FXP", minutes=45)]
    best = scored(seen("A", "MOP", True, 18), *others, *villages("s", 3, "AREA")).needs[0].best
    assert (best.model, best.gain) == ("AREA", pytest.approx((0.1 + 0.9) / 2))


def test_an_untried_device_is_offered_with_no_gain_until_earlier_drills_give_one():
    assert scored(seen("A", "MOP", False)).needs[0].best.gain is None
    best = scored(seen("A", "MOP", False), earlier=[drill(*villages("v", 3, "FXP"))]).needs[0].best
    assert (best.model, best.gain) == ("FXP", pytest.approx(0.9))


def test_a_plan_that_never_started_calls_for_practice():
    assert words.advice(scored(seen("A", "MOP", True, NEVER)).needs[0]).startswith("Practise")


def test_money_goes_first_where_it_helps_most_people_and_stays_within_the_budget():
    people = {"Small": 100, "Large": 5000, "Middle": 900}
    result = scored(
        *(seen(name, "MOP", False) for name in people),
        communities=[Community(name, name, population) for name, population in people.items()],
        earlier=[drill(*villages("v", 3, "FXP", "VSAT"))],
        prices={"FXP": 90, "VSAT": 2500},
        budget=200,
    )
    bought = [(p.community.label, p.addition.model, p.spent) for p in result.purchases]
    assert bought == [("Large", "FXP", 90), ("Middle", "FXP", 180)]


def test_a_replay_names_who_is_lost_with_a_channel_and_who_cannot_be_told():
    replay = scored(
        *(seen(name, "MOP", True, 9) for name in ("Alone", "Covered", "Unsure")),
        seen("Covered", "AREA", True, 9),
        seen("Unsure", "AREA", None),
        seen("Missed", "MOP", False),
        communities=[Community("Control", "Control", ally="Alone", activated=30)],
        without=["SMS"],
    ).replays[0]
    assert [score.label for score in replay.unreached] == ["Alone", "Control"]
    assert [score.label for score in replay.uncertain] == ["Unsure"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"without": ["smss"]}, 'did you mean "sms"'),
        ({"budget": 5}, "needs prices"),
        ({"prices": {"MOP": 1}, "budget": float("nan")}, "the budget is nan"),
        ({"prices": {"MOP": -1}}, "the price of MOP is -1"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        scored(seen("A", "MOP", True, 9), **options)
