"""The terminal page in real Chromium, reached through a proxy that adds a path prefix and can fail."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import aiohttp
import pytest
from aiohttp import web
from playwright.async_api import expect

from adapters.web import WebAdapter
from adapters.web.board import topic
from broker.channel import Acknowledgment, Answer, Device, Purpose, Receipt
from broker.channel.phrases import Phrasebook
from tests.adapters.contract import HOSTILE
from tests.adapters.stand_in import TEXTS, StandInHub, make_delivery, make_message
from tests.browser import browser, page  # noqa: F401
from tests.support import eventually, free_port

# ruff: noqa: F811

PC = "kalmunai-pc"
EN = Phrasebook()["en"]
expect.set_options(timeout=20_000)

# Notes the samples that are looping into the speaker, and whether the phone is shaking.
EAR = """
const { start, stop } = AudioBufferSourceNode.prototype;
const playing = new Set();
AudioBufferSourceNode.prototype.start = function () { playing.add(this); start.call(this); };
AudioBufferSourceNode.prototype.stop = function () { playing.delete(this); stop.call(this); };
navigator.vibrate = (length) => { window.shaking = length > 0; };
window.tones = (loop) => [...playing]
  .filter((source) => source.loop === loop && source.context.state === "running")
  .map((source) => source.buffer.getChannelData(0).reduce((sum, sample) => sum + sample ** 2, 0));
"""


class Village:
    """A page, the link to its hub, and the hub."""

    def __init__(self, page, hub, adapter):
        self.page, self.hub, self.adapter = page, hub, adapter
        self.port = free_port()
        self.url = adapter.link(PC).replace(f":{hub.port}/", f":{self.port}/tocsin/")
        self.swallowing = False  # the link is dead, but no socket closes
        self.refusing = set()  # methods answered by something other than the hub

    async def relay(self, request):
        if request.method in self.refusing:
            return web.Response(status=200 if request.method == "POST" else 502, text="Sign in to the Wi-Fi")
        url = f"http://127.0.0.1:{self.hub.port}/{request.match_info['path']}"
        response = web.StreamResponse(status=502)
        with suppress(aiohttp.ClientError, ConnectionError):
            async with aiohttp.request(request.method, url, skip_auto_headers=["Accept-Encoding"]) as answer:
                response = web.StreamResponse(status=answer.status, headers=answer.headers)
                await response.prepare(request)
                async for chunk in answer.content.iter_any():
                    if not self.swallowing:
                        await response.write(chunk)
        return response

    async def open(self):
        await self.page.goto(self.url)
        await expect(self.page.locator("#connected")).to_be_visible()
        await self.page.locator("header").click()

    async def push(self, delivery):
        """Sends a message. As at a real hub, it replaces its incident's others unless it is only a note."""
        if delivery.message.purpose is not Purpose.UNCHANGED and not delivery.message.reminder:
            self.hub.deliveries[:] = [old for old in self.hub.deliveries if topic(old) != topic(delivery)]
        self.hub.deliveries.append(delivery)
        assert (await self.adapter.send(delivery)).answer is Answer.ACCEPTED

    async def show(self, message=None):
        delivery = make_delivery(PC, message)
        await self.push(delivery)
        await eventually(lambda: Receipt(delivery.id) in self.hub.events)
        return delivery

    async def press(self, phrase):
        await self.page.get_by_role("button", name=EN[phrase]).click()

    async def says(self, phrase):
        await expect(self.page.get_by_text(EN[phrase]).locator("visible=true")).to_have_count(1)

    async def rings(self):
        [energy] = await eventually(lambda: self.page.evaluate("tones(true)"))
        assert energy > 10_000  # of 44,100 at full scale
        assert await self.page.evaluate("shaking")
        return energy

    async def is_quiet(self):
        quiet = "!tones(true).length && !window.shaking && !document.getAnimations().length"
        await eventually(lambda: self.page.evaluate(quiet))

    def speak(self, language, community="Kalmunai"):
        async def device(address):
            return Device(community, language, Phrasebook()[language])

        self.hub.device = device


