"""Composing, as the operator meets it."""

import asyncio
import re
import threading
from dataclasses import replace

import pytest
from playwright.async_api import expect

from broker.cap.write import write_alert
from tests.alerts import HUB, alert, cancel, info
from tests.browser import browser, page  # noqa: F401
from tests.console import open_console, visitor
from tests.live import sent_now
from tests.scripted import device
from tests.support import eventually, free_port
from tests.web.console.composing import EAST, MARKUP, community_ids, review, sent, start, visit

expect.set_options(timeout=30_000)


@pytest.fixture
async def issuer(live, webhooks):
    await start(live, webhooks)
    return await visitor(live, "issuer")


async def warned(live, screen):
    return sorted(one["name"] for one in (await live.get(f"/api/v1{screen.path}"))["communities"])


async def test_a_form_with_mistakes_keeps_what_was_typed_and_points_at_each(live, issuer):
    form = await visit(issuer, "/compose?template=tsunami")
    assert form.fields()["status"] is None
    again = await form.submit(lasts="soon", urgency="Past", **{"instruction-en": MARKUP, "event-si": ""})
    assert again.status == 422
    pointed = again.tree.xpath("//*[@role='alert']//a/@href")
    assert set(pointed) == {"#status", "#event-si", "#urgency", "#lasts", "#area"}
    assert all(again.tree.get_element_by_id(link[1:]) is not None for link in pointed)
    assert (again.fields()["instruction-en"], again.fields()["lasts"]) == (MARKUP, "soon")
    assert MARKUP not in again.html
    for area, said in (
        ({"shapes": "7,81 8,82 7,82 8,81"}, "edges cross"),
        ({"shapes": "7,81 8,82"}, "unfinished"),
        ({"shapes": "7,81 5\n97,81 5"}, 'Shape 2: "97,81" is not'),
        ({"shapes": "7,81 0"}, "radius"),
        ({"boundaries": "district=X"}, "no boundary"),
        ({"communities": "99"}, "no longer on the roster"),
    ):
        assert said in (await form.submit(status="Exercise", **area)).words
    for path, status in (("?template=x", 422), ("?follow=x", 404), ("?draft=x", 404), ("/x/review", 404)):
        assert (await visit(issuer, f"/compose{path}")).status == status


async def test_real_is_sent_only_when_confirmed_and_only_once(live, issuer):
    seen = await review(issuer, "Actual")
    assert (await seen.submit()).status == 422
    assert not sent(live)
    boards = [*await asyncio.gather(*(seen.submit(confirm="real") for _ in range(2)))]
    boards.append(await seen.submit(confirm="real"))
    assert len({board.path for board in boards}) == 1
    assert await warned(live, boards[0]) == ["Kalmunai", "Panama"]
    unchanged = await (await visit(issuer, seen.path.removesuffix("/review"))).submit()
    assert "sent already" in unchanged.words
    [only] = sent(live)
    assert (only.status, [one.language for one in only.infos]) == ("Actual", ["si", "ta", "en"])
    [area] = only.infos[0].areas
    assert (len(area.polygons), area.geocodes[0].value) == (1, "E")


async def test_an_alert_written_from_nothing_in_one_language_says_which_are_missing(live, issuer):
    form = await visit(issuer, "/compose?kind=blank")
    assert "Say what is happening" in (await form.submit(status="Exercise", **EAST)).words
    seen = await form.submit(status="Exercise", **EAST, **{"event-en": "Dam failure"})
    assert "There is no text in Sinhala or Tamil" in seen.words
    await seen.submit()
    assert [(one.language, one.event) for one in sent(live)[0].infos] == [("en", "Dam failure")]


async def test_a_review_of_a_drill_cannot_send_what_has_since_become_real(live, issuer):
    drill = await review(issuer)
    await (await visit(issuer, drill.path.removesuffix("/review"))).submit(status="Actual")
    assert (await drill.submit(confirm="real")).status == 409
    assert not sent(live)


