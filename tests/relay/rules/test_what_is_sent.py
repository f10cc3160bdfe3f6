"""Rules 5 to 8, and 10."""

from dataclasses import replace
from datetime import timedelta

import pytest

from broker.cap.write import write_alert
from broker.channel import Abilities, Outcome
from tests.alerts import START, alert, all_clear, cancel, info, update
from tests.scripted import codes, device

PUBLIC = {"abilities": Abilities(public=True)}


@pytest.mark.parametrize("status", ["Test", "System", "Draft"])
async def test_tests_and_drafts_are_stored_and_sent_to_nobody(hub, status):
    await hub.start(device("Kalmunai", "a"))
    sent = await hub.submit(alert(info("Kalmunai"), status=status))
    await hub.wait(600)
    assert (hub.status(sent)["state"], hub.reached()) == ("stored", [])


async def test_every_message_of_a_drill_opens_by_saying_so(hub):
    await hub.start(device("Kalmunai", "a", ally="Kandy"), device("Kandy", "ally"))
    drill = alert(info("Kalmunai"), status="Exercise")
    await hub.submit(drill)
    await hub.wait(120)
    await hub.submit(cancel(drill))
    assert hub.purposes("a") == ["warning", "reminder", "cancel"]
    assert hub.purposes("ally") == ["warning", "cancel"]
    assert all(text.startswith("DRILL") for text in hub.texts("a") + hub.texts("ally"))


async def test_a_real_alert_is_not_marked_as_a_drill(hub):
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(alert(info("Kalmunai")))
    assert hub.texts("a") == ["Tsunami\nKalmunai\nGo to high ground.\n1 Jan 03:00 UTC\nReply 10 to confirm."]


async def test_a_public_channel_carries_drills_only_where_its_settings_say_so(hub):
    channels = {"open": PUBLIC, "willing": PUBLIC | {"drills": True}, "quiet": {"drills": False}, "sms": {}}
    await hub.start(*(device("Kalmunai", name, name) for name in channels), channels=channels)
    await hub.submit(alert(info("Kalmunai"), status="Exercise"))
    await hub.wait(600, steps=5)
    assert set(hub.reached()) == {"sms", "willing"}


@pytest.mark.parametrize("msg_type", ["Ack", "Error"])
@pytest.mark.parametrize("comes_first", [False, True])
async def test_acks_and_errors_are_recorded_against_their_alert_and_never_relayed(hub, msg_type, comes_first):
    await hub.start(device("Kalmunai", "a"))
    warning = alert(info("Kalmunai"))
    response = update(warning, info("Kalmunai"), msg_type=msg_type, sender="peer@example.org", note="seen")
    if comes_first:
        await hub.submit(response)
    sent = await hub.submit(warning)
    await hub.submit(response)
    [recorded] = [event for event in hub.events(sent) if event.kind == f"cap_{msg_type.lower()}"]
    assert (recorded.actor, recorded.detail) == ("peer@example.org", f"{response.identifier}: seen")
    assert hub.reached() == ["a"]
    assert hub.community(sent, "Kalmunai")["acknowledged_at"] is None


@pytest.mark.parametrize("scope", ["Restricted", "Private"])
async def test_only_public_alerts_use_public_channels(hub, scope):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b", "open"), channels={"open": PUBLIC})
    await hub.submit(alert(info("Kalmunai"), scope=scope, restriction="staff", addresses=("Kalmunai",)))
    assert hub.reached() == ["a"]
    await hub.submit(alert(info("Kalmunai")))
    assert hub.reached() == ["a", "a", "b"]


