"""The names that areas composed here are given."""

import json

import pytest
import shapely

from broker.channel.phrases import Phrasebook
from broker.issuing.composer.area_names import AreaName
from broker.roster.areas import import_areas
from tests.console import visitor
from tests.scripted import device
from tests.web.console.composing import community_ids, review, sent, start, visit

NORTH = [device(f"Ur {n}", latitude=9 + n / 100, longitude=80.2, population=n) for n in range(1, 33)]


@pytest.fixture
async def issuer(live, webhooks):
    await start(live, webhooks, *NORTH)
    return await visitor(live, "issuer")


async def names(live, issuer, **area):
    await (await review(issuer, **area)).submit()
    return {info.language: [area.description for area in info.areas] for info in sent(live)[-1].infos}


@pytest.mark.parametrize(
    ("shapes", "name"),
    [
        ("7.4,81.8 9", "Kalmunai"),
        ("7.6,81.7 7.6,82 6.6,82 6.6,81.7", "Kalmunai, Panama"),
        ("9.1,80.2 50", "Ur 32, Ur 31, Ur 30 and other areas"),
        ("7.1,81.6 2", "East coast"),
        ("7.29,80.74 2", "12 km from Kandy"),
    ],
)
async def test_a_shape_is_named_after_its_largest_villages_its_boundary_or_the_nearest(
    live, issuer, shapes, name
):
    named = await names(live, issuer, shapes=shapes)
    assert named["en"] == [name]
    for language in ("si", "ta"):
        assert {"and", "other", "areas", "km", "from"}.isdisjoint(named[language][0].split())


async def test_many_picked_communities_and_a_boundary_with_only_a_code_are_named_after_villages(live, issuer):
    picked = "\n".join(community_ids(live, one["community"])[0] for one in NORTH)
    assert (await names(live, issuer, communities=picked))["en"] == ["Ur 32, Ur 31, Ur 30 and other areas"]
    feature = {"type": "Feature", "id": "LK21", "geometry": shapely.box(80.5, 7, 81, 7.5).__geo_interface__}
    path = live.folder / "codes.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature | {"properties": {}}]}))
    import_areas(live.relay.database, path, "pcode", actor="test")
    assert (await names(live, issuer, boundaries="pcode=LK21"))["si"] == ["Kandy"]


async def test_a_typed_name_is_for_its_own_language_and_an_update_can_still_tell_its_parts_apart(
    live, issuer
):
    area = {"shapes": "7.4,81.8 9\n6.76,81.8 9"}
    too_long = await review(issuer, **area, **{"area-name-en": "x" * 61})
    assert (too_long.status, too_long.fields()["area-name-en"]) == (422, "x" * 61)
    board = await (await review(issuer, **area, **{"area-name-en": "The lagoons"})).submit()
    si, _, en = ([area.description for area in info.areas] for info in sent(live)[-1].infos)
    assert (si, en) == (["Kalmunai", "Panama"], ["The lagoons", "The lagoons"])
    form = await visit(issuer, f"/compose?follow={board.path.rpartition('/')[2]}&kind=update")
    assert "The lagoons Kalmunai" in form.words
    assert "The lagoons Panama" in form.words


def test_a_language_with_no_phrases_of_its_own_gets_signs_and_no_english():
    phrasebook = Phrasebook({"pt": {"other_areas": "{areas} e outras zonas"}})
    assert AreaName("Beira", more=True).in_language(phrasebook, "pt-MZ") == "Beira e outras zonas"
    assert AreaName("Beira", more=True).in_language(phrasebook, "seh") == "Beira, ..."
    assert AreaName("Beira", km_away=4).in_language(phrasebook, "pt") == "Beira + 4 km"


async def test_a_moving_warning_names_its_path_in_each_language(live, issuer):
    words = {"event-en": "Tornado", "event-si": "ටොනේඩෝ"}
    await issuer.post(
        "/motion", status="Exercise", positions="7.29, 80.6", heading="90", speed_kmh="40", **words
    )
    named = {info.language: info.areas[0].description for info in sent(live)[0].infos}
    assert named == {language: Phrasebook()[language]["motion_path"] for language in ("si", "en")}
