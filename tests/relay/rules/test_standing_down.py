"""The table of rule 9: a community is stood down only on proof, and doubt is put to the operator."""

from dataclasses import replace
from datetime import timedelta

import pytest

from broker.cap.model import Area, Certainty, Circle, NamedValue, ResponseType
from broker.cap.write import write_alert
from broker.issuing import approval
from broker.store.relay import targets
from tests.alerts import AGENCY, HUB, alert, all_clear, around, cancel, coded, info, update
from tests.scripted import codes, device

TWO = (device("Kalmunai", "a", geocodes="ZONE=1"), device("Panama", "b", geocodes="ZONE=2"))
UNKNOWN = coded("DISTRICT", "31")
EPICENTRE = Area("the epicentre", circles=(Circle(3.1, 94.2, 0.0),))
QUAKE = {"event": "Earthquake", "urgency": "Past", "instruction": "Magnitude revised to 9.1."}


async def warned(hub, *infos, roster=TWO, **fields):
    await hub.start(*roster, escalation={"after": "1h"})
    warning = alert(*infos or [info("Kalmunai", "Panama", severity="Severe")], **fields)
    await hub.submit(warning)
    return warning


async def after(hub, *messages):
    """Returns what each of the two phones was told after its first warning, once nothing waits."""
    for message in messages:
        await hub.submit(message)
    await hub.wait(10)
    return hub.purposes("a")[1:], hub.purposes("b")[1:]


def in_doubt(hub):
    with hub.database.reading() as connection:
        rows = targets.current(connection, targets.for_purposes("warning"))
    return sorted(row.community_id for row in rows if row.doubted_by)


def kept(hub):
    return [item.detail for item in hub.attention("finding") if "has been kept" in item.detail]


@pytest.mark.parametrize("area", [around("Kalmunai"), coded("ZONE", "1")])
async def test_a_cancel_for_one_area_leaves_the_other_warned_and_untroubled(hub, area):
    warning = await warned(hub)
    assert await after(hub, cancel(warning, info(area))) == (["cancel"], [])
    assert (in_doubt(hub), hub.attention("finding")) == ([], [])


async def test_a_cancel_that_repeats_all_of_the_warning_is_for_everyone_at_once(hub):
    warning = await warned(hub, info("Kalmunai", UNKNOWN), addresses=("Panama",))
    await hub.submit(cancel(warning, info(UNKNOWN, "Kalmunai")))
    assert (hub.purposes("a"), hub.purposes("b")) == (["warning", "cancel"],) * 2


async def test_a_cancel_that_repeats_only_the_first_alert_spares_those_whom_an_update_added(hub):
    warning = await warned(hub, info("Kalmunai"))
    wider = update(warning, info("Kalmunai", "Panama"))
    assert await after(hub, wider, cancel(wider, info("Kalmunai"))) == (["warning", "cancel"], [])


async def test_a_cancel_that_names_a_community_is_for_that_one(hub):
    warning = await warned(hub)
    assert await after(hub, cancel(warning, addresses=("Panama",))) == ([], ["cancel"])


@pytest.mark.parametrize(
    "ending", [lambda w: cancel(w, info(UNKNOWN)), lambda w: update(w, all_clear(UNKNOWN))]
)
async def test_an_end_that_cannot_be_placed_stands_nobody_down_and_tells_the_operator_once(hub, ending):
    told = await after(hub, ending(await warned(hub)))
    assert {*told[0], *told[1]} <= {"unchanged"}
    assert (in_doubt(hub), len(kept(hub))) == ([1, 2], 1)


@pytest.mark.parametrize(
    ("fields", "purpose"),
    [
        ({"response": "AllClear"}, "all_clear"),
        ({"urgency": "Past", "severity": "Minor"}, "all_clear"),
        (
            {"urgency": "Past", "severity": "Unknown", "event": "Over", "certainty": Certainty.UNLIKELY},
            "all_clear",
        ),
        ({"urgency": "Past", "severity": "Minor", "event": "Earthquake"}, "unchanged"),
        ({"urgency": "Past", "severity": "Severe"}, "unchanged"),
        ({"urgency": "Past", "severity": "Severe", "certainty": Certainty.UNLIKELY}, "unchanged"),
    ],
)
async def test_only_some_reports_of_the_past_are_an_all_clear(hub, fields, purpose):
    warning = await warned(hub)
    assert await after(hub, update(warning, info(EPICENTRE, **fields))) == ([purpose], [purpose])


