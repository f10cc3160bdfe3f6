"""The table of rule 9 decides for an alert that a source holds."""

from datetime import timedelta

import pytest

from broker.cap.model import Area
from broker.cap.write import write_alert
from broker.errors import InputError
from broker.sources.copies import Translation
from broker.store.sources import items
from tests.alerts import START, alert, all_clear, cancel, coded, info, update

TAMIL = Translation(language="ta", event="சுனாமி", instruction="உயரமான இடத்திற்குச் செல்லுங்கள்.")
UNKNOWN = coded("DISTRICT", "31")

with_and_without_translations = pytest.mark.parametrize("translations", [(), (TAMIL,)])


async def read_together(rig, hub, *messages):
    await rig.incoming.ingest("met", [write_alert(one) for one in messages])
    await hub.settle()
    await hub.wait(11)


def unreadable(message):
    return write_alert(message).replace(b"<circle>", b"<circle>near ")


@with_and_without_translations
@pytest.mark.parametrize("days", [0, 2])
async def test_a_cancel_for_one_county_leaves_the_warning_held_for_the_others(rig, hub, translations, days):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama", expires=START + timedelta(days=3)))
    item = await rig.push(warning)
    await rig.push(cancel(warning, info("Panama")))
    assert "ended part of it" in rig.read(items.by_id, item.id).reason
    hub.clock.step(days * 86400)
    await rig.relay(item, *translations)
    await hub.wait(11)
    assert (hub.purposes("k"), hub.purposes("p")) == (["warning"], [])


async def test_a_county_that_the_same_reading_cancels_is_not_warned(rig, hub):
    await rig.start({"action": "relay"})
    warning = alert(info("Kalmunai", "Panama"))
    await read_together(rig, hub, cancel(warning, info("Panama")), warning)
    assert (hub.purposes("k"), hub.purposes("p")) == (["warning"], [])


@pytest.mark.parametrize("areas", [[()], [("Kalmunai", "Panama")], [("Kalmunai",), ("Panama",)]])
async def test_cancels_for_all_of_a_held_warning_withdraw_it(rig, areas):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama"))
    item = await rig.push(warning)
    for where in areas:
        await rig.push(cancel(warning, info(*where)))
    assert rig.state(item) == "withdrawn"


async def test_a_cancel_for_the_placed_part_leaves_the_unplaced_part_held(rig):
    await rig.start()
    warning = alert(info("Panama", UNKNOWN))
    item = await rig.push(warning)
    await rig.push(cancel(warning, info("Panama")))
    assert rig.state(item) == "held"


async def test_the_parts_of_a_bulletin_replace_a_warning_between_them(rig, hub):
    await rig.start({"action": "relay"})
    warning = alert(info("Kalmunai", "Panama"))
    parts = [update(warning, info(name, instruction="Leave now.")) for name in ("Kalmunai", "Panama")]
    await read_together(rig, hub, *parts, warning)
    assert (rig.states()[warning.identifier], hub.reached()) == ("replaced", ["k", "p"])


@pytest.mark.parametrize("severity", ["Extreme", "Minor"])
async def test_a_past_report_that_is_only_news_withdraws_nothing_and_waits_for_a_person(rig, severity):
    await rig.start()
    warning = alert(info("Kalmunai"))
    item = await rig.push(warning)
    news = await rig.push(update(warning, info("Kalmunai", event="Quake", urgency="Past", severity=severity)))
    assert (rig.state(item), news.state, news.ends) == ("held", "held", False)


@pytest.mark.parametrize("area", [UNKNOWN, Area("the coast")])
@with_and_without_translations
async def test_an_update_that_cannot_be_placed_takes_its_held_warning_with_it(rig, hub, area, translations):
    await rig.start({"area": "roster"})
    warning = alert(info("Panama"))
    item = await rig.push(warning)
    later = await rig.push(update(warning, info(area, instruction="Leave now.")))
    assert (rig.state(item), later.state) == ("held", "held")
    await rig.relay(later, *translations)
    assert ("Leave now." in hub.texts("p")[-1], hub.got("k")) == (True, [])


@pytest.mark.parametrize("is_cancel", [True, False])
@pytest.mark.parametrize("is_unreadable", [True, False])
@with_and_without_translations
async def test_a_stand_down_that_cannot_be_placed_keeps_the_warning_and_tells_the_operator(
    rig, hub, is_cancel, is_unreadable, translations
):
    await rig.start()
    warning, where = alert(info("Kalmunai", "Panama")), "Panama" if is_unreadable else UNKNOWN
    item = await rig.push(warning)
    ending = unreadable(cancel(warning, info(where)) if is_cancel else update(warning, all_clear(where)))
    for _ in range(2):
        await rig.push(ending)
    assert ["may have ended" in one.detail for one in hub.attention("incoming")] == [False, True]
    await rig.relay(item, *translations)
    await hub.wait(11)
    for address in "kp":
        assert hub.purposes(address)[0] == "warning"
        assert not {"cancel", "all_clear"} & set(hub.purposes(address))


