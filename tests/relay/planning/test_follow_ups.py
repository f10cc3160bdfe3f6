"""Rule 9: follow-ups never lose a warning or invent one."""

from dataclasses import replace
from datetime import timedelta
from itertools import permutations

import pytest

from broker.cap.model import Area, Circle
from broker.cap.write import write_alert
from broker.channel import Outcome
from tests.alerts import HUB, START, alert, all_clear, box, cancel, info, update
from tests.scripted import codes, device

THREE = (device("Kalmunai", "a"), device("Panama", "b"), device("Tangalle", "c"))


async def warned(hub, *places, **settings):
    await hub.start(*THREE, **settings)
    warning = alert(info(*places))
    await hub.submit(warning)
    return warning


async def test_a_cancel_with_no_area_reaches_everyone_warned(hub):
    warning = await warned(hub, "Kalmunai", "Panama")
    await hub.submit(cancel(warning, info(Area("the east"))))
    await hub.wait(600, steps=5)
    assert [hub.purposes(address) for address in "abc"] == [["warning", "cancel"], ["warning", "cancel"], []]
    assert not hub.got("a")[1].message.alarm


async def test_a_cancel_names_the_warning_but_does_not_repeat_its_call_to_act(hub):
    warning = await warned(hub, "Kalmunai")
    await hub.submit(cancel(warning, info("Kalmunai"), note="Sent in error."))
    assert (
        hub.texts("a")[1]
        == "CANCELLED. This warning is withdrawn:\nTsunami\nKalmunai\n1 Jan 03:00 UTC\nSent in error."
    )


async def test_a_cancel_withdraws_the_queue_and_follows_only_what_was_attempted(hub):
    await hub.start(*THREE, channels={"sms": {"concurrency": 1}})
    outcome = hub.far["sms"].hang()
    warning = alert(info("Kalmunai", "Panama", "Tangalle"))
    first = await hub.submit(warning)
    await hub.submit(cancel(warning))
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    outcome.set_result(Outcome.unknown("silence"))
    await hub.wait(60, steps=3)
    assert hub.states(first) == ["withdrawn"] * 3
    assert hub.status(first)["state"] == "cancelled"
    assert (hub.reached(), hub.purposes("a")) == (["a"], ["cancel"])


async def test_a_cancel_does_not_overtake_the_warning_being_sent(hub):
    await hub.start(*THREE)
    outcome = hub.far["sms"].hang()
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    await hub.submit(cancel(warning))
    assert hub.purposes("a") == []
    outcome.set_result(Outcome.accepted())
    await hub.settle()
    assert hub.purposes("a") == ["warning", "cancel"]


async def test_a_cancel_of_the_first_alert_reaches_those_whom_an_update_added(hub):
    warning = await warned(hub, "Kalmunai")
    await hub.submit(update(warning, info("Kalmunai", "Panama")))
    await hub.submit(cancel(warning, sent=START + timedelta(seconds=5)))
    assert hub.purposes("b") == ["warning", "cancel"]


async def test_an_update_dated_in_the_future_can_still_be_cancelled(hub):
    warning = await warned(hub, "Kalmunai")
    await hub.submit(update(warning, info("Kalmunai"), sent=START + timedelta(hours=5)))
    await hub.wait(10)
    await hub.submit(cancel(warning, sent=hub.clock.now()))
    assert hub.purposes("a")[-1] == "cancel"


async def test_an_update_takes_the_place_of_what_was_queued(hub):
    hub.far["sms"].dead_routes = {"only"}
    warning = await warned(hub, "Kalmunai")
    await hub.submit(update(warning, info("Kalmunai", "Panama", instruction="Go further inland.")))
    hub.far["sms"].dead_routes = set()
    await hub.wait(10)
    assert hub.texts("a") == [
        "Update.\nTsunami\nKalmunai\nGo further inland.\n1 Jan 03:00 UTC\nReply 11 to confirm."
    ]
    assert hub.texts("b") == ["Tsunami\nPanama\nGo further inland.\n1 Jan 03:00 UTC\nReply 11 to confirm."]


async def test_a_community_no_longer_covered_is_told_just_that(hub):
    warning = await warned(hub, "Kalmunai", "Panama")
    await hub.submit(update(warning, info("Panama", instruction="Panama: use the school.")))
    await hub.wait(120, steps=12)
    assert hub.purposes("a") == ["warning", "uncovered"]
    message = hub.got("a")[1].message
    assert message.wording.text() == f"{message.phrases['uncovered']}\nTsunami\nKalmunai\n1 Jan 03:00 UTC"
    assert (message.alarm, message.info) == (False, None)


