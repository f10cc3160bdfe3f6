"""Rule 17, and the page behind an acknowledgment link."""

import re
from datetime import timedelta

import aiohttp
import pytest

from broker.store.tables.roster import device
from tests.alerts import alert, cancel, info, update
from tests.browser import browser, page  # noqa: F401
from tests.live import sent_now
from tests.support import eventually


async def warned(served, webhooks, **fields):
    warning = sent_now(alert(info("Kalmunai", **fields)))
    path = await served.issue(warning)
    [post] = await eventually(lambda: webhooks.posts)
    return warning, path, post.headers["Tocsin-Ack-Url"]


async def state(served, path):
    return (await served.get(path))["communities"][0]["state"]


async def test_opening_a_link_never_acknowledges(served, webhooks):
    _, path, link = await warned(served, webhooks)
    for method in ("GET", "HEAD"):
        assert (await served.request(method, f"{link}?activated=true", None)).status == 200
    assert await state(served, path) == "waiting"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({}, "acknowledged"),
        ({"data": {"activated": "false"}}, "acknowledged"),
        ({"data": b"\xff", "headers": {"Content-Type": "application/json"}}, "acknowledged"),
        ({"data": {"activated": "true"}}, "activated"),
        ({"data": aiohttp.FormData({"activated": "true"}, default_to_multipart=True)}, "activated"),
        ({"json": {"activated": True}}, "activated"),
    ],
)
async def test_a_post_acknowledges_whatever_its_body(served, webhooks, body, expected):
    _, path, link = await warned(served, webhooks)
    assert (await served.request("POST", link, None, **body)).status == 200
    assert await state(served, path) == expected


async def test_a_link_cannot_be_made_from_another(served, webhooks):
    _, path, link = await warned(served, webhooks)
    name, _, proof = link.rpartition(".")
    assert len(proof) >= 20
    for forged in (name, f"{name}.", f"{name}.{proof[::-1]}", f"{name[:-1]}2.{proof}", f"{name}.é"):
        assert (await served.request("POST", forged, None)).status == 404
    assert await state(served, path) == "waiting"


async def test_an_old_link_shows_that_the_warning_was_cancelled(served, webhooks):
    warning, _, link = await warned(served, webhooks)
    await served.issue(cancel(warning))
    text = await (await served.request("GET", link, None)).text()
    assert "CANCELLED" in text
    assert "high ground" not in text


async def test_the_buttons_answer_the_newest_warning_and_its_text_stays_text(served, webhooks, page):  # noqa: F811
    warning, _, link = await warned(served, webhooks, severity="Minor")
    # Common HTML is made plain before it reaches a page. Any other tag is kept as text.
    hostile = "<svg onload=document.body.remove()> & <blink>run</blink>"
    path = await served.issue(update(warning, info("Kalmunai", instruction=hostile)))
    await page.goto(link)
    assert await page.locator(".instruction").inner_text() == hostile
    await page.get_by_role("button", name="Received").click()
    await page.get_by_role("status").wait_for()
    assert await state(served, path) == "acknowledged"
    await page.get_by_role("button", name="Plan started").click()
    await served.until_community(path, "activated")


async def test_the_link_of_a_removed_device_says_that_it_no_longer_answers(served, webhooks):
    _, path, link = await warned(served, webhooks)
    with served.relay.database.writing() as connection:
        connection.execute(device.update().values(retired=True))
    assert (await served.request("POST", link, None)).status == 410
    async with aiohttp.ClientSession() as session, session.get(link) as response:
        text = await response.text()
    assert "Go to high ground." in text
    assert 'role="alert"' in text
    assert "<button" not in text
    assert await state(served, path) == "waiting"


async def test_the_page_gives_the_place_the_start_and_who_says_so(served, webhooks):
    start = sent_now(alert()).sent + timedelta(hours=5)
    _, _, link = await warned(served, webhooks, sender_name="Met <Office>", onset=start)
    text = await (await served.request("GET", link, None)).text()
    assert re.search(
        r"Tsunami</h1>\s*<p[^>]*>Kalmunai<.*Starts .*Met &lt;Office&gt;, \d+ \w+ \d\d:\d\d", text, re.S
    )