async def test_a_private_alert_goes_only_to_those_named_and_not_to_their_allies(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"), device("Kandy", "c", ally="Panama"))
    await hub.submit(alert(info("Kalmunai", "Panama"), scope="Private", addresses=("kandy",)))
    await hub.wait(600, steps=5)
    assert set(hub.reached()) == {"c"}
    assert [call.community for call in hub.attention("unanswered")] == ["Kandy"]


async def test_a_private_follow_up_does_not_reach_those_who_had_a_public_warning(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    warning = alert(info("Kalmunai", "Panama"))
    await hub.submit(warning)
    sent = await hub.submit(cancel(warning, scope="Private", addresses=("Kalmunai",)))
    await hub.wait(10)
    assert (hub.purposes("a"), hub.purposes("b")) == (["warning", "cancel"], ["warning"])
    assert "private-follow-up" in codes(sent)


async def test_the_same_alert_again_is_a_duplicate_however_it_is_laid_out(hub):
    await hub.start(device("Kalmunai", "a"))
    cap = write_alert(alert(info("Kalmunai")))
    first = await hub.submit(cap)
    for again in (cap, cap.replace(b"<status>", b"\n\t<status>")):
        repeat = await hub.submit(again)
        assert (repeat.result, repeat.id) == ("duplicate", first.id)
    assert hub.reached() == ["a"]


async def test_the_same_key_with_other_content_is_refused(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    assert (await hub.submit(replace(warning, infos=(info("Panama"),)))).result == "conflict"
    assert hub.reached() == ["a"]


async def test_an_alert_that_has_expired_is_sent_to_nobody_and_says_so(hub):
    await hub.start(device("Kalmunai", "a"))
    sent = await hub.submit(alert(info("Kalmunai", expires=START + timedelta(seconds=30))))
    assert (hub.status(sent)["state"], hub.reached()) == ("expired", [])
    assert "expired" in codes(sent)


async def test_expiry_is_checked_again_before_each_attempt(hub):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b"), channels={"sms": {"concurrency": 1}})
    outcome = hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai", expires=hub.clock.now() + timedelta(seconds=30))))
    hub.clock.advance(31)
    outcome.set_result(Outcome.try_again("busy"))
    await hub.wait(600, steps=5)
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("expired", 1), ("expired", 0)]


@pytest.mark.parametrize(
    ("seconds", "reached", "second"), [(29, ["a", "b"], ("sent", 1)), (30, ["a"], ("expired", 0))]
)
@pytest.mark.parametrize("waits_for", ["the rate", "the attempt ahead"])
async def test_a_delivery_that_expires_between_its_lease_and_its_attempt_is_not_sent(
    hub, waits_for, seconds, reached, second
):
    settings = {"rate": 100} if waits_for == "the rate" else {}
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b"), channels={"sms": settings})
    far = hub.far["sms"]

    def answer(delivery):
        if waits_for == "the attempt ahead" and delivery.address == "a":
            hub.clock.advance(seconds)
        return Outcome.accepted()

    far.answer = answer
    sent = await hub.submit(alert(info("Kalmunai", expires=hub.clock.now() + timedelta(seconds=30))))
    if waits_for == "the rate":
        assert (hub.reached(), hub.states(sent)[1]) == (["a"], "sending")
        await hub.wait(seconds)
    await hub.wait(2, steps=2)

    assert [delivery.address for delivery in far.attempts] == reached
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("sent", 1), second]


@pytest.mark.parametrize("expires", [None, START + timedelta(days=3)])
async def test_the_cap_on_life_ends_an_alert_and_its_escalation(hub, expires):
    await hub.start(device("Kalmunai", "a"), limits={"alert_life": "6m"})
    sent = await hub.submit(alert(info("Kalmunai", expires=expires)))
    await hub.wait(1200, steps=10)
    assert hub.purposes("a") == ["warning", "reminder", "reminder"]
    assert hub.status(sent)["state"] == "expired"


async def test_onset_does_not_hold_delivery_back(hub):
    await hub.start(device("Kalmunai", "a"))
    later = START + timedelta(hours=5)
    await hub.submit(alert(info("Kalmunai", onset=later, effective=later)))
    assert hub.reached() == ["a"]


@pytest.mark.parametrize(("follow_up", "purpose"), [(cancel, "cancel"), (update, "all_clear")])
async def test_a_cancel_or_all_clear_takes_effect_whatever_its_own_expiry(hub, follow_up, purpose):
    await hub.start(device("Kalmunai", "a"))
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.submit(follow_up(warning, all_clear("Kalmunai", expires=START)))
    await hub.wait(600, steps=5)
    assert hub.purposes("a") == ["warning", purpose]


async def test_an_expired_update_leaves_the_warning_standing(hub):
    await hub.start(device("Kalmunai", "a"))
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.submit(update(warning, info("Panama", expires=START)))
    await hub.wait(120)
    assert hub.purposes("a") == ["warning", "reminder"]