async def test_news_is_passed_on_and_replaces_nothing(hub):
    warning = await warned(hub)
    await after(hub, update(warning, info(EPICENTRE, **QUAKE)))
    assert "Magnitude revised" in hub.texts("a")[1]
    assert "CLEAR" not in hub.texts("a")[1]
    await hub.wait(3600)
    assert hub.purposes("a")[-1] == "reminder"


@pytest.mark.parametrize("area", [(), (Area("the south"),), (UNKNOWN,)])
@pytest.mark.parametrize("beside", [info(EPICENTRE, **QUAKE), all_clear(), all_clear("Kalmunai")])
async def test_a_warning_that_may_cover_a_community_beats_anything_beside_it(hub, area, beside):
    warning = await warned(hub)
    assert await after(hub, update(warning, info(*area), beside)) == (["warning"], ["warning"])


async def test_an_unplaced_update_goes_under_its_own_areas_name_and_tells_the_operator(hub):
    warning = await warned(hub, info("Kalmunai"))
    sent = await hub.submit(update(warning, info(replace(UNKNOWN, description="Ampara"))))
    assert ("Ampara" in hub.texts("a")[1], "Kalmunai" in hub.texts("a")[1], hub.got("b")) == (True, False, [])
    assert {"area-not-located", "warning-kept"} <= codes(sent)


async def test_a_code_shows_nothing_of_a_community_that_has_none_in_its_scheme(hub):
    warning = await warned(hub, roster=(*TWO[:1], device("Panama", "b")))
    assert await after(hub, update(warning, info(coded("ZONE", "7"), severity="Minor"))) == (
        ["uncovered"],
        ["warning"],
    )


@pytest.mark.parametrize(
    ("severity", "purpose", "doubted"), [("Extreme", "unchanged", 2), ("Severe", "uncovered", 0)]
)
async def test_an_update_that_covers_nobody_waits_for_a_person_only_if_it_is_graver(
    hub, severity, purpose, doubted
):
    warning = await warned(hub)
    assert await after(hub, update(warning, info(coded("ZONE", "7"), severity=severity))) == ([purpose],) * 2
    assert (len(in_doubt(hub)), bool(kept(hub))) == (doubted, bool(doubted))


async def test_each_kind_of_stand_down_is_heard_once_and_the_left_out_hear_the_all_clear(hub):
    last = await warned(hub)
    for infos in ([info("Panama")], [info("Panama")], [all_clear()], [all_clear()], [all_clear("Kalmunai")]):
        await after(hub, last := update(last, *infos))
    assert hub.purposes("a") == ["warning", "uncovered", "all_clear"]
    last = cancel(last)
    assert await after(hub, last, update(last, all_clear())) == (
        ["uncovered", "all_clear", "cancel"],
        ["warning", "warning", "all_clear", "cancel"],
    )
    assert hub.attention("finding") == []


async def test_an_all_clear_goes_only_to_devices_on_which_something_was_attempted(hub):
    hub.far["voice"].dead_routes = {"only"}
    roster = (device("Kalmunai", "a"), device("Kalmunai", "late", "voice"), device("Panama", "b"))
    warning = await warned(hub, info("Kalmunai"), roster=roster)
    await hub.submit(update(warning, all_clear("Kalmunai", "Panama")))
    hub.far["voice"].dead_routes = set()
    await hub.wait(60, steps=6)
    assert (hub.purposes("a"), hub.got("late"), hub.got("b")) == (["warning", "all_clear"], [], [])


async def test_an_all_clear_that_follows_nothing_is_not_sent_where_a_warning_stands(hub):
    await warned(hub, info("Kalmunai"))
    await hub.submit(alert(all_clear("Kalmunai", "Panama"), sender="harbour@example.net"))
    assert (hub.purposes("a"), hub.purposes("b"), in_doubt(hub)) == (["warning"], ["all_clear"], [1])


@pytest.mark.parametrize(("sender", "at_once"), [(AGENCY, []), (HUB, ["cancel"])])
async def test_only_another_agencys_partial_stand_down_waits_and_a_restart_does_not_lose_it(
    hub, sender, at_once
):
    warning = await warned(hub)
    await hub.submit(cancel(warning, info("Kalmunai"), sender=sender))
    await hub.wait(9)
    assert hub.purposes("a")[1:] == at_once
    await hub.stop()
    await hub.resume()
    await hub.wait(1)
    assert hub.purposes("a")[1:] == ["cancel"]


async def test_the_rest_of_a_bulletin_that_comes_within_the_wait_prevents_a_stand_down(hub):
    warning = await warned(hub)
    await hub.submit(update(warning, info("Kalmunai")))
    await hub.wait(9)
    assert await after(hub, update(warning, info("Panama"))) == (["warning"], ["warning"])