async def test_a_warning_still_on_its_way_to_an_uncovered_community_is_not_lost(hub):
    hub.far["sms"].dead_routes = {"only"}
    warning = await warned(hub, "Kalmunai")
    await hub.submit(update(warning, info("Panama")))
    hub.far["sms"].dead_routes = set()
    await hub.wait(10)
    assert hub.purposes("a") == ["warning", "uncovered"]


async def test_an_update_with_no_info_reaches_the_warned_and_withdraws_nothing(hub):
    await hub.start(*THREE)
    hub.far["sms"].answer = lambda d: Outcome.try_again("busy") if d.address == "b" else Outcome.accepted()
    warning = alert(info("Kalmunai", "Panama"))
    await hub.submit(warning)
    await hub.submit(update(warning, note="The bridge is closed."))
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    await hub.wait(120, steps=12)
    assert hub.purposes("a") == hub.purposes("b") == ["warning", "unchanged", "reminder"]
    assert hub.texts("a")[1].endswith("Tsunami\nKalmunai\n1 Jan 03:00 UTC\nThe bridge is closed.")


async def test_an_update_with_no_area_gives_its_advice_to_those_warned_only(hub):
    warning = await warned(hub, "Kalmunai")
    await hub.submit(update(warning, info(instruction="Stay where you are.")))
    assert "Stay where you are." in hub.texts("a")[1]
    assert set(hub.reached()) == {"a"}


async def test_an_update_whose_area_is_only_words_goes_to_those_warned(hub):
    warning = await warned(hub, "Kalmunai")
    sent = await hub.submit(update(warning, info(Area("the south"), instruction="Run.")))
    await hub.wait(120, steps=12)
    assert (hub.purposes("a"), hub.purposes("b")) == (["warning", "warning", "reminder"], [])
    assert "area-not-located" in codes(sent)


@pytest.mark.parametrize("clear", [{"response": "AllClear"}, {"urgency": "Past", "severity": "Minor"}])
@pytest.mark.parametrize("area", [(), (Area("the epicentre", circles=(Circle(3.0, 95.0, 0.0),)),)])
async def test_an_all_clear_with_no_usable_area_ends_the_whole_incident(hub, clear, area):
    warning = await warned(hub, "Kalmunai", "Panama")
    await hub.submit(update(warning, info(*area, **clear)))
    await hub.wait(600, steps=5)
    assert [hub.purposes(address) for address in "abc"] == [["warning", "all_clear"]] * 2 + [[]]
    assert not hub.got("a")[1].message.alarm


async def test_an_all_clear_for_one_area_leaves_the_others_warned(hub):
    warning = await warned(hub, "Kalmunai", "Panama")
    await hub.submit(update(warning, all_clear("Kalmunai"), all_clear(language="si")))
    await hub.wait(120, steps=12)
    assert hub.purposes("a") == ["warning", "all_clear"]
    assert hub.purposes("b") == ["warning", "unchanged", "reminder"]
    assert "go home" not in hub.texts("b")[1]


async def test_an_all_clear_whose_shape_was_unreadable_clears_nobody(hub):
    warning = await warned(hub, "Kalmunai")
    cap = write_alert(update(warning, all_clear(box(6, 80, 6.1, 81))))
    start, end = cap.index(b"<polygon>"), cap.index(b"</polygon>")
    await hub.submit(cap[:start] + b"<polygon>see map" + cap[end:])
    await hub.wait(10)
    assert hub.purposes("a") == ["warning", "unchanged"]
    assert hub.attention("finding")


async def test_a_warning_outranks_an_all_clear_that_also_covers_the_community(hub):
    warning = await warned(hub, "Kalmunai", "Panama")
    await hub.submit(update(warning, all_clear("Kalmunai", "Panama"), info("Panama", severity="Minor")))
    await hub.wait(10)
    assert (hub.purposes("a")[1], hub.purposes("b")[1]) == ("all_clear", "warning")


async def test_a_report_of_something_past_is_neither_an_alarm_nor_an_all_clear(hub):
    await hub.start(*THREE)
    await hub.submit(alert(info("Kalmunai", urgency="Past", event="Earthquake", instruction=None)))
    await hub.wait(600, steps=5)
    assert (hub.purposes("a"), hub.texts("a")) == (["notice"], ["Earthquake\nKalmunai\n1 Jan 03:00 UTC"])


async def test_a_follow_up_may_name_several_alerts(hub):
    first = await warned(hub, "Kalmunai")
    second = alert(info("Panama", "Kalmunai"))
    await hub.submit(second)
    await hub.submit(cancel([first, second]))
    await hub.wait(600, steps=5)
    assert (hub.purposes("a"), hub.purposes("b")) == (["warning", "warning", "cancel"], ["warning", "cancel"])


