"""The audit log."""

import csv
import html
import re

from broker.store import events
from broker.store.events import Kind
from broker.store.views import audit
from broker.web.console import audit as pages
from tests.alerts import alert, info
from tests.console import visitor
from tests.live import sent_now


async def log(live, count, kind, detail="", actor="token:agency"):
    def append(connection):
        for _ in range(count):
            events.append(connection, live.relay.clock.now(), actor, kind, detail)

    await live.relay.database.write(append)


async def walk(person, query):
    """The ids on every page, by following "Older"."""
    ids = []
    while query:
        text = await person.text("/audit" + query)
        ids += map(int, re.findall(r'id="event-(\d+)"', text))
        older = re.search(r'rel="next" href="([^"]+)"', text)
        query = older and html.unescape(older[1])
    return ids


async def test_pages_and_the_download_hold_each_event_once_across_long_gaps(live, monkeypatch):
    monkeypatch.setattr(audit, "STRETCH", 7)
    monkeypatch.setattr(pages, "_PAGE", 4)
    await live.start()
    await log(live, 6, Kind.NOTED, "=1+1")
    await log(live, 90, Kind.QUEUED)
    await log(live, 9, Kind.NOTED, "<b>")
    admin = await visitor(live, "admin")
    ids = await walk(admin, "?actor=AGENCY")
    assert len(set(ids)) == 15
    assert ids == sorted(ids, reverse=True)
    rows = list(csv.DictReader((await admin.text("/audit/log.csv?actor=agency"))[1:].splitlines()))
    assert [int(row["id"]) for row in rows] == ids
    assert rows[-1]["detail"] == "'=1+1"
    assert "&lt;b&gt;" in await admin.text("/audit?kind=noted")


async def test_deliveries_are_hidden_unless_asked_for(served):
    alert_id = (await served.issue(sent_now(alert(info("Panama"))))).rpartition("/")[2]
    admin = await visitor(served, "admin")
    queued = await walk(admin, "?kind=queued")
    quiet = await walk(admin, f"?alert={alert_id}")
    assert queued
    assert quiet
    assert not set(queued) & set(quiet)
    assert {*queued, *quiet} <= set(await walk(admin, f"?alert={alert_id}&deliveries=yes"))
    assert not set(quiet) & set(await walk(admin, "?kind=signed_in"))
    assert (await admin.request("GET", "/audit?alert=none&before=" + "9" * 30)).status == 422