async def test_two_parts_of_a_bulletin_that_cover_one_community_both_stand(hub):
    warning = await warned(hub)
    await after(hub, update(warning, info("Kalmunai")), update(warning, info("Kalmunai", event="Flood")))
    await hub.wait(3600)
    reminded = {one.message.info.event for one in hub.got("a") if one.message.reminder}
    assert (reminded, hub.purposes("b")) == ({"Tsunami", "Flood"}, ["warning", "uncovered"])


async def test_the_hubs_copies_of_a_bulletin_are_still_one_bulletin(hub):
    warning = await warned(hub)

    def copy(place, seconds):
        origin = NamedValue("origin", f"{AGENCY},part-{place},2030-01-01T03:00:05-00:00")
        sent = warning.sent + timedelta(seconds=seconds)
        return update(warning, info(place, parameters=(origin,)), sender=HUB, sent=sent)

    assert await after(hub, copy("Kalmunai", 20), copy("Panama", 25)) == (["warning"], ["warning"])


async def test_a_part_of_the_bulletin_that_awaits_approval_beats_a_cancel(hub):
    warning = await warned(hub)
    held = update(warning, info("Panama"))
    await hub.database.write(approval.hold, hub.clock.now(), "person:night", write_alert(held), held)
    assert await after(hub, cancel(warning)) == (["cancel"], [])
    assert in_doubt(hub) == [2]


async def test_following_up_one_part_of_a_bulletin_does_not_stand_the_other_down(hub):
    warning = await warned(hub)
    north, south = update(warning, info("Kalmunai")), update(warning, info("Panama"))
    assert await after(hub, north, south, update(north, info("Kalmunai"))) == (["warning"] * 2, ["warning"])


async def test_a_drills_end_is_not_sent_where_a_real_warning_stands(hub):
    await warned(hub, info("Kalmunai"))
    drill = alert(info("Kalmunai", "Panama"), status="Exercise")
    assert await after(hub, drill, cancel(drill)) == (["warning"], ["cancel"])


async def test_an_all_clear_of_one_incident_casts_no_doubt_on_another(hub):
    await warned(hub, info("Kalmunai"))
    flood = alert(info("Panama", event="Flood"))
    await hub.submit(flood)
    assert await after(hub, update(flood, all_clear("Kalmunai", "Panama"))) == ([], ["all_clear"])
    assert (in_doubt(hub), hub.attention("finding")) == ([], [])


async def test_a_misspelt_name_in_an_update_stands_nobody_down(hub):
    warning = await warned(hub, info(), addresses=("Kalmunai", "Panama"))
    assert await after(hub, update(warning, info(), addresses=("Kalmunai", "Panmaa"))) == (["warning"],) * 2
    assert any("Panmaa" in item.detail for item in hub.attention("finding"))


@pytest.mark.parametrize("severity", ["Moderate", "Extreme"])
async def test_the_past_of_one_hazard_does_not_end_another_that_is_as_severe(hub, severity):
    quake = info("Kalmunai", "Panama", event="Earthquake", severity=severity)
    warning = await warned(hub, info("Kalmunai", event="Tsunami", severity="Extreme"), quake)
    revised = update(warning, info(EPICENTRE, severity="Minor", **QUAKE))
    assert await after(hub, revised) == (["unchanged"], ["all_clear"])
    assert (len(in_doubt(hub)), len(kept(hub))) == (1, 1)


async def test_the_past_of_one_of_two_joined_warnings_does_not_end_the_other(hub):
    tsunami = await warned(hub, info("Kalmunai", event="Tsunami"))
    quake = alert(info("Kalmunai", event="Earthquake"))
    revised = update([tsunami, quake], info(EPICENTRE, severity="Minor", **QUAKE))
    assert await after(hub, quake, revised) == (["warning", "unchanged"], [])


async def test_the_past_of_the_gravest_hazard_ends_the_warning_and_its_translations(hub):
    tsunami = info("Kalmunai", event="Tsunami"), info("Kalmunai", event="සුනාමි", language="si")
    warning = await warned(hub, *tsunami, info("Kalmunai", event="Earthquake", severity="Moderate"))
    over = update(warning, info("Kalmunai", event="Tsunami", urgency="Past", severity="Minor"))
    assert await after(hub, over) == (["all_clear"], [])
    assert in_doubt(hub) == []


async def test_an_all_clear_that_also_says_to_evacuate_is_a_warning(hub):
    both = info("Kalmunai", "Panama", response_types=(ResponseType.ALL_CLEAR, ResponseType.EVACUATE))
    assert await after(hub, update(await warned(hub), both)) == (["warning"], ["warning"])
