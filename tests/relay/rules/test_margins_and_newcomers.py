"""Rule 13: a village is not a point, and one that joins the roster during a warning gets it."""

import json
from contextlib import closing
from datetime import timedelta

import pytest

from broker.errors import InputError
from broker.relay.planning import catch_up
from broker.roster.areas import import_areas
from broker.settings import settings_from
from broker.store.engine.database import Database
from broker.store.relay import targets
from broker.store.tables import relay as tables
from tests.alerts import AGENCY, HUB, START, alert, all_clear, box, cancel, coded, info, update
from tests.scripted import device

WEST, EAST = box(7, 81, 7.5, 81.5), box(7, 81.5, 7.5, 82)
NORTH = box(7.6, 81, 8, 82)


def village(address, longitude):
    return device(address.title(), address, latitude=7.2, longitude=longitude)


# About 330 m and 770 m east of the line between the two boxes.
ROSTER = (village("inside", 81.2), village("near", 81.503), village("beyond", 81.507))


def import_district(hub, east):
    ring = [[81, 7], [east, 7], [east, 7.5], [81, 7.5], [81, 7]]
    feature = {
        "type": "Feature",
        "id": "D1",
        "properties": {},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    path = hub.folder / "districts.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    with closing(Database(hub.settings.hub.database_url)) as database:
        import_areas(database, path, "DISTRICT", actor="test")


@pytest.mark.parametrize(
    ("sender", "edge", "reached"),
    [
        (AGENCY, {}, ["inside", "near"]),
        (AGENCY, {"edge": "0m"}, ["inside"]),
        (AGENCY, {"edge": "1km"}, ["beyond", "inside", "near"]),
        (HUB, {}, ["inside"]),
    ],
)
async def test_another_agencys_shape_takes_in_the_villages_at_its_edge(hub, sender, edge, reached):
    await hub.start(*ROSTER, hub={"sender": HUB, "database": hub.database_url} | edge)
    await hub.submit(alert(info(WEST), sender=sender))
    assert hub.reached() == reached


@pytest.mark.parametrize("edge", ["500", 500, "-1m", "11km", "near"])
def test_an_edge_that_is_no_distance_is_refused(edge, tmp_path):
    with pytest.raises(InputError, match=r'hub.edge.*such as "500m"'):
        settings_from({"hub": {"sender": HUB, "edge": edge}}, tmp_path)


@pytest.mark.parametrize(("warned", "heard"), [((WEST, EAST), []), ((WEST, NORTH), ["cancel"])])
async def test_a_margin_stands_down_only_those_whom_a_margin_warned(hub, warned, heard):
    await hub.start(*ROSTER)
    warning = alert(info(*warned))
    await hub.submit(warning)
    await hub.submit(cancel(warning, info(WEST)))
    await hub.wait(10)
    assert (hub.purposes("inside")[1:], hub.purposes("near")[1:]) == (["cancel"], heard)


async def test_the_operator_who_keeps_an_agencys_shape_keeps_the_villages_at_its_edge(hub):
    await hub.start(*ROSTER)
    warning = alert(info(WEST))
    ours = update(warning, info(WEST), sender=HUB)
    for each in (warning, ours, update(ours, all_clear(WEST))):
        await hub.submit(each)
    assert hub.purposes("near") == ["warning", "warning", "all_clear"]


async def test_a_village_in_no_boundary_belongs_to_the_nearest_within_two_kilometres(hub):
    await hub.start(*ROSTER, village("island", 81.53))
    import_district(hub, 81.5)
    await hub.submit(alert(info(coded("DISTRICT", "D1"))))
    assert hub.reached() == ["beyond", "inside", "near"]


async def test_boundaries_imported_during_a_warning_place_it(hub):
    await hub.start(*ROSTER[:1])
    sent = await hub.submit(alert(info(coded("DISTRICT", "D1"))))
    assert (hub.reached(), hub.status(sent)["state"]) == ([], "reached_nobody")
    import_district(hub, 81.5)
    await hub.wait(1)
    assert (hub.reached(), hub.status(sent)["state"]) == (["inside"], "active")


async def test_a_device_or_community_added_during_a_warning_gets_it_once(hub):
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(alert(info("Kalmunai", "Panama")))
    await hub.acknowledge(hub.got("a")[0])
    added = [device("Kalmunai", "new"), device("Kalmunai", "later", step=1), device("Panama", "b")]
    hub.enrol(device("Kalmunai", "a"), *added)
    await hub.wait(1)
    hub.enrol(device("Kalmunai", "a"), *added, device("Kandy", "far"))
    await hub.wait(1)
    assert hub.reached() == ["a", "b", "new"]


@pytest.mark.parametrize(
    ("follow_up", "expected"),
    [
        (lambda first: update(first, info(instruction="Go higher.")), ["Go higher."]),
        (lambda first: update(first, info("Panama", instruction="Go higher.")), ["Go higher."]),
        (lambda first: update(first, info("Kalmunai")), []),
        (lambda first: cancel(first, info("Panama")), []),
        (lambda first: cancel(first, info("Kalmunai")), ["Go to high ground."]),
    ],
)
async def test_a_newcomer_gets_what_stands_for_it_now_and_nothing_older(hub, follow_up, expected):
    await hub.start(device("Kalmunai", "a"))
    first = alert(info("Kalmunai", "Panama"))
    await hub.submit(first)
    await hub.submit(follow_up(first))
    await hub.wait(10)
    await hub.stop()
    hub.enrol(device("Kalmunai", "a"), device("Panama", "b"))
    await hub.resume()
    assert [one.message.wording.instruction for one in hub.got("b")] == expected


async def test_warnings_stored_under_the_first_format_go_on_under_the_present_rules(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    await hub.submit(alert(info("Kalmunai", severity="Minor")))
    long = await hub.submit(alert(info("Panama", expires=START + timedelta(days=3))))
    await hub.stop()
    with closing(Database(hub.settings.hub.database_url)) as database, database.writing() as connection:
        targets.change(
            connection, targets.IS_CURRENT, wants_answer=True, expires_at=START + timedelta(days=1)
        )
        connection.execute(tables.alert.update().values(expires_at=START + timedelta(days=1)))
        catch_up.fall_behind(connection)
    await hub.resume()
    await hub.wait(120)
    assert (hub.purposes("a"), hub.purposes("b")) == (["warning"], ["warning", "reminder"])
    assert hub.got("b")[1].expires == hub.status(long)["expires_at"] == START + timedelta(days=3)
