"""Incidents that a follow-up joins, and what was said of each before that (rule 9)."""

from datetime import timedelta

import pytest

from tests.alerts import START, alert, all_clear, box, cancel, info, update
from tests.scripted import device


def at(seconds):
    return {"sent": START + timedelta(seconds=seconds)}


async def test_an_update_that_waits_does_not_stand_down_an_incident_that_is_joined_meanwhile(hub):
    await hub.start(device("Kalmunai", "k"), device("Panama", "p"), device("Kandy", "inland"))
    flood, slide = alert(info("Kalmunai", "Panama", event="Flood")), alert(info("Kandy", event="Landslide"))
    smaller = update(flood, info("Kalmunai", event="Flood"))
    for each in (flood, slide, smaller, update([smaller, slide])):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("p")[-1] == "uncovered"
    assert hub.purposes("inland") == ["warning", "unchanged"]


async def test_a_late_warning_is_not_settled_by_the_cancel_of_an_incident_that_was_joined_to_it_later(hub):
    await hub.start(device("Kalmunai", "k"), device("Kandy", "inland"))
    flood, slide = alert(info("Kalmunai", event="Flood")), alert(info("Kandy", event="Landslide"))
    ended = cancel(flood)
    for each in (flood, ended, update([ended, slide]), slide):
        await hub.submit(each)
    assert hub.purposes("inland")[0] == "warning"


async def test_follow_ups_of_an_alert_that_never_came_are_still_one_incident(hub):
    await hub.start(device("Kalmunai", "k"))
    lost = alert(info("Kalmunai"))
    await hub.submit(cancel(lost, **at(2)))
    await hub.submit(update(lost, info("Kalmunai"), **at(1)))
    assert hub.purposes("k") == []


async def test_a_cancel_that_repeats_one_of_two_joined_warnings_leaves_the_other_standing(hub):
    await hub.start(device("Kalmunai", "k"), device("Kandy", "inland"))
    flood, slide = alert(info("Kalmunai", event="Flood")), alert(info("Kandy", event="Landslide"))
    both = update([flood, slide], info(instruction="Go higher."))
    for each in (flood, slide, both, cancel(both, info("Kandy", event="Landslide"))):
        await hub.submit(each)
    await hub.wait(10)
    assert (hub.purposes("k")[-1], hub.purposes("inland")[-1]) == ("warning", "cancel")


async def test_a_late_alert_does_not_make_an_old_all_clear_speak_for_the_other_incident(hub):
    await hub.start(device("Kalmunai", "k"), device("Kandy", "inland"))
    flood, slide = alert(info("Kalmunai", event="Flood")), alert(info("Kandy", event="Landslide"))
    over = update(flood, all_clear(event="Flood"))
    for each in (over, slide, update([over, slide], info("Kalmunai", event="Flood")), flood):
        await hub.submit(each)
        await hub.wait(10)
    assert hub.purposes("inland") == ["warning", "uncovered"]


async def test_a_cancel_is_sent_again_when_a_warning_that_went_after_it_proves_to_be_its_own(hub):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai"))
    link = update(first)
    second = update(link, info("Kalmunai"))
    for each in (second, cancel(second), first, link):
        await hub.submit(each)
    assert hub.purposes("k") == ["warning", "cancel", "warning", "cancel"]


async def test_a_margin_does_not_stand_down_a_village_that_a_second_warning_holds_outright(hub):
    await hub.start(device("Kalmunai", "k"))
    just_short = box(7.411, 81.8, 7.5, 81.9)
    flood = alert(info("Kalmunai", event="Flood", severity="Severe"))
    slide = alert(info(just_short, event="Landslide"))
    for each in (flood, slide, update([flood, slide], all_clear(just_short, event="Landslide"))):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("k") == ["warning", "warning", "unchanged"]


async def test_a_late_cancel_does_not_give_way_to_an_all_clear_that_was_taken_for_news(hub):
    await hub.start(device("Kalmunai", "k"))
    flood, wave = alert(info("Kalmunai", event="Flood")), alert(info("Kalmunai", severity="Moderate"))
    over = update(wave, info(event="Flood", urgency="Past", severity="Minor"), **at(9))
    for each in (flood, wave, over, cancel([flood, wave])):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("k")[-1] == "cancel"


@pytest.mark.parametrize("event", ["Flood", "Landslide"])
async def test_a_cancel_of_one_part_of_a_bulletin_does_not_name_the_hazard_of_another(hub, event):
    await hub.start(device("Kalmunai", "k"))
    first = alert(info("Kalmunai", event="Rain"))
    parts = {name: update(first, info("Kalmunai", event=name), **at(1)) for name in ("Flood", "Landslide")}
    for each in (first, *parts.values(), cancel(parts[event], info("Kalmunai", event=event), **at(2))):
        await hub.submit(each)
    await hub.wait(10)
    last = hub.got("k")[-1].message
    assert (last.purpose, last.wording.event) == ("cancel", event)


async def test_news_in_an_update_does_not_keep_a_village_from_being_left_out_of_a_joined_incident(hub):
    await hub.start(device("Kalmunai", "k"), device("Kandy", "inland"))
    flood, slide = alert(info("Kalmunai", event="Flood")), alert(info("Kandy", event="Landslide"))
    link, news = update(flood), info("Kalmunai", event="Earthquake", urgency="Past")
    for each in (flood, slide, update([slide, link], news, info("Kandy", event="Landslide")), link):
        await hub.submit(each)
    await hub.wait(10)
    assert hub.purposes("k")[-1] == "uncovered"
