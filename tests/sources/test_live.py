"""Sources on a real hub: the webhook, the API, MQTT, Acks and the console's pages."""

import base64
import json

from broker.cap.write import write_alert
from broker.relay.originals import stored_alert
from broker.sources import clock_check
from broker.store.sources import items
from tests.alerts import HUB, alert, coded, info, update
from tests.browser import browser, page  # noqa: F401
from tests.certificates import xmlsec_verifies
from tests.console import open_console, visitor
from tests.live import sent_now
from tests.mosquitto import mosquitto  # noqa: F401
from tests.support import eventually


async def push(live, message, secret="s"):
    headers = {"CAP-Webhook-Auth": secret, "Content-Type": "application/xml"}
    data = message if isinstance(message, bytes) else write_alert(sent_now(message))
    return await live.request("POST", "/in/met", None, data=data, headers=headers)


async def held(live, message):
    return (await (await push(live, message)).json())["items"][0]["id"]


async def test_a_pushed_alert_is_relayed_by_the_api_and_its_sender_gets_a_signed_ack(live, agency):
    agency.pages["/ack"] = b""
    await live.start(sources={"met": {"secret": "s", "ack_url": f"{agency.url}/ack"}})
    warning = alert(info("Kalmunai"))
    assert (await push(live, warning, "wrong")).status == 401
    assert (await push(live, b"<html/>")).status == 422
    path = f"/api/v1/incoming/{await held(live, warning)}"
    assert [item["state"] for item in (await live.get("/api/v1/incoming"))["items"]] == ["held"]

    evaluator = live.new_token("evaluator")
    for method, route in (
        ("GET", "/api/v1/incoming"),
        ("GET", path),
        ("POST", f"{path}/relay"),
        ("POST", f"{path}/dismissal"),
    ):
        assert [(await live.request(method, route, token)).status for token in (None, evaluator)] == [
            401,
            403,
        ]
    assert (await live.request("GET", "/api/v1/sources", None)).status == 401

    lacking = {"translations": [{"language": "ta", "event": "சுனாமி"}]}
    assert (await live.request("POST", f"{path}/relay", json=lacking)).status == 422
    assert (await (await live.request("POST", f"{path}/relay")).json())["state"] == "relayed"
    assert (await live.request("POST", f"{path}/dismissal")).status == 409
    [ack] = await eventually(lambda: agency.posted)
    read = stored_alert(ack)
    assert (read.msg_type, read.sender, read.references[0].identifier) == ("Ack", HUB, warning.identifier)
    (live.folder / "hub.pem").write_bytes(live.hub.issuing.author.certificate)
    assert xmlsec_verifies(ack, live.folder / "hub.pem")
    [listed] = json.loads((await live.command("sources", "--json")).stdout)
    assert (listed["name"], listed["healthy"]) == ("met", True)


async def test_an_mqtt_message_is_left_with_the_broker_until_it_is_stored(live, mosquitto, monkeypatch):  # noqa: F811
    subscription = {"host": "127.0.0.1", "port": mosquitto.port, "topic": "cap/#", "ack_topic": "cap/ack"}
    table = {"sources": {"met": {"mqtt": subscription, "action": "relay"}}}
    acks, tries = await mosquitto.subscribe("cap/ack"), []
    await live.start(**table)

    async def connected():
        return (await live.get("/api/v1/sources"))["items"][0]["heard_at"]

    def full_disk(*_, **__):
        tries.append(1)
        raise OSError("no space")

    await eventually(connected)
    warning = sent_now(alert(info("Kalmunai")))
    with monkeypatch.context() as patch:
        patch.setattr(items, "add", full_disk)
        await mosquitto.publish(
            "cap/lk", json.dumps({"data": base64.b64encode(write_alert(warning)).decode()}), "-q", "1"
        )
        await eventually(lambda: tries)
        await live.stack.aclose()
    monkeypatch.setattr(live, "new_token", lambda role: live.token)
    await live.start(**table)
    await eventually(lambda: acks)
    assert stored_alert(acks[0].payload).references == (warning.key,)


async def test_a_real_alert_needs_its_tick_and_can_be_dismissed(live):
    await live.start(sources={"met": {"secret": "s"}})
    item, issuer = await held(live, alert(info("Kalmunai"))), await visitor(live, "issuer")
    assert (await issuer.post(f"/incoming/{item}/relay")).status == 422
    assert (await issuer.post(f"/incoming/{item}/dismiss")).status == 303
    assert "Nothing is waiting" in await issuer.text("/incoming")
    assert (await issuer.post(f"/incoming/{item}/relay", real="on")).status == 409


async def test_an_operator_translates_an_alert_and_a_mistake_keeps_what_was_typed(live, page):  # noqa: F811
    await live.start(sources={"met": {"secret": "s"}})
    item = await held(live, alert(info("Kalmunai", headline="<img src=x> Tsunami")))
    await open_console(live, page, "issuer")
    await page.goto(f"{live.url}/incoming")
    assert await page.locator("article h2").inner_text() == "<img src=x> Tsunami"
    await page.get_by_role("link", name="Read and decide").click()
    tamil = page.get_by_role("group", name="Tamil")
    await tamil.get_by_label("Event").fill("சுனாமி")
    await page.get_by_label("This is a real alert").check()
    await page.get_by_role("button", name="Relay this real alert").click()
    await tamil.locator("[aria-invalid]").fill("உயரமான இடத்திற்குச் செல்லுங்கள்.")
    await page.get_by_role("button", name="Relay this real alert").click()
    await page.wait_for_url("**/alerts/*")
    with live.relay.database.reading() as connection:
        [translation] = items.by_public_id(connection, item).own["translations"]
    assert (translation["language"], translation["event"]) == ("ta", "சுனாமி")


async def test_the_pages_show_what_cannot_be_placed_and_what_goes_with_an_update(live):
    await live.start(sources={"met": {"secret": "s"}})
    warning = sent_now(alert(info("Kalmunai", headline="First word")))
    later = update(warning, info(coded("DISTRICT", "31"), headline="Second word"))
    first, second = await held(live, write_alert(warning)), await held(live, write_alert(later))
    issuer = await visitor(live, "issuer")
    assert "cannot place all of its area" in await issuer.text("/incoming")
    assert "Second word" in await issuer.text(f"/incoming/{first}")
    assert "the warning before it is relayed too" in await issuer.text(f"/incoming/{second}")


async def test_a_clock_that_disagrees_is_shown_in_the_sources_health(live):
    await live.start(sources={"met": {"secret": "s"}})
    await live.relay.database.write(clock_check.record, live.relay.clock.now(), "met", 7200)
    [source] = (await live.get("/api/v1/sources"))["items"]
    assert (source["clock_offset"], "2 hours ahead" in source["detail"]) == (7200, True)
    assert "2 hours ahead" in await (await visitor(live, "issuer")).text("/incoming")
