"""Rule 16."""

from broker.channel import Abilities, Outcome, Receipt
from tests.alerts import alert, info, update
from tests.scripted import device

LADDER = (
    device("Kalmunai", "first", ally="Kandy"),
    device("Kalmunai", "second", "voice", step=1),
    device("Kalmunai", "third", step=5),
    device("Kandy", "ally"),
)


async def test_each_wait_brings_a_reminder_and_the_next_step_then_the_ally_and_the_operator(hub):
    await hub.start(*LADDER)
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(119)
    assert hub.reached() == ["first"]
    await hub.wait(1)
    assert hub.reached() == ["first", "first", "second"]
    await hub.wait(120)
    assert (hub.purposes("third"), hub.got("ally"), hub.attention("unanswered")) == (["warning"], [], [])
    await hub.wait(120)
    assert hub.purposes("first") == ["warning"] + ["reminder"] * 3
    assert hub.texts("ally")[0].startswith("Please carry this message to Kalmunai:\nTsunami")
    assert hub.community(sent, "Kalmunai")["state"] == "unanswered"
    await hub.wait(120)
    assert [call.community for call in hub.attention("unanswered")] == ["Kalmunai"]


async def test_one_acknowledgment_ends_escalation_for_its_community_only(hub):
    await hub.start(*LADDER, device("Panama", "other"))
    sent = await hub.submit(alert(info("Kalmunai", "Panama")))
    await hub.acknowledge(hub.got("first")[0])
    answered = hub.clock.now()
    await hub.wait(240, steps=2)
    await hub.acknowledge(hub.got("first")[0], activated=True)
    assert hub.reached() == ["first", "other", "other", "other"]
    community = hub.community(sent, "Kalmunai")
    assert (community["acknowledged_at"], community["activated_at"]) == (answered, hub.clock.now())


async def test_a_receipt_is_not_an_acknowledgment(hub):
    await hub.start(*LADDER)
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.report(Receipt(hub.got("first")[0].id))
    assert hub.states(sent) == ["delivered"]
    await hub.wait(120)
    assert hub.purposes("second") == ["warning"]


async def test_an_acknowledgment_withdraws_reminders_but_not_other_guardians_warnings(hub):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b", "vsat"))
    hub.far["vsat"].answer = lambda delivery: Outcome.try_again("busy")
    await hub.submit(alert(info("Kalmunai")))
    hub.far["sms"].answer = hub.far["vsat"].answer
    await hub.wait(120)
    await hub.acknowledge(hub.got("a")[0])
    hub.far["sms"].answer = hub.far["vsat"].answer = lambda delivery: Outcome.accepted()
    await hub.wait(60)
    assert hub.purposes("a") == hub.purposes("b") == ["warning"]


async def test_a_step_that_has_failed_for_good_moves_on_at_once(hub):
    await hub.start(*LADDER)
    hub.far["voice"].answer = lambda delivery: Outcome.refused("no such number")
    await hub.submit(alert(info("Kalmunai")))
    await hub.report(Receipt(hub.got("first")[0].id, delivered=False))
    assert hub.reached() == ["first", "third"]


async def test_a_step_is_waited_for_while_one_of_its_deliveries_may_succeed(hub):
    await hub.start(*LADDER, device("Kalmunai", "broken", "vsat"))
    hub.far["vsat"].answer = lambda delivery: Outcome.refused("gone")
    await hub.submit(alert(info("Kalmunai")))
    assert hub.reached() == ["first"]


async def test_a_community_with_nothing_at_step_0_starts_at_its_first_step(hub):
    await hub.start(device("Kalmunai", "a", step=2), device("Kalmunai", "b", step=3))
    await hub.submit(alert(info("Kalmunai")))
    assert hub.reached() == ["a"]


async def test_a_community_with_no_device_is_left_to_its_ally_at_once_but_not_to_a_siren(hub):
    devices = (device("Kalmunai", ally="Kandy"), device("Kandy", "ally"), device("Kandy", "horn", "siren"))
    await hub.start(*devices, channels={"siren": {"abilities": Abilities(words=False)}})
    await hub.submit(alert(info("Kalmunai")))
    assert hub.reached() == ["ally"]


async def test_an_allys_answer_stops_its_own_reminders_but_is_not_the_communitys(hub):
    await hub.start(device("Kalmunai", "a", ally="Kandy"), device("Kandy", "ally"))
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(240, steps=2)
    await hub.acknowledge(hub.got("ally")[0])
    await hub.wait(240)
    community = hub.community(sent, "Kalmunai")
    assert (community["state"], community["acknowledged_at"]) == ("ally_on_the_way", None)
    assert (len(hub.got("ally")), len(hub.got("a"))) == (2, 4)


async def test_an_update_that_raises_the_priority_asks_again(hub):
    await hub.start(*LADDER)
    warning = alert(info("Kalmunai", severity="Moderate"))
    first = await hub.submit(warning)
    await hub.acknowledge(hub.got("first")[0])
    second = await hub.submit(update(warning, info("Kalmunai")))
    await hub.acknowledge(hub.got("first")[0])  # the old link does not answer the new question
    assert hub.community(first, "Kalmunai")["acknowledged_at"] is not None
    assert hub.community(second, "Kalmunai")["acknowledged_at"] is None
    await hub.wait(120)
    assert hub.purposes("second") == ["warning"]


async def test_an_update_that_does_not_raise_the_priority_does_not_ask_again(hub):
    await hub.start(*LADDER)
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.acknowledge(hub.got("first")[0])
    second = await hub.submit(update(warning, info("Kalmunai")))
    await hub.wait(600, steps=5)
    assert hub.reached() == ["first", "first"]
    assert hub.community(second, "Kalmunai")["state"] == "acknowledged"


async def test_updates_do_not_put_escalation_off_and_an_old_link_still_answers(hub):
    await hub.start(*LADDER)
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.wait(100)
    second = await hub.submit(update(warning, info("Kalmunai")))
    await hub.wait(20)
    assert hub.purposes("second") == ["warning"]
    await hub.acknowledge(hub.got("first")[0])
    assert hub.community(second, "Kalmunai")["state"] == "acknowledged"


async def test_escalation_survives_a_restart(hub):
    await hub.start(*LADDER)
    await hub.submit(alert(info("Kalmunai")))
    await hub.stop()
    hub.clock.advance(130)
    await hub.resume()
    assert hub.reached() == ["first", "first", "second"]


async def test_reminders_can_be_limited_without_stopping_the_steps(hub):
    await hub.start(*LADDER, escalation={"max_reminders": 1})
    await hub.submit(alert(info("Kalmunai")))
    await hub.wait(600, steps=5)
    assert hub.reached() == ["ally", "first", "first", "second", "third"]
