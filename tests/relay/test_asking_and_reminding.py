"""Rule 16: new advice needs a new answer, and people must not learn to ignore a warning."""

from datetime import timedelta

import pytest

from broker.cap.model import Certainty, NamedValue
from broker.channel import Abilities, Outcome, Receipt
from tests.alerts import AGENCY, HUB, START, alert, all_clear, cancel, info, update
from tests.scripted import codes, device

LADDER = (
    device("Kalmunai", "first", ally="Kandy"),
    device("Kalmunai", "second", step=1),
    device("Kandy", "ally"),
)
WITH_RECEIPTS = {"sms": {"abilities": Abilities(receipts=True)}}
MILD = {"severity": "Minor", "response": "None"}


def choosing(answer):
    return {"parameters": (NamedValue("askAgain", answer),)}


@pytest.mark.parametrize(
    ("before", "changes", "sender", "asks"),
    [
        ({}, {"severity": "Extreme", "urgency": "Expected", "certainty": Certainty.LIKELY}, AGENCY, True),
        ({"urgency": "Future"}, {"urgency": "Immediate"}, AGENCY, True),
        ({}, {"event": "Dam failure"}, AGENCY, True),
        ({}, {"response": "Evacuate"}, AGENCY, True),
        ({}, {"instruction": "Climb to the roof."}, AGENCY, True),
        ({}, {"language": "si"}, AGENCY, True),
        ({}, {"instruction": "GO TO\n  high ground.", "description": "It is rising."}, AGENCY, False),
        ({"severity": "Moderate"}, {"instruction": "Climb to the roof."}, AGENCY, False),
        ({}, {"severity": "Moderate"}, AGENCY, False),
        ({}, choosing("yes"), HUB, True),
        ({}, {"event": "Dam failure"} | choosing("no"), HUB, False),
        ({}, {"event": "Dam failure"} | choosing("no"), AGENCY, True),
    ],
)
async def test_only_new_advice_needs_a_new_answer(hub, before, changes, sender, asks):
    await hub.start(*LADDER)
    before = {"severity": "Severe"} | before
    warning = alert(info("Kalmunai", **before))
    await hub.submit(warning)
    await hub.acknowledge(hub.got("first")[0])
    second = await hub.submit(update(warning, info("Kalmunai", **before | changes), sender=sender))
    await hub.wait(120)
    assert hub.community(second, "Kalmunai")["state"] == ("waiting" if asks else "acknowledged")
    assert bool(hub.got("second")) is asks


async def test_an_added_translation_is_not_new_advice(hub):
    await hub.start(*LADDER)
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.acknowledge(hub.got("first")[0])
    second = await hub.submit(
        update(warning, info("Kalmunai"), info("Kalmunai", language="ta", event="சுனாமி"))
    )
    assert hub.community(second, "Kalmunai")["state"] == "acknowledged"


async def test_after_the_last_step_reminders_slow_down_and_stop_after_six_hours(hub):
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(alert(info("Kalmunai")))
    minutes = []
    for minute in range(2, 420, 2):
        before = len(hub.got("a"))
        await hub.wait(120)
        minutes += [minute] * (len(hub.got("a")) - before)
    assert minutes == [2, 4, 8, 16, 32, *range(62, 362, 30)]


async def test_new_advice_to_a_silent_community_tells_the_operator_again(hub):
    await hub.start(device("Kalmunai", "a"))
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.wait(3600, steps=6)
    await hub.submit(update(warning, info("Kalmunai", event="Dam failure")))
    await hub.wait(120)
    assert (hub.purposes("a")[-2:], len(hub.attention("unanswered"))) == (["warning", "reminder"], 2)


async def test_no_reminder_goes_while_the_gateway_holds_the_last_but_it_is_not_believed_for_ever(hub):
    roster = (device("Kalmunai", "off"), device("Panama", "on"))
    await hub.start(*roster, channels={"sms": {"abilities": Abilities(receipts=True, stores=True)}})
    await hub.submit(alert(info("Kalmunai", "Panama")))
    await hub.report(Receipt(hub.got("on")[0].id))
    await hub.wait(960, steps=8)
    assert (hub.purposes("off"), hub.purposes("on")) == (["warning"], ["warning", "reminder"])
    await hub.wait(960)
    assert hub.purposes("off") == ["warning", "reminder"]