async def test_an_alert_that_comes_after_its_cancel_is_never_sent(hub):
    await hub.start(*THREE)
    warning = alert(info("Kalmunai"))
    assert "reference-not-found" in codes(await hub.submit(cancel(warning)))
    late = await hub.submit(warning)
    await hub.wait(600, steps=5)
    assert (hub.status(late)["state"], hub.reached()) == ("superseded", [])


async def test_an_alert_that_comes_after_an_update_with_no_info_is_sent(hub):
    await hub.start(*THREE)
    warning = alert(info("Kalmunai"))
    await hub.submit(update(warning))
    await hub.submit(warning)
    assert hub.purposes("a") == ["warning", "unchanged"]


@pytest.mark.parametrize("order", list(permutations(range(3))))
async def test_a_chain_ends_cancelled_in_whatever_order_it_arrives(hub, order):
    await hub.start(*THREE)
    first = alert(info("Kalmunai"))
    second = update(first, info("Kalmunai", "Panama"))
    chain = [first, second, cancel(second)]
    for position in order:
        await hub.submit(chain[position])
    await hub.wait(600, steps=5)
    for address in "ab":
        purposes = hub.purposes(address)
        assert purposes == [] or purposes == ["warning"] * (len(purposes) - 1) + ["cancel"]
    assert bool(hub.purposes("a")) == (
        order[0] == 0 or order.index(1) < order.index(2) or order[:2] == (2, 0)
    )


@pytest.mark.parametrize("order", list(permutations(range(3))))
async def test_the_newest_advice_stands_in_whatever_order_it_arrives(hub, order):
    await hub.start(*THREE)
    first = alert(info("Kalmunai", instruction="One."))
    second = update(first, info("Kalmunai", instruction="Two."))
    chain = [first, second, update(second, info("Kalmunai", instruction="Three."))]
    for position in order:
        await hub.submit(chain[position])
    before = len(hub.got("a"))
    await hub.wait(120)
    assert [delivery.message.wording.instruction for delivery in hub.got("a")[before:]] == ["Three."]


@pytest.mark.parametrize("second_part", [update, cancel])
async def test_the_parts_of_one_bulletin_do_not_undo_each_other(hub, second_part):
    warning = await warned(hub, "Kalmunai", "Panama")
    await hub.submit(update(warning, info("Kalmunai")))
    await hub.submit(second_part(warning, info("Panama")))
    await hub.wait(120, steps=12)
    assert hub.purposes("a") == ["warning", "warning", "reminder"]
    assert hub.purposes("b")[:2] == ["warning", "warning" if second_part is update else "cancel"]


@pytest.mark.parametrize("comes_first", [False, True])
@pytest.mark.parametrize(
    "difference", [{"sender": "other@example.org"}, {"status": "Exercise"}, {"status": "Test"}]
)
async def test_another_sender_or_status_cannot_cancel(hub, difference, comes_first):
    await hub.start(*THREE)
    warning = alert(info("Kalmunai"))
    messages = [warning, cancel(warning, **difference)]
    for message in reversed(messages) if comes_first else messages:
        await hub.submit(message)
    await hub.wait(120)
    assert hub.purposes("a") == ["warning", "reminder"]


async def test_another_senders_update_stands_as_a_warning_of_its_own(hub):
    warning = await warned(hub, "Kalmunai")
    sent = await hub.submit(update(warning, info("Panama"), sender="other@example.org"))
    assert (hub.purposes("a"), hub.purposes("b")) == (["warning"], ["warning"])
    assert "follow-up-not-allowed" in codes(sent)


async def test_the_operator_can_change_any_incident_and_its_sender_still_can(hub):
    warning = await warned(hub, "Kalmunai")
    ours = update(warning, info("Kalmunai"), sender=HUB)
    await hub.submit(ours)
    await hub.submit(cancel(ours, sender=warning.sender))
    assert hub.purposes("a") == ["warning", "warning", "cancel"]


async def test_nobody_else_can_change_the_hubs_own_incident(hub):
    await hub.start(*THREE)
    warning = alert(info("Kalmunai"), sender=HUB)
    await hub.submit(warning)
    await hub.submit(cancel(warning, sender="other@example.org"))
    assert hub.purposes("a") == ["warning"]


async def test_a_reference_with_another_time_names_another_alert(hub):
    warning = await warned(hub, "Kalmunai")
    sent = await hub.submit(cancel(replace(warning, sent=START - timedelta(hours=1))))
    assert hub.purposes("a") == ["warning"]
    assert {"reference-not-found", "reaches-nobody"} <= codes(sent)
