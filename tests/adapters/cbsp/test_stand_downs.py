"""A cell is not stood down where a phone would not be, through the real hub and a simulated controller."""

from datetime import timedelta

import pytest

from adapters.signing import read_public_key
from adapters.siren.device import Siren
from adapters.siren.frame import Tone
from tests.adapters.cbsp.rig import KALMUNAI, KANDY, PANAMA, TANGALLE, carried, warning
from tests.alerts import AGENCY, all_clear, box, cancel, coded, info, update
from tests.support import eventually

# Kalmunai's cell, whose tower is in the middle, serves the north too. Panama's serves only the south.
NORTH, MIDDLE, SOUTH = box(7.45, 81.7, 7.6, 81.9), box(7.3, 81.7, 7.45, 81.9), box(6.7, 81.7, 6.8, 81.9)
WARNED = "Go to high ground."
SIRENS = 900


@pytest.fixture
def method():
    return "footprint"


by_either_method = pytest.mark.parametrize("method", ["tower", "footprint"])


@pytest.fixture(autouse=True)
async def started(start, method):
    await start(method=method, sirens={"identifier": SIRENS})


@pytest.fixture
def said(bsc):
    """Gives all the English that a cell is broadcasting to phones."""

    def texts(cell):
        shown = (one for one in bsc.on_air(cell) if one.identifier != SIRENS and one.text.isascii())
        return "\n".join(one.text for one in shown)

    return texts


async def test_a_cancel_for_one_place_is_heard_only_there_and_only_once(live, bsc, said):
    await carried(live, first := warning(info("Kalmunai", "Panama")))
    before = list(bsc.shown[KALMUNAI])
    await carried(live, second := cancel(first, info("Panama", "Kandy")))
    assert (bsc.on_air(KALMUNAI), bsc.shown[KALMUNAI], bsc.shown[KANDY]) == (before, before, [])
    assert said(PANAMA).startswith("CANCELLED")
    assert WARNED not in said(PANAMA)
    heard = list(bsc.shown[PANAMA])
    await carried(live, cancel(second))
    assert said(KALMUNAI).startswith("CANCELLED")
    assert bsc.shown[PANAMA] == heard


@by_either_method
@pytest.mark.parametrize(("follow_up", "opening"), [(cancel, "CANCELLED"), (update, "ALL CLEAR")])
async def test_a_cell_that_serves_two_counties_is_stood_down_with_the_last(live, said, follow_up, opening):
    await carried(live, first := warning(info(NORTH, MIDDLE, SOUTH)))
    await carried(live, second := follow_up(first, all_clear(MIDDLE, SOUTH)))
    assert (WARNED in said(KALMUNAI), opening in said(KALMUNAI)) == (True, False)
    assert said(PANAMA).startswith(opening)
    await carried(live, follow_up(second, all_clear(NORTH)))
    assert (WARNED in said(KALMUNAI), opening in said(KALMUNAI)) == (False, True)


@by_either_method
async def test_a_cell_that_still_reaches_into_a_smaller_area_gets_the_update(live, said):
    await carried(live, first := warning(info(NORTH, MIDDLE, SOUTH)))
    await carried(live, update(first, info(NORTH, instruction="Stay there.")))
    assert ("Stay there." in said(KALMUNAI), WARNED in said(KALMUNAI)) == (True, False)
    assert "no longer covers" in said(PANAMA)


@pytest.mark.parametrize("order", [1, -1])
async def test_an_agencys_bulletin_stands_down_only_what_no_part_warns(live, bsc, clock, said, order):
    await carried(live, first := warning(info("Kalmunai", "Panama", "Tangalle", "Kandy"), sender=AGENCY))
    stay = {"instruction": "Stay there."}
    parts = [
        cancel(first, info("Panama", "Tangalle")),
        update(first, info("Kalmunai", **stay)),
        update(first, info("Panama", **stay)),
    ]
    for part in parts[::order]:
        await live.issue(part)
    await eventually(lambda: all("Stay there." in said(cell) for cell in (KALMUNAI, PANAMA)))
    assert WARNED in said(TANGALLE)
    assert WARNED in said(KANDY)
    clock.skipped = timedelta(seconds=11)
    await eventually(lambda: "CANCELLED" in said(TANGALLE) and "no longer covers" in said(KANDY), 8)
    for cell in (KALMUNAI, PANAMA):
        assert [one.identifier for one in bsc.shown[cell] if one.identifier != SIRENS] == [4371, 4371]
        assert WARNED not in said(cell)