@pytest.fixture
async def village(page):
    hub = StandInHub()
    await page.add_init_script(EAR)
    async with hub.running(WebAdapter, heartbeat="0.2s") as adapter:
        village = Village(page, hub, adapter)
        app = web.Application()
        app.router.add_route("*", "/tocsin/{path:.*}", village.relay)
        runner = web.AppRunner(app, shutdown_timeout=0.1, handler_cancellation=True)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", village.port).start()
        yield village
        await runner.cleanup()


async def test_a_warning_rings_until_a_person_answers_by_keyboard(village, page):
    await village.open()
    await village.says("no_warning")
    warning = await village.show()
    await village.rings()
    assert "Tsunami warning" in await page.title()
    assert "Reply" not in await page.inner_text("body")
    [flash] = await page.evaluate("document.getAnimations().map((a) => a.effect.getTiming().duration)")
    assert flash > 1000 / 3
    await page.emulate_media(reduced_motion="reduce")
    assert not await page.evaluate("document.getAnimations().length")

    await page.keyboard.press("Enter")
    await village.rings()
    assert not village.hub.reported(Acknowledgment)
    for phrase in ("received_done", "plan_started_done"):
        await page.keyboard.press("Tab")
        await page.keyboard.press("Enter")
        await village.says(phrase)
        await village.is_quiet()
    assert village.hub.reported(Acknowledgment) == [
        Acknowledgment(warning.id),
        Acknowledgment(warning.id, True),
    ]


