"""Follow-ups that come out of order, or cross what is on its way (rule 9)."""

import asyncio
from collections import defaultdict
from datetime import timedelta

from broker.channel import Abilities, Outcome
from tests.alerts import AGENCY, HUB, START, alert, all_clear, box, cancel, coded, info, update
from tests.scripted import device


async def test_an_update_with_no_area_that_comes_before_its_alert_still_warns(hub):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai"))
    await hub.submit(update(first, info(instruction="Go higher.")))
    await hub.submit(first)
    assert hub.purposes("k") == ["warning"]
    assert "Go higher." in hub.texts("k")[0]


async def test_a_late_warning_is_not_sent_where_a_later_update_with_no_area_has_warned(hub):
    await hub.start(device("Kalmunai", "k"), device("Panama", "p"))
    first = alert(info("Kalmunai"))
    moved = update(first, info("Panama"))
    back = update([first, moved], info("Kalmunai"))
    for each in (first, moved, update([first, back], info()), back):
        await hub.submit(each)
        await hub.wait(10)
    await hub.wait(121)
    assert hub.purposes("k") == ["warning", "uncovered", "warning", "reminder"]


async def test_a_late_alert_does_not_revive_an_update_that_was_cancelled(hub):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai"))
    second = update(first, info("Kalmunai"))
    third = update(second, info("Kalmunai"))
    for each in (cancel(first, sent=START + timedelta(seconds=9)), second, third, first):
        await hub.submit(each)
    assert hub.purposes("k") == []


async def test_a_cancel_waits_for_every_warning_on_its_way_to_the_device(hub):
    await hub.start(device("Kalmunai", "k"))
    one, other = alert(info("Kalmunai")), alert(info("Kalmunai"))
    outcomes = defaultdict(asyncio.get_running_loop().create_future)
    hub.far["sms"].answer = lambda delivery: outcomes[delivery.message.alert.key]
    both = cancel([one, other])
    for each in (one, other, both):
        await hub.submit(each)
    for each in (both, other, one):
        outcomes[each.key].set_result(Outcome.accepted())
        await hub.settle()
    assert hub.purposes("k") == ["warning", "warning", "cancel"]


async def test_a_late_all_clear_is_heard_where_a_later_update_had_only_left_the_community_out(hub):
    await hub.start(device("Kalmunai", "k"), device("Panama", "p"))
    first = alert(info("Kalmunai", "Panama"))
    clear = update(first, all_clear("Kalmunai"))
    for each in (first, update([first, clear], info("Panama")), clear):
        await hub.submit(each)
        await hub.wait(10)
    assert hub.purposes("k") == ["warning", "uncovered", "all_clear"]
    assert "all_clear" not in hub.purposes("p")


async def test_a_strangers_all_clear_says_nothing_to_those_under_the_warning(hub):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai"))
    await hub.submit(first)
    await hub.submit(update(first, all_clear("Kalmunai"), sender="other@example.org"))
    await hub.wait(120)
    assert hub.purposes("k") == ["warning", "reminder"]


async def test_the_operator_is_called_when_a_restricted_cancel_cannot_reach_a_public_channel(hub):
    await hub.start(device("Kalmunai", "k", "open"), channels={"open": {"abilities": Abilities(public=True)}})
    first = alert(info("Kalmunai"))
    await hub.submit(first)
    await hub.submit(cancel(first, scope="Restricted", restriction="staff"))
    assert hub.purposes("k") == ["warning"]
    assert "may not go out on open" in hub.attention("finding")[-1].detail


async def test_news_beside_a_warning_with_no_area_does_not_take_its_place_when_it_comes_first(hub):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai"))
    news = info("Kalmunai", event="Earthquake", urgency="Past")
    await hub.submit(update(first, news, info(instruction="Go higher.")))
    await hub.submit(first)
    assert hub.purposes("k") == ["warning"]
    assert "Go higher." in hub.texts("k")[0]


async def test_an_all_clear_by_the_warnings_own_event_is_not_spent_as_news_when_it_comes_first(hub):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai"))
    second = update(first, info("Kalmunai"))
    for each in (first, update(second, info("Kalmunai", urgency="Past", severity="Minor")), second):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("k") == ["warning", "all_clear"]


async def test_a_warning_with_no_area_reaches_a_village_whose_late_alert_its_bulletin_had_cancelled(hub):
    await hub.start(device("Kalmunai", "k"), device("Panama", "p"))
    first = alert(info("Kalmunai"))
    for each in (cancel(first), first, update(first, info(instruction="Go higher."))):
        await hub.submit(each)
    assert (hub.purposes("k"), hub.purposes("p")) == (["warning"], [])
    assert "Go higher." in hub.texts("k")[0]


async def test_an_all_clear_that_waited_is_not_lost_to_a_cancel_that_was_planned_meanwhile(hub):
    await hub.start(device("Kalmunai", "k"), device("Panama", "p"))
    first = alert(info("Kalmunai", severity="Moderate"))
    moved = update(first, info("Panama", severity="Severe"))
    clear = update(moved, all_clear("Panama"))
    last = update(clear, info("Tangalle", severity="Severe"), sender=HUB)
    for each in (first, moved, clear, last, cancel(last, info("Tangalle"), sender=AGENCY)):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("p")[-1] in ("all_clear", "cancel")


async def test_a_cancel_does_not_pass_for_whole_by_repeating_an_older_warning_that_came_late(hub):
    await hub.start(device("Kalmunai", "k"), device("Panama", "p"))
    first = alert(info("Tangalle"))
    second = update(first, info("Kalmunai", "Panama"))
    for each in (second, cancel(second, info("Tangalle")), update(second, info("Kalmunai")), first):
        await hub.submit(each)
        await hub.wait(10)
    assert hub.purposes("p") == ["warning", "uncovered"]


async def test_news_beside_a_warning_elsewhere_does_not_keep_a_village_from_being_left_out(hub):
    await hub.start(device("Kalmunai", "k"), device("Panama", "p"))
    first = alert(info("Kalmunai"))
    link = update(first)
    news = info("Kalmunai", event="Earthquake", urgency="Past")
    for each in (first, update(link, news, info("Panama")), link):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("k")[-1] == "uncovered"


async def test_a_queued_all_clear_that_follows_up_nothing_gives_way_to_a_warning(hub):
    await hub.start(device("Kalmunai", "k"))
    hub.far["sms"].answer = lambda delivery: Outcome.try_again("busy")
    await hub.submit(alert(all_clear("Kalmunai")))
    await hub.submit(alert(info("Kalmunai")))
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    await hub.wait(10)
    assert hub.purposes("k") == ["warning"]


async def test_a_new_village_gets_the_part_of_a_bulletin_that_has_no_area(hub):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai", "Panama"))
    for each in (first, update(first, info(event="Flood")), update(first, info("Kalmunai", "Panama"))):
        await hub.submit(each)
    hub.enrol(device("Panama", "p"))
    await hub.wait(2)
    assert {delivery.message.info.event for delivery in hub.got("p")} == {"Tsunami", "Flood"}


async def test_a_late_warning_stays_cancelled_for_a_village_in_its_margin(hub):
    await hub.start(device("Kalmunai", "k"))
    just_short = box(7.411, 81.8, 7.5, 81.9)
    first = alert(info(just_short))
    second = update(first, info(coded("ZONE", "X")))
    for each in (second, cancel([first, second], info(just_short)), first):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("k") == []
