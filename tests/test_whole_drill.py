"""A drill from first click to report, by three people in Chromium."""

from playwright.async_api import expect

from broker.issuing.passwords import hash_password
from broker.relay.messages.links import device_link
from tests.browser import browser, page  # noqa: F401
from tests.console import open_console, sign_in_link
from tests.scripted import device

DESKTOP = {"width": 1400, "height": 900}


async def test_a_drill_is_composed_approved_acknowledged_and_reported(live, browser, page):  # noqa: F811
    roster = [device(name, name.lower(), "terminal", language="ta") for name in ("Kalmunai", "Tangalle")]
    await live.start(*roster, channels={"terminal": {"adapter": "web"}}, approval={"required": True})
    phone, phrases = page, live.settings.phrasebook["ta"]
    await phone.goto(device_link(live.settings, live.relay.hub_key, "terminal", "kalmunai"))

    sign_in_link(live, "Duty officer", "issuer", "evaluator", password=hash_password("a long enough phrase"))
    officer = await browser.new_page(viewport=DESKTOP)
    await officer.goto(live.url)
    await officer.get_by_label("Name").fill("Duty officer")
    await officer.get_by_label("Password").fill("a long enough phrase")
    await officer.get_by_role("button", name="Sign in").click()
    await officer.get_by_role("navigation").get_by_role("link", name="New alert").click()
    await officer.get_by_role("link", name="Tsunami").click()
    await officer.get_by_role("radio", name="Drill").click()
    await officer.get_by_role("button", name="Draw a polygon").click()
    # The map opens on the roster, so its upper part holds the northern community and not the southern.
    area = officer.locator("#compose-map")
    box = await area.bounding_box()
    for x, y in ((0.2, 0.01), (0.97, 0.01), (0.97, 0.5), (0.2, 0.5)):
        await area.click(position={"x": x * box["width"], "y": y * box["height"]})
    await officer.get_by_role("button", name="Review the drill").click()
    await officer.get_by_role("button", name="Ask for approval of the drill").click()
    await expect(officer.get_by_text("NOT sent yet").first).to_be_visible()
    assert (await live.get("/api/v1/alerts"))["items"] == []

    approver = await browser.new_page(viewport=DESKTOP)
    await open_console(live, approver, "approver")
    await approver.get_by_role("navigation").get_by_role("link", name="Approvals").click()
    await approver.get_by_role("link", name="Read and decide").click()
    for language in ("si", "ta", "en"):
        await expect(approver.locator(f"main [lang={language}]").first).to_be_visible()
    await approver.get_by_role("button", name="Approve and send the drill").click()
    await approver.wait_for_url("**/alerts/*")

    await officer.get_by_role("link", name="See who has answered").click()
    await expect(officer.locator("main")).to_contain_text("0 of 1")
    await expect(phone.get_by_text(phrases["drill"])).to_be_visible()
    await expect(phone.get_by_role("heading", name="சுனாமி")).to_be_visible()
    await phone.get_by_role("button", name=phrases["plan_started"]).click()
    await expect(officer.locator("main")).to_contain_text("1 of 1", timeout=30_000)

    await officer.get_by_role("link", name="Report", exact=True).click()
    await officer.locator("main form button").click()
    await expect(officer.locator("body")).to_contain_text("started the response plan in time", timeout=30_000)
