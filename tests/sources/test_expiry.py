"""A real warning that expires unsent is an attention item, and so is a clock that would cause that."""

from datetime import timedelta
from email.utils import format_datetime

import pytest
from aiohttp import web

from broker.cap.write import write_alert
from broker.sources.clock_check import detail_of
from broker.store.sources import sources
from tests.alerts import START, alert, all_clear, cancel, info

HOUR = timedelta(hours=1)


def lapsed(hours, where="Kalmunai", status="Actual", **fields):
    return alert(
        info(where, expires=START - hours * HOUR, **fields), sent=START - (hours + 1) * HOUR, status=status
    )


def served_at(agency, time, **headers):
    async def answer(request):
        return web.Response(
            body=agency.pages["/feed"], headers={"Date": format_datetime(time, True)} | headers
        )

    agency.pages["/dated"] = answer


async def tidy(rig, hub):
    await hub.database.write(rig.incoming.triage.tidy, hub.clock.now())


async def test_a_real_warning_that_had_expired_when_it_came_is_an_attention_item_once(rig, hub):
    await rig.start({"action": "relay"}, others={"other": {"secret": "s"}})
    warning = lapsed(23, headline="Dam failure")
    for name in ("met", "met", "other"):
        assert (await rig.push(warning, name)).state == "expired"
    await tidy(rig, hub)
    [item] = hub.attention("incoming")
    assert ("had expired when it came" in item.detail, "Dam failure" in item.detail) == (True, True)
    assert hub.reached() == []


async def test_what_is_old_filtered_settled_a_drill_or_no_warning_expires_quietly(rig, hub):
    await rig.start({"area": "roster"})
    ended = lapsed(1)
    notice = alert(all_clear("Kalmunai", expires=START - HOUR), sent=START - 2 * HOUR)
    quiet = [lapsed(25), lapsed(1, "Kandy"), lapsed(1, status="Exercise"), ended, cancel(ended), notice]
    await rig.incoming.ingest("met", [write_alert(one) for one in quiet])
    assert (len(rig.states()), hub.attention("incoming")) == (6, [])


async def test_a_warning_that_only_the_hubs_cap_has_ended_is_an_attention_item_however_old(rig, hub):
    await rig.start(limits={"alert_life": "1h"})
    item = await rig.push(alert(info("Kalmunai", expires=START + HOUR), sent=START - 72 * HOUR))
    assert (item.state, len(hub.attention("incoming"))) == ("expired", 1)


async def test_a_first_poll_raises_one_item_for_all_that_has_expired_and_names_the_gravest(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/feed"})
    agency.publish(*(lapsed(n, severity="Minor", event="Rain") for n in range(2, 21)), lapsed(1))
    await rig.poll()
    [item] = hub.attention("incoming")
    assert item.detail.startswith("20 real warnings")
    assert "Tsunami; Rain; Rain; and 17 more" in item.detail


@pytest.mark.parametrize("awaits_approval", [False, True])
async def test_a_real_warning_that_expires_while_it_waits_is_an_attention_item(rig, hub, awaits_approval):
    await rig.start(approval={"required": True})
    item = await rig.push(alert(info("Kalmunai", expires=START + HOUR)))
    await rig.push(alert(info("Kalmunai", expires=START + HOUR), status="Exercise"))
    if awaits_approval:
        await rig.relay(item)
    hub.clock.step(3600)
    await tidy(rig, hub)
    await tidy(rig, hub)
    [lost] = hub.attention("incoming")[2:]
    assert lost.detail.startswith("A real warning from the source met expired while it waited")
    assert set(rig.states().values()) == {"expired"}


@pytest.mark.parametrize(
    ("date", "headers", "said"),
    [
        (START - 3 * HOUR, {}, "3 hours ahead of"),
        (START + HOUR, {}, "59 minutes behind"),
        (START - 3 * HOUR, {"Age": "3600"}, "2 hours ahead of"),
        (START - 3 * HOUR, {"Age": "10800"}, None),
        (START, {"Age": "10800"}, None),
        (START, {"Date": "yesterday"}, None),
        (START, {"Age": "9" * 30}, None),
    ],
)
async def test_a_clock_that_disagrees_with_a_feeds_date_is_noticed_once(
    rig, hub, agency, date, headers, said
):
    await rig.start({"url": f"{agency.url}/dated"})
    agency.publish()
    served_at(agency, date, **headers)
    await rig.poll()
    await rig.restart()
    await rig.poll()
    assert [said in item.detail for item in hub.attention("source_clock")] == ([True] if said else [])
    assert detail_of(rig.read(sources.named, "met")) == (
        f"the hub's clock is {said} this feed's" if said else ""
    )


async def test_a_warning_that_a_fast_clock_expired_goes_out_once_the_clock_is_set(rig, hub, agency):
    await rig.start({"url": f"{agency.url}/dated", "action": "relay"})
    agency.publish(alert(info("Kalmunai", expires=START + HOUR)))
    served_at(agency, START)
    hub.clock.step(5 * 86400)
    await rig.poll()
    assert (hub.reached(), len(hub.attention("source_clock"))) == ([], 1)
    hub.clock.step(-5 * 86400)
    await tidy(rig, hub)
    await rig.poll()
    assert (hub.reached(), rig.read(sources.named, "met").clock_offset) == (["k"], None)