async def test_going_back_sends_a_change_as_an_update_and_the_other_status_as_a_new_alert(live, issuer):
    first = await review(issuer)
    await first.submit()
    form = await visit(issuer, first.path.removesuffix("/review"))
    second = await form.submit(**{"instruction-en": "Go to the temple."})
    assert "goes out as an Update" in second.words
    assert "not the Sinhala and Tamil" in second.words
    await second.submit()
    third = await form.submit(status="Actual")
    assert "separate alert" in third.words
    await third.submit(confirm="real")
    drill, update, real = sent(live)
    assert (update.msg_type, update.status, update.references) == ("Update", "Exercise", (drill.key,))
    assert (real.msg_type, real.status, real.references) == ("Alert", "Actual", ())


async def test_the_review_says_who_is_not_reached_and_why(live, webhooks):
    def at(name, north, address="", channel="sms", **columns):
        return device(name, address, channel, latitude=north, longitude=81.7, **columns)

    dead = {"adapter": "smpp", "host": "127.0.0.1", "port": free_port(), "system_id": "hub", "source": "1"}
    await start(
        live,
        webhooks,
        at(MARKUP, 7.0),
        at("Allied", 7.1, ally="Kalmunai"),
        at("Cut off", 7.2, "0771234567"),
        at("No drills", 7.3, webhooks.url("n"), "strict"),
        at("Slow", 7.5, "0771234568"),
        at("Slow", 7.5, webhooks.url("s"), "vsat", step=1),
        channels={"sms": dead | {"password": "x"}, "strict": {"adapter": "webhook", "drills": False}},
    )
    await eventually(
        lambda: not live.relay.dispatchers["sms"].healthy and live.relay.dispatchers["vsat"].healthy
    )
    issuer = await visitor(live, "issuer")
    seen = await review(issuer)
    assert {
        path: seen.group(path) for path in ("direct", "late", "ally", "down", "not_carried", "no_device")
    } == {
        "direct": ["Kalmunai", "Panama"],
        "late": ["Slow (sms)"],
        "ally": ["Allied (through Kalmunai)"],
        "down": ["Cut off (sms)"],
        "not_carried": ["No drills (strict)"],
        "no_device": [MARKUP],
    }
    assert MARKUP not in seen.html
    assert re.search(r"Sinhala · \d parts පෙරහුරුවකි", seen.words)
    assert "reaches nobody" not in seen.words
    assert "vsat" in await issuer.text(f"{seen.path}/time")
    for shapes in ("0,0 5", "7.2,81.7 1"):
        assert "This alert reaches nobody" in (await review(issuer, shapes=shapes)).words


async def test_picking_warns_no_namesake_or_neighbour_unannounced_and_loses_no_coded_community(
    live, webhooks
):
    await start(
        live,
        webhooks,
        device("Kandy", latitude=9.0, longitude=80.0),
        device("Next door", latitude=7.291, longitude=80.63),
        device("Same spot", latitude=7.29, longitude=80.63),
        device("Offshore", latitude=7.0, longitude=82.1, geocodes="district=E"),
    )
    seen = await review(await visitor(live, "issuer"), communities=community_ids(live, "Kandy")[0], **EAST)
    assert re.search("Also warned, though not picked, [^.]*: Same spot\\.", seen.words)
    assert await warned(live, await seen.submit()) == ["Kalmunai", "Kandy", "Offshore", "Panama", "Same spot"]


async def test_an_update_starts_from_the_incident_and_keeps_its_status_and_scope(live, issuer):
    first = sent_now(alert(info("Kalmunai", "Panama"), scope="Restricted", restriction="Guardians"))
    first_id = (await live.relay.submit(write_alert(first), "test")).id
    form = await visit(issuer, f"/compose?follow={first_id}&kind=update")
    assert form.fields()["instruction-en"] == "Go to high ground."
    assert (await form.submit(status="Exercise")).status == 422
    seen = await form.submit(kept=form.tree.xpath("//input[@name='kept']/@value")[0])
    assert "1 community warned before will be told that the warning no longer covers" in seen.words
    await seen.submit(confirm="real")
    update = sent(live)[-1]
    assert (update.sender, update.status, update.scope) == (HUB, "Actual", "Restricted")
    assert (update.references, update.infos[0].areas) == ((first.key,), first.infos[0].areas[:1])

    stale = await (await visit(issuer, f"/compose?follow={first_id}&kind=update")).submit()
    await live.relay.submit(write_alert(replace(cancel(first), sent=live.relay.clock.now())), "test")
    refused = await stale.submit(confirm="real")
    assert (refused.status, len(sent(live))) == (409, 3)
    assert "is a Cancel" in refused.words