async def test_a_warning_that_cannot_be_placed_goes_wherever_the_incident_warned(live, bsc, said):
    await carried(live, first := warning(info("Kalmunai", "Panama")))
    await carried(live, second := cancel(first, info("Panama")))
    unplaced = info(coded("district", "unknown"), instruction="Evacuate now.")
    await carried(live, update(second, unplaced, all_clear("Kalmunai")))
    for cell in (KALMUNAI, PANAMA):
        assert said(cell).startswith("Tsunami\ncoded\nEvacuate now.")
        assert said(cell).count("Tsunami") == 1
    assert not bsc.shown[KANDY]


async def test_news_replaces_nothing_and_is_never_worded_as_clear(live, said):
    await carried(live, first := warning(info("Kalmunai", "Panama")))
    quake = info("Kalmunai", event="Earthquake", urgency="Past", instruction="Magnitude revised to 9.1")
    await carried(live, update(first, quake))
    for text in (WARNED, "Magnitude revised", "does not withdraw"):
        assert text in said(KALMUNAI)
    assert WARNED in said(PANAMA)
    assert "CLEAR" not in said(KALMUNAI) + said(PANAMA)


async def test_a_graver_update_that_covers_nobody_stands_nothing_down(live, said):
    await carried(live, first := warning(info("Kalmunai", severity="Severe")))
    await carried(live, update(first, info(box(0, 60, 1, 61))), ends=["failed"])
    assert (WARNED in said(KALMUNAI), "no longer" in said(KALMUNAI)) == (True, False)


async def test_an_all_clear_that_follows_nothing_is_not_broadcast_where_a_warning_stands(live, said):
    await carried(live, warning(info(NORTH)))
    await carried(live, warning(all_clear(MIDDLE, SOUTH), sender="harbour@example.net"))
    assert "CLEAR" not in said(KALMUNAI)
    assert said(PANAMA).startswith("ALL CLEAR")


async def test_a_stand_down_names_the_other_warning_only_in_the_cells_where_it_stands(live, said):
    await carried(live, first := warning(info("Kalmunai", "Panama")))
    await carried(live, flood := warning(info("Kalmunai", "Panama", event="Flood")))
    await carried(live, cancel(flood, info("Panama", event="Flood")))
    await carried(live, update(first, all_clear()))
    opening = f"{live.settings.phrasebook['en']['still_in_force']}: Flood.\nALL CLEAR"
    assert opening in said(KALMUNAI)
    assert "ALL CLEAR" in said(PANAMA)
    assert opening not in said(PANAMA)


async def test_a_new_warning_takes_an_earlier_all_clear_off_the_air(live, said):
    await carried(live, first := warning(info("Kalmunai", "Panama")))
    await carried(live, update(first, all_clear()))
    await carried(live, warning(info("Kalmunai", event="Flood")))
    assert ("CLEAR" in said(KALMUNAI), "CLEAR" in said(PANAMA)) == (False, True)


@pytest.mark.parametrize(
    ("follow_up", "area", "severity", "tone"),
    [
        (update, [SOUTH], "Extreme", None),
        (update, [NORTH, MIDDLE], "Moderate", None),
        (cancel, [NORTH, MIDDLE], "Extreme", None),
        (cancel, [MIDDLE], "Extreme", Tone.REAL),
    ],
)
async def test_a_siren_stops_once_no_warning_in_its_cell_calls_for_it(
    live, bsc, clock, follow_up, area, severity, tone
):
    provided = live.relay.dispatchers["cells"].routes[0].adapter.provision("")
    siren = Siren("beach", read_public_key(provided["hub_key"]), b"unused")
    await carried(live, first := warning(info(NORTH, MIDDLE, SOUTH)))
    await carried(live, follow_up(first, info(*area, severity=severity)))
    tones = []
    for frame in (one.text for one in bsc.shown[KALMUNAI] if one.identifier == SIRENS):
        siren.hear(frame, clock.now())
        tones.append(siren.tone(clock.now()))
    assert (tones[0], tones[-1]) == (Tone.REAL, tone)
