"""Polling a feed, and the limits on following its links."""

import asyncio
import gzip
from datetime import timedelta

import pytest
from aiohttp import web

from broker.cap.write import write_alert
from broker.store.sources import sources
from tests.alerts import START, alert, cancel, info, update
from tests.support import eventually, shared


def redirect(to):
    async def answer(request):
        return web.Response(status=302, headers={"Location": to})

    return answer


async def test_validators_and_entries_outlast_a_restart_and_leaving_the_feed_is_no_cancel(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed", "action": "relay"})
    first, second = alert(info("Kalmunai")), alert(info("Panama"))
    agency.publish(first)
    await rig.poll()
    await rig.restart()
    await rig.poll()
    agency.publish(second, first)
    await rig.poll()
    assert [status for _, status in agency.requests] == [200, 200, 304, 200, 200]
    agency.publish()
    await rig.poll()
    assert (hub.purposes("k"), hub.purposes("p"), rig.health().healthy) == (["warning"], ["warning"], True)


async def test_a_failed_link_blocks_nothing_and_is_tried_again_though_the_feed_is_unchanged(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed", "action": "relay"})
    agency.pages["/bad"] = write_alert(alert()).replace(b"Actual", b"Perhaps")
    agency.publish("/late", "/bad", "http://[", alert(info("Kalmunai")))
    await rig.poll()
    assert (hub.reached(), len(hub.attention("source_fault"))) == (["k"], 1)
    agency.pages["/late"] = write_alert(alert(info("Panama")))
    await rig.poll()
    assert (hub.reached(), agency.requests[-2:]) == (["k", "p"], [("/feed", 304), ("/late", 200)])


async def test_a_feeds_history_does_not_bury_the_operator(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed"})
    old = [alert(info("Kalmunai"), sent=START - timedelta(days=n)) for n in range(2, 8)]
    updated, cancelled = alert(info("Kalmunai")), alert(info("Panama"))
    latest = update(updated, info("Kalmunai"))
    agency.publish(latest, updated, cancelled, cancel(cancelled), *old, cancel(old[0]))
    await rig.poll()
    assert [name for name, state in rig.states().items() if state == "held"] == [latest.identifier]
    assert len(hub.attention("incoming")) == 1


async def test_many_alerts_at_once_call_only_a_few_times(rig, hub):
    await rig.start()
    await rig.incoming.ingest("met", [write_alert(alert(info("Kalmunai"))) for _ in range(9)])
    assert [call.detail[:8] for call in hub.attention("incoming")] == ["Actual A"] * 3 + ["9 alerts"]


async def test_a_feed_that_stops_working_raises_one_alarm_and_recovers(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed", "alarm_after": 2})
    rig.sources.start()
    for failures in (1, 2, 3):
        await eventually(lambda n=failures: rig.read(sources.named, "met").failures == n)
        assert len(hub.attention("source_down")) == (failures >= 2)
        if failures == 3:
            agency.publish()
        await hub.wait(60)
    await eventually(lambda: rig.health().healthy)


@pytest.mark.parametrize("listed", [False, True])
async def test_links_and_redirects_reach_another_host_only_if_it_is_listed(rig, hub, agency, listed):
    other = f"localhost:{agency.port}"
    await rig.start({"url": f"{agency.url}/feed", "action": "relay", "hosts": [other] if listed else []})
    agency.pages |= {
        "/a": write_alert(alert(info("Kalmunai"))),
        "/b": write_alert(alert(info("Panama"))),
        "/moved": redirect(f"http://{other}/b"),
    }
    agency.publish(f"http://{other}/a", "/moved")
    await rig.poll()
    assert hub.reached() == (["k", "p"] if listed else [])
    assert {path for path, _ in agency.requests} == {"/feed", "/moved", *(("/a", "/b") if listed else ())}


async def packed(request):
    return web.Response(
        body=gzip.compress(b"<rss>%s</rss>" % (b" " * 100_000)), headers={"Content-Encoding": "gzip"}
    )


async def silent(request):
    await asyncio.Event().wait()


@pytest.mark.parametrize(
    ("page", "limits", "fault"),
    [
        (packed, {}, ""),
        (packed, {"max_bytes": 5000}, "larger than the limit of 5,000 bytes"),
        (silent, {"timeout": "0.1s"}, "no whole answer"),
        (redirect("/feed"), {}, "redirects more than"),
        (redirect("file:///feed"), {}, "only http and https"),
    ],
)
async def test_a_fetch_keeps_within_its_limits(rig, agency, page, limits, fault):
    await rig.start({"url": f"{agency.url}/feed", "alarm_after": 1} | limits)
    agency.pages["/feed"] = page
    await rig.poll()
    assert fault in rig.health().detail
    assert rig.health().healthy == (not fault)


async def test_real_feeds_are_read_and_their_links_to_other_hosts_are_not_followed(rig, agency):
    await rig.start({"url": f"{agency.url}/feed"})
    found = {}
    for path in sorted(shared("data/feeds").glob("*/*")):
        before = len(rig.states()), len(rig.read(sources.unread, "met"))
        agency.pages["/feed"] = path.read_bytes()
        await rig.poll()
        found[path.name] = len(rig.states()) - before[0], len(rig.read(sources.unread, "met")) - before[1]
        assert rig.health().detail == "" or "links cannot be read" in rig.health().detail, path
    print(found)
    for embedding in ("rfs.xml", "no_entries.atom", "canada_signed.atom", "smhi.se.alerts.cap"):
        assert found[embedding][0] > 0, embedding
    assert (found["ny_index.rss"], found["empty_weather_index.atom"]) == ((0, 2), (0, 0))
    assert {path for path, _ in agency.requests} == {"/feed"}


async def test_an_address_that_has_never_given_a_feed_raises_the_alarm_at_once(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed"})
    agency.pages["/feed"] = b'{"type": "FeatureCollection", "features": []}'
    await rig.poll()
    assert not rig.health().healthy
    assert "GeoJSON" in hub.attention("source_down")[0].detail


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (b"<link>/page</link>", "leads to an HTML page"),
        (b"<link>/other</link>", "leads to a feed that holds no CAP"),
        (b"<title>Flood in Galle</title>", "only a summary"),
    ],
)
async def test_a_feed_whose_entries_lead_to_no_cap_never_looks_healthy(rig, hub, agency, entry, cause):
    await rig.start({"url": f"{agency.url}/feed", "alarm_after": 1})
    agency.pages |= {
        "/feed": b"<rss><channel><item>%s</item></channel></rss>" % entry,
        "/page": b"<!DOCTYPE html><html></html>",
        "/other": b"<rss><channel><item><link>/page</link></item></channel></rss>",
    }
    for _ in range(3):
        await rig.poll()
        assert (rig.health().healthy, cause in rig.health().detail) == (False, True)
        hub.clock.step(2 * 86400)
    assert len(hub.attention("source_down")) == 1


async def test_a_feed_whose_one_entry_links_back_to_it_has_nothing_in_force(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed", "alarm_after": 1})
    agency.publish("/feed")
    await rig.poll()
    assert (rig.health().healthy, hub.attention("source_fault")) == (True, [])