async def test_each_language_fits_a_small_phone_in_under_30_kb(village, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for language, (_, instruction) in TEXTS.items():
        phrases = Phrasebook()[language]
        village.speak(language)
        village.hub.deliveries.clear()
        response = await page.goto(village.url)
        assert len(await response.body()) < 30_000
        await expect(page.get_by_text(phrases["no_warning"])).to_be_visible()
        await village.show(make_message(language, description="Waves are expected. " * 200))
        await expect(page.get_by_text(instruction)).to_have_attribute("lang", language)
        for phrase in ("received", "plan_started"):
            await expect(page.get_by_role("button", name=phrases[phrase])).to_be_in_viewport(ratio=1)
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert {url.removeprefix(village.url).rsplit("/", 1)[0] for url in requests} == {"", "/receipt"}


async def test_sinhala_vowel_signs_take_up_room_rather_than_overprint(village, page):
    await village.open()
    width = """(heading) => {
      const range = document.createRange();
      range.selectNodeContents(heading);
      return range.getBoundingClientRect().width;
    }"""
    widths = []
    for word in ("නම", "නාම"):
        await village.show(make_message("si", event=word))
        await expect(page.locator("h1")).to_have_text([word])
        widths.append(await page.locator("h1").evaluate(width))
    assert widths[1] > 1.1 * widths[0]


async def test_a_card_gives_the_place_the_safe_place_and_who_says_so(village, page):
    await village.open()
    pieces = {"place": "Upper valley", "safe_place": "Safe place: Fort", "starts": "Starts 25 Dec 06:00"}
    await village.show(make_message(sender="DMC", time="24 Dec 18:15", **pieces))
    for piece, text in pieces.items():
        await expect(page.locator(f".{piece}")).to_have_text(text)
    await expect(page.locator(".issued")).to_contain_text("DMC · Issued 24 Dec 18:15")


async def test_text_stays_text_in_its_own_direction(village, page):
    markup = f"</script><img src=x> $script {HOSTILE}"
    village.speak("en", community=markup)
    await village.open()
    await village.show(make_message(event="تحذير من تسونامي", instruction=markup, lead=markup))
    for place in ("#community", ".instruction", ".lead"):
        await expect(page.locator(place)).to_have_text(markup)
    await expect(page.locator("img, b")).to_have_count(0)
    await expect(page.locator("h1")).to_have_css("direction", "rtl")


async def test_a_drill_looks_and_sounds_different_and_yields_to_a_real_warning(village, page):
    await village.open()
    await village.show(make_message(drill=True, incident="drill"))
    drill_tone = await village.rings()
    assert (await page.inner_text("article")).startswith(EN["drill"])
    assert (await page.title()).startswith(EN["drill"])

    await village.show()
    assert await village.rings() != drill_tone
    assert (await page.inner_text("article")).startswith(EN["warning"])
    colours = "(bands) => new Set(bands.map((band) => getComputedStyle(band).backgroundColor)).size"
    assert await page.locator(".band").evaluate_all(colours) == 2


async def test_follow_ups_end_the_alarm_only_when_the_warning_no_longer_stands(village, page):
    await village.open()
    colours = set()
    for purpose in (Purpose.CANCEL, Purpose.ALL_CLEAR, Purpose.UNCOVERED):
        await village.show()
        await village.show(make_message(purpose=Purpose.UNCHANGED, lead=EN["unchanged"], instruction=""))
        await village.says("unchanged")
        await expect(page.get_by_text(TEXTS["en"][1])).to_be_visible()
        await village.rings()

        await village.show(make_message(purpose=purpose, lead=EN[purpose], instruction=""))
        await village.is_quiet()
        await expect(page.locator("article")).to_have_count(1)
        await expect(page.locator(".band")).to_have_text(EN[purpose])
        colours.add(await page.locator(".band").evaluate("(band) => getComputedStyle(band).backgroundColor"))
    assert len(colours) == 3


async def test_a_reminder_rings_again_and_an_answer_by_another_path_stops_it(village):
    await village.open()
    warning = await village.show()
    await village.press("received")
    await village.is_quiet()
    reminder = await village.show(replace(warning.message, reminder=True))
    await village.rings()
    reminder.acknowledged = True
    await village.is_quiet()


async def test_a_double_tap_does_not_answer_a_second_warning_unread(village, page):
    await village.open()
    await village.show(make_message(incident="flood"))
    first = await village.show()
    await page.get_by_role("button", name=EN["received"]).first.click()
    await page.get_by_role("button", name=EN["received"]).last.dispatch_event("click", {"detail": 2})
    await village.says("received_done")
    await village.rings()
    await expect(page.locator("article").last).to_be_focused()
    assert village.hub.reported(Acknowledgment) == [Acknowledgment(first.id)]


async def test_a_warning_pushed_into_a_silently_dead_link_is_caught_up(village, page):
    await page.clock.install()
    await village.open()
    village.swallowing = True
    await village.push(warning := make_delivery(PC))

    async def noticed():
        await page.clock.fast_forward(6000)
        return await page.get_by_text(EN["offline"]).is_visible()

    await eventually(noticed)
    await expect(page.get_by_text(EN["no_warning"])).to_be_hidden()
    assert not village.hub.events
    village.swallowing = False
    await village.rings()
    await eventually(lambda: Receipt(warning.id) in village.hub.events)


async def test_an_answer_outlasts_an_outage_a_reload_and_its_own_message(village, page):
    await village.open()
    warning = await village.show()
    village.refusing = {"GET", "POST"}
    async with page.expect_response(lambda response: response.status == 502):
        await village.adapter.stop()
    await village.says("offline")
    await village.rings()
    await village.press("plan_started")
    await village.says("not_sent")
    await village.is_quiet()

    village.refusing = {"POST"}
    await village.adapter.start()
    await village.says("connected")
    village.hub.deliveries.clear()
    await page.reload()
    await village.says("not_sent")
    assert not village.hub.reported(Acknowledgment)
    village.refusing = set()
    await expect(page.get_by_text(EN["not_sent"])).to_be_hidden()
    assert village.hub.reported(Acknowledgment) == [Acknowledgment(warning.id, activated=True)]


@pytest.mark.parametrize("days_out", [-4000, 4000])
async def test_a_warning_expires_on_time_offline_with_a_wrong_clock(village, page, days_out):
    await page.clock.install(time=village.hub.now() + timedelta(days=days_out))
    await village.open()
    await village.show()
    await village.adapter.stop()
    await village.says("offline")
    await page.clock.fast_forward("50:00")
    await village.rings()
    await page.clock.fast_forward("11:00")
    await village.says("expired")
    await village.is_quiet()


async def test_blocked_sound_is_shown_and_one_press_enables_and_tests_it(village, page):
    await page.goto(village.url)
    await village.says("sound_blocked")
    await village.press("sound_blocked")
    [test_tone] = await eventually(lambda: page.evaluate("tones(false)"))
    await village.says("test_sound")
    await village.says("connected")
    await village.show()
    assert await village.rings() != test_tone