@pytest.mark.parametrize("scope", ["Public", "Private"])
async def test_an_all_clear_for_a_part_clears_nobody_else_even_if_named(live, issuer, scope):
    first = sent_now(alert(info("Kalmunai", "Kandy"), scope=scope, addresses=("Kalmunai", "Kandy")))
    first_id = (await live.relay.submit(write_alert(first), "test")).id
    assert "does not end the warning" in (await review(issuer, "Actual", "all-clear")).words
    assert "A real warning is in force in 1 community" in (await review(issuer)).words
    seen = await (await visit(issuer, f"/compose?follow={first_id}&kind=all_clear")).submit(
        shapes="7.4,81.8 9"
    )
    assert "1 community will be told that the danger has passed. For 1 community nothing" in seen.words
    await seen.submit(confirm="real")
    assert "Kandy" not in sent(live)[-1].addresses


async def test_a_slow_estimate_does_not_hold_up_sending(live, webhooks, monkeypatch):
    (live.folder / "cells.csv").write_text("cell_id,latitude,longitude\n1,7.4,81.8\n2,7.3,80.6\n3,6,80.8\n")
    (live.folder / "people.csv").write_text("latitude,longitude,population\n7.41,81.83,1234\n")
    await start(live, webhooks, coverage={"cells": "cells.csv", "population": "people.csv"})
    cells, begun, release = live.hub.issuing.cells, threading.Event(), threading.Event()
    estimate = cells.estimate
    monkeypatch.setattr(cells, "estimate", lambda one: (begun.set(), release.wait(60), estimate(one))[-1])
    issuer = await visitor(live, "issuer")
    seen = await review(issuer)
    slow = asyncio.ensure_future(issuer.text(f"{seen.path}/cells"))
    try:
        await eventually(begun.is_set)
        assert (await seen.submit()).path.startswith("/alerts/")
        assert not slow.done()
    finally:
        release.set()
    assert "1,234 people" in await slow


async def test_in_a_browser_six_clicks_send_a_real_alert_and_the_map_and_keys_give_an_area(
    live,
    issuer,
    page,  # noqa: F811
):
    await open_console(live, page, "issuer")
    await page.goto(f"{live.url}/compose")
    await page.get_by_role("link", name="Tsunami").click()
    await page.get_by_role("radio", name="Real").click()
    await page.get_by_role("group", name="Boundaries found").get_by_label("East coast").click()
    await page.get_by_role("button", name="Review the REAL alert").click()
    await page.get_by_label("This is REAL").click()
    await page.get_by_role("button", name="Send the REAL alert").dblclick()
    await page.wait_for_url("**/alerts/*")
    await page.go_back()
    await expect(page.get_by_role("heading", name="sent already")).to_be_visible()
    assert [one.status for one in sent(live)] == ["Actual"]

    await page.goto(f"{live.url}/compose?template=flood")
    await page.get_by_role("radio", name="Drill").click()
    await page.get_by_role("searchbox", name="Communities").fill("KAN")
    await page.keyboard.press("Enter")
    for tool, clicks in (
        ("polygon", [(80, 100), (200, 100), (150, 200)]),
        ("circle", [(150, 300), (190, 300)]),
    ):
        await page.get_by_role("button", name=f"Draw a {tool}").click()
        for x, y in clicks:
            await page.locator("#compose-map").click(position={"x": x, "y": y})
    await page.get_by_role("button", name="Review the drill").click()
    await expect(page.locator("[data-estimate]")).to_contain_text("vsat")
    await page.get_by_role("button", name="Send the drill").click()
    await page.wait_for_url("**/alerts/*")
    kandy, polygon, circle = sent(live)[-1].infos[0].areas
    assert (kandy.description, len(polygon.polygons[0].ring), len(circle.circles)) == ("Kandy", 4, 1)
