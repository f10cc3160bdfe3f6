"""What the relay decides on the map, for adapters that read a `Ground` and for those that do not."""

import pytest
import shapely

from broker.cap.write import write_alert
from broker.relay.planning import area_channels
from broker.store.sources import items
from tests.alerts import HUB, PLACES, alert, all_clear, box, cancel, coded, info, update
from tests.relay.planning.test_area_channels import purposes, started
from tests.scripted import device


def told(delivery):
    """Maps each purpose that a delivery places to the test places on its ground."""
    placed = delivery.message.spread.ground.placed
    return {message.purpose: places_in(ground) for message, ground in placed.items()}


def places_in(ground):
    return [name for name, (north, east) in PLACES.items() if shapely.intersects_xy(ground, east, north)]


async def test_an_agencys_warning_goes_at_once_and_its_stand_down_after_the_wait_and_a_restart(hub):
    far = await started(hub)
    await hub.submit(first := alert(info("Kalmunai", "Panama")))
    await hub.submit(update(first, info("Kalmunai")))
    await hub.wait(9)
    [_, warning] = far.accepted
    assert (told(warning), warning.message.spread.ground.elsewhere) == ({"warning": ["Kalmunai"]}, ())
    assert purposes(warning) == (["warning"], "unchanged")
    await hub.stop()
    await hub.resume()
    await hub.wait(2, steps=2)
    ground = far.accepted[2].message.spread.ground
    assert (ground.placed, ground.elsewhere[0].purpose) == ({}, "uncovered")
    assert places_in(ground.standing) == ["Kalmunai"]


async def test_an_update_that_leaves_no_ground_out_is_one_delivery(hub):
    far = await started(hub)
    sent = await hub.submit(first := alert(info("Kalmunai")))
    await hub.submit(update(first, info("Kalmunai", "Panama")))
    await hub.wait(20, steps=2)
    assert (len(far.accepted), hub.status(sent)["state"]) == (2, "superseded")


async def test_this_hubs_own_stand_down_does_not_wait(hub):
    far = await started(hub)
    await hub.submit(first := alert(info("Kalmunai", "Panama"), sender=HUB))
    await hub.submit(update(first, info("Kalmunai")))
    assert purposes(far.accepted[1]) == (["warning"], "uncovered")


@pytest.mark.parametrize("ending", [cancel, update])
async def test_an_adapter_that_reads_no_ground_gets_no_stand_down_that_touches_a_warning(hub, ending):
    far = await started(hub)
    await hub.submit(first := alert(info(box(6, 81, 8, 82)), sender=HUB))
    await hub.submit(ending(first, all_clear(box(6, 81, 7, 82))))
    assert purposes(far.accepted[1]) == ([], "unchanged")
    assert list(told(far.accepted[1]).values()) == [["Panama"]]


async def test_an_adapter_that_reads_no_ground_gets_no_news_over_a_warning(hub):
    far = await started(hub)
    await hub.submit(first := alert(info("Kalmunai")))
    await hub.submit(update(first, info("Kalmunai", "Kandy", event="Earthquake", urgency="Past")))
    assert purposes(far.accepted[1]) == ([], "unchanged")
    assert told(far.accepted[1]) == {"notice": ["Kandy"], "unchanged": ["Kalmunai"]}


async def test_an_adapter_that_reads_no_ground_gets_a_stand_down_that_names_the_other_warnings(hub):
    far = await started(hub)
    await hub.submit(first := alert(info("Kalmunai")))
    await hub.submit(alert(info("Kalmunai", event="Flood")))
    await hub.submit(alert(info("Kandy", event="Landslide")))
    await hub.submit(alert(info("Kalmunai", event="Riot"), scope="Restricted", restriction="police"))
    await hub.submit(cancel(first))
    spread = far.accepted[-1].message.spread
    assert [sorted(message.still_in_force) for message in spread.elsewhere] == [["", "Flood"]] * 3
    assert set(spread.elsewhere) <= spread.expires.keys()


