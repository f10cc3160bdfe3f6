"""Rules 13 and 14."""

import json
from dataclasses import replace

import pytest

from broker.cap.model import Area, Circle
from broker.cap.write import write_alert
from tests.alerts import alert, around, box, coded, info
from tests.scripted import codes, device
from tests.support import tocsin

ROSTER = (
    device("Kalmunai", "a"),
    device("Panama", "b"),
    device("Tangalle", "c", geocodes="district=LK-33"),
    device("Kandy", "d"),
)
HAMBANTOTA = coded("District", "lk-33").geocodes


async def test_an_area_is_the_union_of_its_shapes_and_a_device_gets_it_once(hub):
    await hub.start(*ROSTER)
    both = replace(around("Kalmunai", "Tangalle"), polygons=box(6.5, 81.5, 7.5, 82).polygons)
    await hub.submit(alert(info(both, "Panama")))
    assert hub.reached() == ["a", "b", "c"]


async def test_an_area_may_cross_the_180th_meridian(hub):
    longitudes = {"west": 179.5, "east": -179.5, "far": 0.0}
    await hub.start(*(device(name, name, latitude=-17, longitude=at) for name, at in longitudes.items()))
    await hub.submit(alert(info(box(-18, 179, -16, -179))))
    assert hub.reached() == ["east", "west"]


@pytest.mark.parametrize(
    ("circles", "reached"),
    [((), ["c"]), ((Circle(7.41, 81.83, 0),), ["c"]), ((Circle(7.41, 81.83, 5),), ["a"])],
)
async def test_geocodes_count_only_where_there_is_no_usable_shape(hub, circles, reached):
    await hub.start(*ROSTER)
    await hub.submit(alert(info(Area("somewhere", circles=circles, geocodes=HAMBANTOTA))))
    assert hub.reached() == reached


async def test_geocodes_stand_in_for_a_dropped_shape_and_the_operator_is_called(hub):
    await hub.start(*ROSTER)
    cap = write_alert(alert(info(replace(around("Kalmunai"), geocodes=HAMBANTOTA))))
    sent = await hub.submit(cap.replace(b"<circle>", b"<polygon>see map</polygon><circle>"))
    assert hub.reached() == ["a", "c"]
    assert "area-incomplete" in codes(sent)
    assert [call.alert for call in hub.attention("finding")] == [sent.id]


async def test_geocodes_match_boundaries_imported_while_the_hub_runs(hub, tmp_path):
    await hub.start(*ROSTER)
    ring = [[81.5, 6.5], [82, 6.5], [82, 7], [81.5, 7], [81.5, 6.5]]
    feature = {
        "type": "Feature",
        "id": "52",
        "properties": {},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    (tmp_path / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    (tmp_path / "tocsin.toml").write_text(
        f'[hub]\nsender = "hub@example.org"\ndatabase = "{hub.database_url}"'
    )
    assert tocsin("areas", "import", "areas.geojson", "--scheme", "ADM2", cwd=tmp_path).returncode == 0
    await hub.submit(alert(info(coded("ADM2", "52"))))
    assert hub.reached() == ["b"]


async def test_communities_named_in_addresses_are_added(hub):
    await hub.start(*ROSTER)
    sent = await hub.submit(alert(info("Kalmunai"), addresses=("KANDY", "Atlantis")))
    assert hub.reached() == ["a", "d"]
    assert "unknown-address" in codes(sent)


@pytest.mark.parametrize(
    "infos", [(), (info(),), (info(Area("the coast")),), (info(coded("x", "y")),), (info(box(0, 0, 1, 1)),)]
)
async def test_an_alert_that_reaches_nobody_says_so_and_never_goes_to_everybody(hub, infos):
    await hub.start(*ROSTER)
    sent = await hub.submit(alert(*infos))
    assert (hub.reached(), hub.status(sent)["state"]) == ([], "reached_nobody")
    assert "reaches-nobody" in codes(sent)
    assert "reaches nobody" in hub.attention("finding")[-1].detail


async def test_a_community_with_no_device_and_no_ally_counts_as_nobody(hub):
    await hub.start(device("Kalmunai"), device("Kandy", "d"))
    assert "reaches-nobody" in codes(await hub.submit(alert(info("Kalmunai"))))


async def test_a_running_hub_sees_a_changed_roster(hub):
    await hub.start(*ROSTER)
    hub.enrol(device("Kalmunai", "new"), replace=True)
    await hub.submit(alert(info("Kalmunai", "Panama")))
    assert hub.reached() == ["new"]


async def test_deliveries_wait_for_a_channel_that_has_left_the_settings(hub):
    await hub.start(*ROSTER)
    await hub.stop()
    await hub.start()
    assert "channel-missing" in codes(await hub.submit(alert(info("Kalmunai"))))
    await hub.stop()
    await hub.start(*ROSTER)
    assert hub.reached() == ["a"]


async def test_a_channel_with_a_threshold_is_used_only_where_the_threat_reaches_it(hub):
    horns = [device(name, f"{name} horn", "siren") for name in ("Kalmunai", "Panama")]
    await hub.start(*ROSTER, *horns, channels={"siren": {"min_severity": "Severe"}})
    await hub.submit(alert(info("Kalmunai"), info("Panama", severity="Moderate")))
    await hub.wait(120)
    assert set(hub.reached()) == {"a", "b", "Kalmunai horn"}
