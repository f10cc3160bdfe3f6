"""The board, as the operator meets it."""

import asyncio
import json

from playwright.async_api import expect

from broker.cap.write import write_alert
from broker.roster.areas import import_areas
from broker.store import events
from broker.store.events import Kind
from broker.store.issuing import drafts
from broker.store.sources import sources
from broker.web.console import board
from tests.alerts import alert, info, update
from tests.browser import browser, page  # noqa: F401
from tests.console import open_console, visitor
from tests.live import sent_now
from tests.scripted import device

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=30_000)


async def issue(live, message):
    return (await live.relay.submit(write_alert(message), "test")).id


async def report(live, text):
    now = live.relay.clock.now()
    await live.relay.database.write(
        events.append, now, "device:1", Kind.REPORT, text, attention=True, community_id=1
    )


async def test_a_quiet_board_says_so_and_shows_what_is_wrong(served):
    def break_a_feed(connection):
        sources.enrol(connection, served.relay.clock.now(), {"met-office": ""})
        sources.change(connection, "met-office", healthy=False, detail="it answered 500")

    await served.relay.database.write(break_a_feed)
    lost = await issue(served, sent_now(alert(info("Kandy", event=MARKUP))))
    issuer = await visitor(served, "issuer")
    text = await issuer.text("/")
    for words in ("No warning in force", "Issue an alert", "reaches nobody", "The feed met-office is not"):
        assert words in text
    own = await issuer.text(f"/alerts/{lost}")
    assert "Reached nobody" in own
    assert MARKUP not in text + own
    for path, status in (("/alerts/none", 404), ("/?state=odd", 400), ("/?page=-1", 400), ("/?q=%00", 200)):
        assert (await issuer.request("GET", path)).status == status


async def test_an_evaluator_sees_no_action_and_nobody_sees_a_webhooks_path(served, webhooks):
    await issue(served, sent_now(alert(info("Kalmunai"))))
    text = await (await visitor(served, "evaluator")).text("/")
    assert "Kalmunai" in text
    for hidden in ("data-opens", "data-answers", "/resend", webhooks.url("Kalmunai")):
        assert hidden not in text


async def test_a_cancel_that_needs_approval_is_held_once_and_said_to_be_unsent(live):
    await live.start(device("Kalmunai"), approval={"required": True})
    alert_id = await issue(live, sent_now(alert(info("Kalmunai"))))
    issuer = await visitor(live, "issuer")
    clicks = await asyncio.gather(*(issuer.post(f"/alerts/{alert_id}/cancel") for _ in range(2)))
    assert [click.status for click in clicks] == [303, 303]
    assert await live.relay.database.read(drafts.count_waiting) == 1
    await issuer.text("/account")
    assert "A Cancel is NOT sent yet" in await issuer.text(f"/alerts/{alert_id}")


async def test_open_boards_share_one_reading_while_nothing_happens(live, monkeypatch):
    monkeypatch.setattr(board, "_OLDEST_SECONDS", 3600)
    monkeypatch.setattr(board, "_REST", 0)
    await live.start()
    one, other = await visitor(live, "issuer"), await visitor(live, "approver")
    version = (await one.text("/")).split('data-version="')[1].split('"')[0]
    assert (await other.request("GET", f"/board/update?version={version}")).status == 204
    await report(live, "The bridge is down")
    assert "The bridge is down" in await other.text(f"/board/update?version={version}")


async def test_the_map_keeps_fiji_whole_and_serves_new_boundaries_once(live):
    await live.start(device("Suva", latitude=-18, longitude=178), device("Lau", latitude=-17, longitude=-179))
    person = await visitor(live, "evaluator")
    view = json.loads(await person.text("/map/view.json"))
    assert (view["middle"], view["bounds"]) == (179.5, [[-18, 178], [-17, 181]])
    assert not json.loads(await person.text("/map/boundaries.json"))["features"]

    ring = [[178, -18], [179, -18], [179, -17], [178, -18]]
    feature = {"type": "Feature", "id": "C", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (path := live.folder / "areas.geojson").write_text(json.dumps(feature | {"properties": {}}))
    import_areas(live.relay.database, path, scheme="division", code_field=None, actor="test")
    first = await person.request("GET", "/map/boundaries.json")
    assert (await first.json())["features"][0]["properties"]["code"] == "C"
    again = await person.request(
        "GET", "/map/boundaries.json", headers={"If-None-Match": first.headers["ETag"]}
    )
    assert again.status == 304


async def test_the_wall_follows_an_incident_and_never_disturbs_the_operator(served, page):  # noqa: F811
    await open_console(served, page, "issuer")
    await expect(page.locator("h1")).to_have_text("No warning in force")
    await page.evaluate("window.neverReloaded = true")
    first = sent_now(alert(info("Kalmunai", "Panama"), status="Exercise"))
    alert_id = await issue(served, first)
    await expect(page.locator(".stamp")).to_contain_text("Drill")

    await page.get_by_role("button", name="Record answer: Kalmunai").click()
    await page.keyboard.type("the guar")
    await report(served, MARKUP)
    await expect(page.locator("#calls")).to_contain_text(MARKUP)
    assert (await page.title()).startswith("(1) DRILL")
    await page.keyboard.type("dian\n")
    await expect(page.locator("#communities h3")).to_have_text(["Panama", "Kalmunai"])
    log = (await served.get(f"/api/v1/alerts/{alert_id}/events"))["items"]
    assert ("person:issuer", "the guardian") in [(event["actor"], event["detail"]) for event in log]
    await page.get_by_role("button", name="Seen: Report").click()
    await expect(page.locator("#calls li")).to_have_count(0)
    await page.get_by_role("searchbox").fill("pana")
    await expect(page.locator("#communities h3")).to_have_text(["Panama"])
    await expect(page.locator("#bands")).to_contain_text("Extreme")

    await page.get_by_role("button", name="All-clear").click()
    await page.get_by_label("ALL CLEAR: Tsunami").fill("Go home.")
    await issue(served, update(first, info("Kalmunai", "Panama", event="Second wave"), sent=first.sent))
    await expect(page.locator("h1")).to_have_text("Second wave")
    await page.get_by_role("button", name="Send the all-clear").click()
    await expect(page.locator("#all-clear .problem")).to_contain_text("Nothing was sent")
    await expect(page.get_by_label("ALL CLEAR: Tsunami")).to_have_value("Go home.")
    await page.keyboard.press("Escape")
    await expect(page.locator("#all-clear h2")).to_contain_text("Second wave")

    await page.context.set_offline(True)
    await expect(page.locator("#lost")).to_contain_text("NOT LIVE")
    await page.context.set_offline(False)
    await expect(page.locator("#lost")).to_be_hidden()
    await page.get_by_role("button", name="All-clear").click()
    await page.get_by_role("button", name="Send the all-clear").dblclick()
    await expect(page.locator("h1")).to_have_text("All clear: Second wave")
    assert len((await served.get("/api/v1/alerts"))["items"]) == 3
    assert await page.evaluate("window.neverReloaded && document.documentElement.scrollWidth <= innerWidth")
    assert (await page.locator(".listing").bounding_box())["width"] > 0.9 * page.viewport_size["width"]