async def test_a_held_part_of_the_bulletin_keeps_its_ground_warned(hub, monkeypatch):
    far = await started(hub)
    await hub.submit(first := alert(info("Kalmunai", "Panama")))
    held = write_alert(update(first, info("Panama")))
    monkeypatch.setattr(items, "unrelayed_updates", lambda *bulletin: [held])
    await hub.submit(cancel(first))
    await hub.wait(10)
    ground = far.accepted[1].message.spread.ground
    assert (ground.elsewhere[0].purpose, places_in(ground.standing)) == ("cancel", ["Panama"])
    assert purposes(far.accepted[1]) == ([], "unchanged")


async def test_a_warning_that_only_the_roster_can_place_stands_no_ground_down(hub):
    far = await started(hub, device("Kalmunai", "a", geocodes="district=7"))
    await hub.submit(first := alert(info("Kalmunai", "Panama"), sender=HUB))
    await hub.submit(update(first, info(coded("district", "7")), all_clear("Panama")))
    ground = far.accepted[1].message.spread.ground
    assert (told(far.accepted[1]), ground.elsewhere) == ({"warning": []}, ())
    assert places_in(ground.kept) == ["Kalmunai", "Panama"]


async def test_a_warning_that_the_threshold_held_back_goes_out_when_an_update_with_no_area_is_graver(hub):
    far = await started(hub, min_severity="Severe")
    await hub.submit(first := alert(info("Kalmunai", severity="Minor")))
    await hub.submit(update(first, info()))
    assert list(map(told, far.accepted)) == [{"warning": ["Kalmunai"]}]


async def test_an_update_with_no_area_that_overtakes_its_alert_is_broadcast_last(hub):
    far = await started(hub)
    first = alert(info("Kalmunai"))
    second = await hub.submit(update(first, info(instruction="Stay there.")))
    await hub.submit(first)
    last = far.accepted[-1]
    assert (last.message.alert_id, told(last)) == (second.id, {"warning": ["Kalmunai"]})


async def test_an_unplaced_warning_that_was_sent_goes_again_when_a_late_alert_gives_it_more_ground(hub):
    far = await started(hub)
    first = alert(info("Kalmunai"))
    await hub.submit(update(first, info("Kandy"), info(coded("unknown", "1"), event="Flood")))
    await hub.submit(first)
    placed = far.accepted[-1].message.spread.ground.placed
    assert [places_in(own) for one, own in placed.items() if one.wording.event == "Flood"] == [["Kalmunai"]]


async def test_a_stand_down_that_waited_is_not_lost_to_the_next_update(hub):
    far = await started(hub)
    await hub.submit(first := alert(info("Kalmunai", "Panama")))
    await hub.submit(second := update(first, info("Kalmunai")))
    await hub.submit(update(second, info("Kalmunai")))
    await hub.wait(11)
    assert [one.purpose for one in far.accepted[-1].message.spread.ground.elsewhere] == ["uncovered"] * 3


async def test_a_queued_warning_still_goes_where_a_partial_cancel_leaves_it(hub):
    hub.far["cells"].dead_routes = {"only"}
    far = await started(hub)
    await hub.submit(first := alert(info("Kalmunai", "Panama"), sender=HUB))
    await hub.submit(cancel(first, info("Panama")))
    far.dead_routes = set()
    await hub.wait(30, steps=3)
    assert told(far.accepted[0]) == {"warning": ["Kalmunai"]}


async def test_a_shape_that_cannot_be_worked_with_costs_the_roster_nothing(hub, monkeypatch):
    def fail(*arguments):
        raise shapely.errors.GEOSException("side location conflict")

    await started(hub, device("Kalmunai", "a"))
    await hub.submit(first := alert(info("Kalmunai")))
    monkeypatch.setattr(area_channels, "area_verdicts", fail)
    await hub.submit(update(first, info("Kalmunai")))
    assert hub.purposes("a") == ["warning", "warning"]


async def test_the_past_of_one_hazard_does_not_clear_the_ground_of_another(hub):
    far = await started(hub)
    flood, slide = info("Kalmunai", event="Flood"), info("Kandy", event="Landslide", severity="Moderate")
    await hub.submit(first := alert(flood, slide))
    await hub.submit(update(first, info(event="Flood", urgency="Past", severity="Minor")))
    await hub.wait(10, steps=2)
    assert [purposes(each) for each in far.accepted[1:]] == [([], "unchanged")]
