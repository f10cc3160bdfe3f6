"""Rule 11."""

import pytest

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
    assert hub.texts("fr") == ["EXERCICE.\nTsunami\nGo to high ground.\nText 10."]
    assert hub.texts("de")[0].startswith("DRILL.")
