"""One reading of a feed is taken whole, and an alert that it lists for many areas is one alert."""

import asyncio
from dataclasses import replace
from datetime import timedelta

import pytest
from aiohttp import web

from broker.cap.model import Area
from broker.cap.write import write_alert
from broker.sources import links
from broker.store.sources import items
from broker.store.sources.items import ItemState
from tests.alerts import START, alert, around, cancel, info, update
from tests.support import eventually


def listing(*entries):
    return b"<rss><channel>%s</channel></rss>" % b"".join(b"<item>%s</item>" % entry for entry in entries)


def embedded(message):
    return write_alert(message).split(b"?>", 1)[-1]


def for_each_area(warning, *areas):
    return [replace(warning, infos=(replace(warning.infos[0], areas=(area,)),)) for area in areas]


def late(message, release):
    async def answer(request):
        await release.wait()
        return web.Response(body=write_alert(message))

    return answer


@pytest.mark.parametrize(("ending", "fetches"), [("", 1), ("#area-%d", 1), ("?area=%d", 40)])
async def test_an_alert_listed_for_forty_areas_is_held_once(rig, hub, agency, ending, fetches):
    await rig.start({"url": f"{agency.url}/feed"})
    agency.pages["/a"] = write_alert(alert(info("Kalmunai")))
    entries = (f"<title>Area {n}</title><link>/a{ending and ending % n}</link>" for n in range(40))
    agency.pages["/feed"] = listing(*map(str.encode, entries))
    await rig.poll()
    await rig.poll()
    assert agency.requests.count(("/a", 200)) == fetches
    assert (list(rig.states().values()), len(hub.attention("incoming"))) == (["held"], 1)


async def test_a_broken_link_that_many_entries_share_is_one_fault(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed"})
    agency.pages["/feed"] = listing(*(b"<title>%d</title><link>/a</link>" % n for n in range(5)))
    await rig.poll()
    [fault] = hub.attention("source_fault")
    assert ("more in the log" in fault.detail, agency.requests.count(("/a", 404))) == (False, 1)


@pytest.mark.parametrize("together", [True, False])
async def test_copies_for_each_area_under_one_key_become_one_alert_with_every_area(rig, hub, together):
    await rig.start({"area": "roster"})
    copies = for_each_area(alert(info()), around("Kandy"), around("Kalmunai"), around("Panama"))
    for _ in range(2):
        for batch in [copies] if together else [[one] for one in copies]:
            await rig.incoming.ingest("met", [write_alert(one) for one in batch])
    [item] = rig.read(items.in_states, list(ItemState))
    assert (item.state, len(hub.attention("incoming"))) == ("held", 1)
    await rig.relay(item)
    assert hub.reached() == ["k", "p"]


async def test_copies_with_their_own_words_keep_them(rig, hub):
    await rig.start({"action": "relay"})
    first = alert(info("Kalmunai", instruction="Go to the temple."))
    second = replace(first, infos=(info("Panama", instruction="Go to the school."),))
    await rig.incoming.ingest("met", [write_alert(first), write_alert(second)])
    await hub.settle()
    [[kalmunai], [panama]] = hub.texts("k"), hub.texts("p")
    assert ("temple" in kalmunai, "school" in kalmunai, "school" in panama) == (True, False, True)


@pytest.mark.parametrize("areas", [("Panama",), ("Kalmunai", "Panama")])
async def test_an_area_that_comes_after_its_alert_went_out_is_warned_and_later_stood_down(rig, hub, areas):
    await rig.start({"action": "relay"})
    first = alert(info("Kalmunai"))
    await rig.push(first)
    await rig.push(replace(first, infos=(info(*areas),)))
    assert hub.reached() == ["k", "p"]
    await rig.push(cancel(first))
    assert hub.purposes("k") == hub.purposes("p") == ["warning", "cancel"]


async def test_other_words_for_the_same_area_replace_what_is_held_and_never_what_was_relayed(rig, hub):
    await rig.start()
    first = alert(info("Kalmunai"))
    before = await rig.push(first)
    after = await rig.push(replace(first, infos=(info("Kalmunai", instruction="Run."),)))
    assert (rig.state(before), after.state) == ("replaced", "held")
    await rig.relay(after)
    third = await rig.push(replace(first, infos=(info("Kalmunai", instruction="Stay."),)))
    assert (third.state, "other content" in third.reason, hub.reached()) == ("held", True, ["k"])


async def test_joining_copies_keeps_a_shape_that_cannot_be_read(rig):
    await rig.start()
    whole, other = map(write_alert, for_each_area(alert(info()), around("Kalmunai"), Area("the coast")))
    await rig.incoming.ingest("met", [whole, other.replace(b"</areaDesc>", b"</areaDesc><circle>?</circle>")])
    [item] = rig.read(items.in_states, list(ItemState))
    assert b"<circle>?</circle>" in rig.read(items.cap_of, item.id)


@pytest.mark.parametrize("is_embedded", [True, False])
async def test_a_warning_does_not_sound_if_its_cancel_is_behind_a_slower_link(
    rig, hub, agency, monkeypatch, is_embedded
):
    monkeypatch.setattr(links, "_STALLED", 60)
    await rig.start({"url": f"{agency.url}/feed", "action": "relay"})
    warning, release = alert(info("Kalmunai")), asyncio.Event()
    agency.pages |= {"/a": write_alert(warning), "/c": late(cancel(warning), release)}
    agency.pages["/feed"] = listing(
        b"<link>/c</link>", embedded(warning) if is_embedded else b"<link>/a</link>"
    )
    polling = asyncio.create_task(rig.poll())
    await eventually(lambda: len(agency.requests) == (1 if is_embedded else 2))
    await hub.settle()
    release.set()
    await polling
    assert (hub.reached(), rig.states()[warning.identifier]) == ([], "withdrawn")


async def test_a_link_that_hangs_does_not_keep_a_warning_back(rig, hub, agency, monkeypatch):
    monkeypatch.setattr(links, "_STALLED", 0.01)
    await rig.start({"url": f"{agency.url}/feed", "action": "relay", "timeout": "1m"})
    release = asyncio.Event()
    agency.pages["/slow"] = late(alert(info("Panama")), release)
    agency.publish("/slow", alert(info("Kalmunai")))
    polling = asyncio.create_task(rig.poll())
    await eventually(lambda: hub.reached() == ["k"])
    release.set()
    await polling
    assert hub.reached() == ["k", "p"]


async def test_a_reading_goes_out_oldest_first(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed", "action": "relay"})
    warnings = [alert(info("Kalmunai"), sent=START - timedelta(minutes=n)) for n in (1, 3, 2)]
    agency.publish(*warnings)
    await rig.poll()
    sent = [delivery.message.alert.identifier for delivery in hub.got("k")]
    assert sent == [warnings[n].identifier for n in (1, 2, 0)]


async def test_an_update_skips_the_filter_when_its_warning_is_in_the_same_reading(rig, agency):
    await rig.start({"url": f"{agency.url}/feed", "min_severity": "Severe"})
    warning = alert(info("Kalmunai"))
    milder = update(warning, info("Kalmunai", severity="Moderate"))
    agency.publish(milder, warning)
    await rig.poll()
    assert rig.states() == {warning.identifier: "replaced", milder.identifier: "held"}
