"""Rule 17: an answer counts only for what was sent to that person."""

from datetime import timedelta

import pytest

from broker.channel import Abilities, Acknowledgment, Outcome, Receipt, Reply, Return, Stage
from broker.store.relay import alerts, targets
from broker.store.tables import roster
from tests.alerts import START, alert, cancel, info, update
from tests.scripted import device

PHONE = "+94770000001"
QUIET = {"escalation": {"after": "12h"}}


def answered(hub, sent, community="Kalmunai"):
    return hub.community(sent, community)["acknowledged_at"] is not None


def reports(hub):
    return [item.detail for item in hub.attention("report")]


def gateway_says(hub, outcome, channel="sms"):
    hub.far[channel].answer = lambda delivery: outcome


@pytest.mark.parametrize("text", ["ok", "10"])
@pytest.mark.parametrize(
    ("outcome", "counts"),
    [(Outcome.try_again("503"), False), (Outcome.refused("400"), False), (Outcome.unknown("silence"), True)],
)
async def test_an_attempt_counts_only_if_it_may_have_left(hub, outcome, counts, text):
    await hub.start(device("Kalmunai", "a"), channels={"sms": {"unknown_attempts": 1}})
    gateway_says(hub, outcome)
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.reply("a", text)
    assert (answered(hub, sent), reports(hub)) == (counts, [] if counts else [text])


async def test_an_unknown_outcome_still_counts_after_a_refusal(hub):
    await hub.start(device("Kalmunai", "a"), **QUIET)
    gateway_says(hub, Outcome.unknown("silence"))
    sent = await hub.submit(alert(info("Kalmunai")))
    gateway_says(hub, Outcome.refused("400"))
    await hub.wait(60)
    await hub.reply("a", "ok")
    assert (hub.states(sent), answered(hub, sent)) == (["failed"], True)


async def test_a_message_reported_as_undelivered_needs_its_code(hub):
    await hub.start(device("Kalmunai", "a"))
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.report(Receipt(hub.got("a")[0].id, delivered=False))
    await hub.reply("a", "ok")
    assert not answered(hub, sent)
    await hub.reply("a", "10")
    assert answered(hub, sent)


@pytest.mark.parametrize("had_another", [False, True])
async def test_an_attempt_under_way_takes_a_yes_only_if_nothing_else_explains_it(hub, had_another):
    await hub.start(device("Kalmunai", "a"))
    if had_another:
        await hub.submit(alert(info("Kalmunai"), status="Exercise"))
        await hub.reply("a", "ok")
    hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.reply("a", "ok")
    assert answered(hub, sent) is not had_another


async def test_a_late_yes_goes_to_the_drill_when_the_real_warning_never_left(hub):
    await hub.start(device("Kalmunai", "a"))
    drill = await hub.submit(alert(info("Kalmunai"), status="Exercise"))
    gateway_says(hub, Outcome.try_again("503"))
    real = await hub.submit(alert(info("Kalmunai")))
    await hub.reply("a", "ok")
    assert (answered(hub, drill), answered(hub, real)) == (True, False)


@pytest.mark.parametrize("ending", ["suspended", "cancelled", "expired"])
async def test_an_unanswered_incident_makes_a_yes_ambiguous_for_an_hour_after_it_ends(hub, ending):
    await hub.start(device("Kalmunai", "a"), **QUIET)
    life = timedelta(minutes=2) if ending == "expired" else timedelta(hours=20)
    status = "Exercise" if ending == "suspended" else "Actual"
    await hub.submit(first := alert(info("Kalmunai", expires=START + life), status=status))
    await hub.wait(60)
    if ending == "cancelled":
        await hub.submit(cancel(first))
    real = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(59 * 60)
    await hub.reply("a", "ok")
    assert (answered(hub, real), reports(hub)) == (False, ["ok"])
    await hub.wait(2 * 60)
    await hub.reply("a", "ok")
    assert answered(hub, real)


async def test_a_yes_when_nothing_awaits_one_is_a_report(hub):
    await hub.start(device("Kalmunai", "a"))
    sent = await hub.submit(alert(info("Kalmunai")))
    for text in ("ok", "yes", "started"):
        await hub.reply("a", text)
    assert (hub.community(sent, "Kalmunai")["state"], reports(hub)) == ("activated", ["yes"])


async def test_a_warning_that_wants_no_answer_does_not_make_a_yes_ambiguous(hub):
    await hub.start(device("Kalmunai", "a"))
    grave = await hub.submit(alert(info("Kalmunai")))
    mild = await hub.submit(alert(info("Kalmunai", severity="Minor")))
    with hub.database.writing() as connection:
        targets.change(
            connection, targets.of([alerts.by_public_id(connection, mild.id).id]), wants_answer=False
        )
    await hub.reply("a", "ok")
    assert (answered(hub, grave), answered(hub, mild)) == (True, False)


@pytest.mark.parametrize("text", ["ok", "10", "11"])
async def test_new_advice_that_never_left_is_not_answered(hub, text):
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(flood := alert(info("Kalmunai", severity="Moderate")))
    gateway_says(hub, Outcome.try_again("503"))
    dam = await hub.submit(update(flood, info("Kalmunai", event="Dam failure")))
    await hub.reply("a", text)
    assert not answered(hub, dam)


async def test_a_routine_update_is_answered_with_its_warning(hub):
    await hub.start(device("Kalmunai", "a"), **QUIET)
    await hub.submit(first := alert(info("Kalmunai")))
    gateway_says(hub, Outcome.refused("400"))
    routine = await hub.submit(update(first, info("Kalmunai")))
    await hub.wait(2 * 3600)
    await hub.reply("a", "ok")
    assert answered(hub, routine)