@pytest.mark.parametrize("cancelled", [(info("Panama"),), ()])
@with_and_without_translations
async def test_a_cancel_does_not_replace_or_overrule_the_update_beside_it(rig, hub, cancelled, translations):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama"))
    await rig.relay(await rig.push(warning), *translations)
    goes_on = update(warning, info("Kalmunai"))
    await read_together(rig, hub, goes_on, cancel(warning, *cancelled))
    assert rig.states()[goes_on.identifier] == "held"
    assert (hub.purposes("k"), hub.purposes("p")) == (["warning"], ["warning", "cancel"])


async def test_a_held_part_is_heeded_though_its_bulletin_names_only_an_update_that_was_skipped(rig, hub):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama"))
    await rig.relay(await rig.push(warning))
    await rig.push(skipped := update(warning, info("Kalmunai", "Panama")))
    await read_together(rig, hub, update(skipped, info("Kalmunai")), cancel(skipped))
    assert (hub.purposes("k"), hub.purposes("p")) == (["warning"], ["warning", "cancel"])


async def test_a_stand_down_does_not_overtake_a_later_warning_that_waits(rig, hub):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama"))
    await rig.relay(await rig.push(warning))
    endings = [update(warning, all_clear(name)) for name in ("Kalmunai", "Panama")]
    await read_together(rig, hub, *endings, update(endings, info("Kalmunai")))
    assert ("all_clear" in hub.purposes("k"), "all_clear" in hub.purposes("p")) == (False, True)


@with_and_without_translations
async def test_a_county_cancelled_while_an_update_was_held_is_not_warned_again(rig, hub, translations):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama"))
    await rig.relay(await rig.push(warning))
    item = await rig.push(again := update(warning, info("Kalmunai", "Panama")))
    await rig.push(cancel(again, info("Panama")))
    await hub.wait(11)
    await rig.relay(item, *translations)
    await hub.wait(11)
    assert (hub.purposes("k"), hub.purposes("p")) == (["warning", "warning"], ["warning", "cancel"])


async def test_an_update_to_one_part_of_a_bulletin_leaves_the_other_part_held(rig, hub):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama"))
    north, south = (update(warning, info(name)) for name in ("Kalmunai", "Panama"))
    await read_together(rig, hub, warning, north, south, update(south, info("Panama")))
    assert [rig.states()[one.identifier] for one in (north, south)] == ["held", "replaced"]


async def test_a_graver_update_that_covers_nobody_leaves_the_warning_held(rig):
    await rig.start()
    warning = alert(info("Kalmunai", severity="Moderate"))
    item = await rig.push(warning)
    await rig.push(update(warning, info("Kandy")))
    assert rig.state(item) == "held"


@pytest.mark.parametrize("area", ["roster", [6.5, 81.5, 8, 82]])
async def test_an_area_that_cannot_be_placed_is_no_mismatch(rig, area):
    await rig.start({"area": area})
    for message in (alert(info(UNKNOWN)), alert(info("Kandy", UNKNOWN)), unreadable(alert(info("Kandy")))):
        assert (await rig.push(message)).state == "held"


async def test_a_cancel_that_follows_nothing_relayed_is_never_copied_as_a_warning(rig, hub):
    await rig.start(others={"open": {"secret": "s"}})
    warning = alert(info("Kalmunai"))
    await rig.push(warning)
    doubted = await rig.push(cancel(warning, info("Kalmunai")), "open")
    with pytest.raises(InputError, match="nobody to tell"):
        await rig.relay(doubted, TAMIL)
    assert hub.reached() == []


async def test_what_an_earlier_release_set_aside_in_doubt_waits_again(rig, hub):
    await rig.start()
    partly, wholly = alert(info("Kalmunai", "Panama")), alert(info("Kalmunai"))
    for warning, ending in ((partly, cancel(partly, info("Panama"))), (wholly, cancel(wholly))):
        item = await rig.push(warning)
        await rig.push(ending)
        await hub.database.write(items.change, item.id, state="withdrawn", reason="", outdated=True)
    for _ in range(2):
        await hub.database.write(rig.incoming.triage.tidy, hub.clock.now())
    assert [rig.states()[one.identifier] for one in (partly, wholly)] == ["held", "withdrawn"]
    assert sum("earlier version" in one.detail for one in hub.attention("incoming")) == 1
