"""Rule 11."""

from dataclasses import replace

import pytest

from broker.cap.model import Category, Urgency
from broker.languages import best_language
from broker.relay.messages.hazards import choose
from tests.alerts import alert, info
from tests.scripted import device


@pytest.mark.parametrize(
    ("guardian", "offered", "chosen"),
    [
        ("ta", ["en", "si", "ta-LK"], "ta-LK"),
        ("en-GB", ["en-US", "en-GB"], "en-GB"),
        ("fr", ["en", "ta", "si"], "si"),
        ("", ["en", "ta"], "ta"),
        ("si", ["de", "fr"], "de"),
    ],
)
async def test_the_guardians_language_then_the_hubs_then_the_first(hub, guardian, offered, chosen):
    await hub.start(device("Kalmunai", "a", language=guardian))
    await hub.submit(alert(*(info("Kalmunai", language=tag, instruction=f"In {tag}.") for tag in offered)))
    [delivery] = hub.got("a")
    assert (delivery.message.wording.instruction, delivery.message.wording.also) == (f"In {chosen}.", "")


async def test_an_info_for_another_area_is_not_used_for_its_language(hub):
    await hub.start(device("Kalmunai", "a", language="ta"))
    await hub.submit(
        alert(info("Panama", language="ta", instruction="There."), info("Kalmunai", instruction="Here."))
    )
    assert hub.got("a")[0].message.wording.instruction == "Here."


async def test_the_most_severe_leads_even_where_only_a_milder_one_is_translated(hub):
    await hub.start(device("Kalmunai", "a", language="si"))
    mild = {"severity": "Minor", "event": "Rain", "instruction": "Take care."}
    await hub.submit(
        alert(
            info("Kalmunai", **mild),
            info("Kalmunai", **mild | {"language": "si", "event": "වැසි"}),
            info("Kalmunai"),
        )
    )
    wording = hub.got("a")[0].message.wording
    assert (wording.event, wording.also) == ("Tsunami", "වැසි: Take care.")


async def test_fixed_phrases_are_in_the_guardians_language_and_can_be_overridden(hub):
    phrases = {"en": {"reply": "Text {code}."}, "fr": {"drill": "EXERCICE."}}
    await hub.start(*(device("Kalmunai", tag, language=tag) for tag in ("ta", "fr", "de")), phrases=phrases)
    await hub.submit(alert(info("Kalmunai"), status="Exercise"))
    assert hub.texts("ta")[0].startswith("ஒத்திகை.")
    assert hub.texts("fr") == ["EXERCICE.\nTsunami\nKalmunai\nGo to high ground.\n1 Jan 03:00 UTC\nText 10."]
    assert hub.texts("de")[0].startswith("DRILL.")


@pytest.mark.parametrize(
    ("wanted", "offered", "chosen"),
    [
        ("tl", ["en", "fil-PH"], "fil-PH"),
        ("fil", ["en", "tgl"], "tgl"),
        ("si", ["en", "sin"], "sin"),
        ("he", ["en", "iw"], "iw"),
        ("zh-Hant", ["zh-CN", "zh-TW"], "zh-TW"),
        ("zh-HK", ["zh-Hans", "zh-Hant"], "zh-Hant"),
        ("zh", ["zh-tw", "zh-cn"], "zh-cn"),
        ("sr-Latn", ["sr", "sr-ME"], "sr-ME"),
        ("si", ["sid", "en"], None),
    ],
)
def test_tags_match_by_meaning(wanted, offered, chosen):
    assert best_language(offered, [wanted]) == chosen


def events(wanted, *infos):
    return [each.event for each in choose(infos, wanted)]


FLOOD, FLOOD_SI = info("Kalmunai", event="Flood"), info("Kalmunai", event="ගංවතුර", language="si")


@pytest.mark.parametrize(
    "differs",
    [
        {"urgency": "Expected"},
        {"categories": (Category.MET,)},
        {"response": "Evacuate"},
        {"severity": "Minor"},
    ],
)
def test_a_hazard_with_no_translation_is_given_beside_one_that_has_it(differs):
    slide = info("Kalmunai", event="Landslide", **differs)
    assert events(["si", "en"], slide, FLOOD, FLOOD_SI) == ["ගංවතුර", "Landslide"]
    assert events(["si", "en"], slide, FLOOD_SI) == ["ගංවතුර", "Landslide"]


def test_where_nothing_shows_which_hazard_was_translated_none_is_dropped():
    slide = info("Kalmunai", event="Landslide")
    assert events(["si", "en"], slide, FLOOD, FLOOD_SI) == ["ගංවතුර", "Landslide", "Flood"]
    assert events(["en"], slide, FLOOD, FLOOD_SI) == ["Landslide", "Flood"]


def test_two_tags_for_one_language_hide_no_hazard():
    assert events(["en"], FLOOD, info("Kalmunai", event="Landslide", language="en-US")) == [
        "Flood",
        "Landslide",
    ]


def test_of_equally_severe_hazards_the_most_urgent_leads_in_whatever_language():
    assert events(["si", "en"], replace(FLOOD_SI, urgency=Urgency.FUTURE), info("Kalmunai")) == [
        "Tsunami",
        "ගංවතුර",
    ]
