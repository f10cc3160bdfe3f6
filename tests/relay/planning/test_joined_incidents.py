"""What was said of one incident, before a follow-up joined it to another, says nothing of the other (rule 9)."""

from datetime import timedelta

from tests.alerts import START, alert, cancel, info, update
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