@pytest.mark.parametrize("response", [None, "None", "Monitor"])
async def test_a_mild_warning_that_asks_for_nothing_is_sent_once(hub, response):
    await hub.start(*LADDER)
    sent = await hub.submit(alert(info("Kalmunai", severity="Minor", response=response)))
    await hub.wait(1200, steps=10)
    assert (hub.reached(), hub.attention("unanswered")) == (["first"], [])
    assert hub.community(sent, "Kalmunai")["state"] == "no_answer_needed"


@pytest.mark.parametrize(("status", "response"), [("Actual", "Prepare"), ("Exercise", "None")])
async def test_a_mild_warning_that_asks_for_something_or_is_a_drill_wants_an_answer(hub, status, response):
    await hub.start(*LADDER)
    await hub.submit(alert(info("Kalmunai", severity="Minor", response=response), status=status))
    await hub.wait(120)
    assert hub.reached() == ["first", "first", "second"]


async def test_a_mild_warning_takes_each_step_until_it_is_reached_but_never_the_ally(hub):
    await hub.start(*LADDER, channels=WITH_RECEIPTS)
    sent = await hub.submit(alert(info("Kalmunai", **MILD)))
    await hub.wait(480, steps=4)
    assert (hub.reached(), hub.community(sent, "Kalmunai")["state"]) == (["first", "second"], "unanswered")
    await hub.report(Receipt(hub.got("second")[0].id))
    await hub.wait(1800)
    assert hub.community(sent, "Kalmunai")["state"] == "no_answer_needed"


async def left_out(hub):
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.submit(last := update(warning, info("Panama")))
    await hub.wait(10)
    return last


async def test_an_unreached_community_that_is_left_out_gets_the_warning_and_then_its_end(hub):
    await hub.start(*LADDER, device("Panama", "other"), channels=WITH_RECEIPTS)
    await left_out(hub)
    await hub.wait(360, steps=3)
    assert [hub.purposes(one) for one in ("first", "second", "ally")] == [["warning", "uncovered"]] * 3
    assert "Kalmunai" in [item.community for item in hub.attention("unanswered")]


async def test_a_refused_warning_is_tried_again_after_it_is_left_out_and_its_end_comes_last(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    hub.far["sms"].answer = lambda delivery: Outcome.refused("no credit")
    await left_out(hub)
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    await hub.wait(1200, steps=10)
    assert hub.purposes("a") == ["reminder", "uncovered"]


@pytest.mark.parametrize("ends", ["receipt", "cancel", "all_clear"])
async def test_being_reached_or_a_real_end_stops_the_escalation_of_one_that_was_left_out(hub, ends):
    await hub.start(*LADDER, device("Panama", "other"), channels=WITH_RECEIPTS)
    last = await left_out(hub)
    if ends == "receipt":
        await hub.report(Receipt(hub.got("first")[0].id))
    else:
        await hub.submit(cancel(last) if ends == "cancel" else update(last, all_clear()))
    await hub.wait(600, steps=5)
    assert hub.got("second") == hub.got("ally") == []


@pytest.mark.parametrize("ends", ["expiry", "cancel"])
async def test_a_real_warning_that_ends_without_reaching_a_community_tells_the_operator_once(hub, ends):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"), channels=WITH_RECEIPTS)
    warning = alert(info("Kalmunai", "Panama", expires=START + timedelta(minutes=2)))
    await hub.submit(warning)
    await hub.report(Receipt(hub.got("b")[0].id))
    if ends == "cancel":
        await hub.submit(cancel(warning))
    await hub.wait(90, steps=18)
    await hub.stop()
    await hub.resume()
    assert [item.community for item in hub.attention("unreached")] == ["Kalmunai"]


@pytest.mark.parametrize(
    ("limits", "expires", "life"),
    [
        ({}, None, 24),
        ({}, 72, 72),
        ({}, 240, 168),
        ({"alert_life": "24h"}, 72, 24),
        ({"alert_life": "9d"}, None, 216),
    ],
)
async def test_an_alert_lives_until_it_expires_unless_the_settings_cap_it(hub, limits, expires, life):
    await hub.start(device("Kalmunai", "a"), limits=limits)
    sent = await hub.submit(alert(info("Kalmunai", expires=expires and START + timedelta(hours=expires))))
    assert hub.got("a")[0].expires == START + timedelta(hours=life)
    assert ("life-capped" in codes(sent)) is (life < (expires or 0))
