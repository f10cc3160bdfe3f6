"""The hub as its users run it: a process of its own, driven by commands and curl."""

import asyncio
import json
import re
import signal
import subprocess
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from aiohttp import web

from broker.cap.write import format_time, write_alert
from field.simulators.smsc import SimulatedSmsc
from tests.alerts import alert, info
from tests.live import sent_now
from tests.scripted import device
from tests.support import eventually, program, shared

WEBHOOK = {"vsat": {"adapter": "webhook"}}


async def set_up(live, *devices, **table):
    live.configure(*devices, **table)
    assert (await live.command("roster", "import", "roster.csv")).returncode == 0
    live.token = (await live.command("token", "create", "agency", "--role", "issuer")).stdout.strip()


@pytest.fixture
async def smsc():
    centre = SimulatedSmsc("hub", "hunter2")
    await centre.start()
    yield centre
    await centre.stop()


async def test_a_real_alert_reaches_exactly_the_devices_in_its_polygon(live, webhooks, smsc):
    cap = shared("data/cap/us-nws/nws_alert.xml").read_text()
    now = datetime.now(UTC).replace(microsecond=0)
    for element, time in (("sent", now), ("expires", now + timedelta(hours=1))):
        cap = re.sub(f"<{element}>.*?<", f"<{element}>{format_time(time)}<", cap)
    (live.folder / "alert.xml").write_text(cap)
    ring = [tuple(map(float, point.split(","))) for point in re.search("<polygon>(.*?)<", cap)[1].split()]
    latitude, longitude = (sum(axis) / len(axis) for axis in zip(*ring[:-1], strict=True))
    inside = {"latitude": latitude, "longitude": longitude}
    # In the alert's county by its geocode, but outside its polygon.
    outside = {"latitude": latitude, "longitude": longitude + 0.5, "geocodes": "FIPS6=005067"}
    sms = {"adapter": "smpp", "host": "127.0.0.1", "port": smsc.port, "system_id": "hub", "source": "1234"}
    await set_up(
        live,
        device("By webhook", webhooks.url("inside"), "vsat", **inside),
        device("By [red]SMS", "0700000123", **inside),
        device("Outside", webhooks.url("outside"), "vsat", **outside),
        device("Outside", "0700000456", **outside),
        channels=WEBHOOK | {"sms": sms | {"password": "hunter2"}},
    )
    hub = await live.serve()

    curl = [program("curl"), "-sS", "--noproxy", "*", "--fail", "-H", f"Authorization: Bearer {live.token}"]
    curl += ["--data-binary", f"@{live.folder}/alert.xml", f"{live.url}/api/v1/alerts"]
    alert_id = json.loads(await asyncio.to_thread(subprocess.check_output, curl))["id"]
    path = f"/api/v1/alerts/{alert_id}"
    await live.until_states(path, "delivered", "delivered")
    [post], [text] = webhooks.posts, smsc.texts
    assert (post.name, post.body, text.number) == ("inside", cap.encode(), "+94700000123")

    await post.acknowledge(activated=True)
    await smsc.reply(text.number, re.search(r"Reply (\d+)", text.text)[1])
    await smsc.reply("+94700000789", "who is this?")
    await live.until_community(path, "acknowledged")
    table = (await live.command("status", alert_id, "--hazard-duration", "30m")).stdout
    assert "2 of 2 communities have acknowledged" in table
    assert re.search(r"By \[red\]SMS +acknowledged", table)
    assert re.search(r"By webhook +plan started", table)
    assert re.search(r"sms +1 +(0\.9\d|1\.00) +0\.43", table)
    assert "who is this?" in (await live.command("status")).stdout
    channels = json.loads((await live.command("channels", "--json")).stdout)["channels"]
    assert [(c["name"], c["healthy"]) for c in channels] == [("vsat", True), ("sms", True)]

    await eventually(lambda: "***789" in (live.folder / "log").read_text())
    hub.send_signal(signal.SIGTERM)
    assert await hub.wait() == 0
    log = (live.folder / "log").read_text()
    assert not [secret for secret in ("700000", "hunter2", live.token, "/a/", "Traceback") if secret in log]


async def test_a_hub_killed_during_a_fan_out_finishes_it_when_started_again(live, webhooks):
    held = asyncio.Event()

    async def answer(post):
        if len(webhooks.posts) > 100:
            await held.wait()
        return web.Response()

    webhooks.answer = answer
    devices = [device("Kalmunai", webhooks.url(str(n)), "vsat") for n in range(300)]
    await set_up(live, *devices, channels={"vsat": {"adapter": "webhook", "concurrency": 4}})
    hub = await live.serve()
    path = await live.issue(sent_now(alert(info("Kalmunai"))))
    await eventually(lambda: len(webhooks.posts) == 104)

    async def recorded():
        return (await live.states(path)).count("delivered") == 100

    await eventually(recorded)
    hub.kill()
    await hub.wait()

    held.set()
    await live.serve()
    await live.until_states(path, *["delivered"] * 300)
    keys = Counter((post.name, post.headers["Idempotency-Key"]) for post in webhooks.posts)
    assert len(keys) == len({name for name, _ in keys}) == 300
    assert keys.total() == 300 + 4  # only those in flight are repeated


async def test_send_says_what_became_of_the_alert(live):
    await set_up(live, device("Kalmunai", "pc", "terminal"), channels={"terminal": {"adapter": "web"}})
    (live.folder / "here.xml").write_bytes(write_alert(sent_now(alert(info("Kalmunai")))))
    (live.folder / "elsewhere.xml").write_bytes(write_alert(sent_now(alert(info("Kandy")))))
    (live.folder / "broken.xml").write_text("<alert>")
    down = await live.command("send", "here.xml")
    assert (down.returncode, "tocsin serve" in down.stderr) == (1, True)

    await live.serve()
    sent = json.loads((await live.command("send", "here.xml", "--json")).stdout)
    assert (
        sent["id"]
        in (await live.command("send", "here.xml", "--url", live.url, "--token", live.token)).stdout
    )
    assert "SENT TO NOBODY" in (await live.command("send", "elsewhere.xml")).stdout
    broken = await live.command("send", "broken.xml")
    assert (broken.returncode, broken.stderr[:18]) == (1, "broken.xml line 1:")
    second = await live.command("serve")
    assert (second.returncode, "already running" in second.stderr) == (1, True)