@pytest.mark.parametrize("was_sent", [False, True])
async def test_an_answer_covers_earlier_advice_only_if_that_was_sent(hub, was_sent):
    await hub.start(device("Kalmunai", "a"))
    gateway_says(hub, Outcome.accepted() if was_sent else Outcome.try_again("503"))
    earlier = await hub.submit(flood := alert(info("Kalmunai", severity="Moderate")))
    gateway_says(hub, Outcome.accepted())
    later = await hub.submit(update(flood, info("Kalmunai")))
    await hub.acknowledge(hub.got("a")[-1])
    assert (answered(hub, earlier), answered(hub, later)) == (was_sent, True)


@pytest.mark.parametrize("was_sent", [False, True])
async def test_a_note_answers_its_warning_only_if_that_was_sent(hub, was_sent):
    await hub.start(device("Kalmunai", "a"), **QUIET)
    gateway_says(hub, Outcome.accepted() if was_sent else Outcome.refused("400"))
    sent = await hub.submit(warning := alert(info("Kalmunai")))
    gateway_says(hub, Outcome.accepted())
    await hub.submit(update(warning))
    note = hub.got("a")[-1]
    assert note.message.purpose == "unchanged"
    assert await hub.relay.acknowledge(note.id, activated=False) is was_sent
    assert (answered(hub, sent), len(reports(hub))) == (was_sent, 0 if was_sent else 1)


async def test_a_removed_device_answers_nothing_and_the_operator_hears_of_it(hub):
    await hub.start(device("Kalmunai", "a"))
    sent = await hub.submit(alert(info("Kalmunai")))
    with hub.database.writing() as connection:
        connection.execute(roster.device.update().values(retired=True))
    assert not await hub.relay.acknowledge(hub.got("a")[0].id, activated=False)
    await hub.report(Acknowledgment(hub.got("a")[0].id))
    await hub.report(Return("a", sent.id, Stage.ACKNOWLEDGED))
    await hub.reply("a", "10")
    assert (answered(hub, sent), hub.states(sent)) == (False, ["sent"])
    assert reports(hub) == [
        "An acknowledgment was not counted: the device is no longer in the roster.",
        f"from a, which is not in the roster: acknowledged alert {sent.id} on sms",
        "from a, which is not in the roster: 10",
    ]


@pytest.mark.parametrize(
    ("address", "abilities", "counts"),
    [
        (PHONE, Abilities(two_way=True), True),
        ("temple", Abilities(two_way=True), False),
        (PHONE, Abilities(two_way=True, words=False), False),
        (PHONE, Abilities(two_way=True, named=True), False),
    ],
)
async def test_only_a_phone_is_the_same_device_across_channels(hub, address, abilities, counts):
    await hub.start(
        device("Kalmunai", address, "other"), channels={"other": {"abilities": abilities}, "sms": {}}
    )
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.reply(address, "10")
    assert (answered(hub, sent), len(reports(hub))) == (counts, 0 if counts else 1)


async def test_a_phone_that_serves_two_communities_answers_for_the_one_whose_message_it_had(hub):
    await hub.start(device("Kalmunai", PHONE), device("Panama", "b"), device("Panama", PHONE, step=1))
    sent = await hub.submit(alert(info("Kalmunai", "Panama")))
    await hub.reply(PHONE, "10")
    assert (answered(hub, sent), answered(hub, sent, "Panama")) == (True, False)


async def test_a_phone_that_was_asked_only_as_an_ally_answers_only_as_one(hub):
    await hub.start(device("Kalmunai", PHONE, ally="Panama"), device("Panama", PHONE, "voice"))
    gateway_says(hub, Outcome.refused("400"))
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.reply(PHONE, "10 started")
    assert hub.community(sent, "Kalmunai")["state"] == "ally_on_the_way"


async def test_a_station_cannot_pass_for_a_terminal_of_the_same_name(hub):
    channels = {
        "sky": {"abilities": Abilities(broadcast=True, two_way=True)},
        "terminal": {"abilities": Abilities(two_way=True)},
        "sms": {},
    }
    await hub.start(
        device("Kalmunai", "school", "sky"), device("Panama", "school", "terminal"), channels=channels
    )
    sent = await hub.submit(alert(info("Kalmunai", "Panama")))
    for claimed in ("sky", "terminal"):
        await hub.report(Return("school", sent.id, Stage.ACKNOWLEDGED, claimed), "sky")
    await hub.report(Reply("school", "the road is cut", is_report=True))
    assert (answered(hub, sent), answered(hub, sent, "Panama")) == (True, False)
    assert [item.community for item in hub.attention("report")] == [None, "Kalmunai"]


async def test_a_return_for_an_alert_that_never_left_is_a_report(hub):
    await hub.start(device("Kalmunai", "a"))
    gateway_says(hub, Outcome.try_again("nobody is subscribed"))
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.report(Return("a", sent.id, Stage.ACTIVATED))
    assert (answered(hub, sent), hub.states(sent)) == (False, ["queued"])
    assert reports(hub) == ["An activation was not counted: the hub has not sent that alert to the device."]


async def test_an_answer_to_a_milder_update_does_not_answer_the_warning_that_never_left(hub):
    await hub.start(device("Kalmunai", "k"))
    hub.far["sms"].answer = lambda delivery: Outcome.try_again("busy")
    first = alert(info("Kalmunai"))
    grave = await hub.submit(first)
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    milder = await hub.submit(update(first, info("Kalmunai", severity="Moderate", instruction="Stay alert.")))
    await hub.acknowledge(hub.got("k")[0])
    assert hub.community(milder, "Kalmunai")["acknowledged_at"]
    assert not hub.community(grave, "Kalmunai")["acknowledged_at"]
