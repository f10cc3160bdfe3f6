import json

from broker.cap.write import write_alert
from field.simulators.smsc import SimulatedSmsc
from tests.alerts import alert, info
from tests.scripted import device
from tests.support import eventually, free_port

SMS = {"adapter": "smpp", "host": "127.0.0.1", "system_id": "hub", "password": "secret", "source": "1234"}


async def test_a_test_takes_the_live_route_and_channels_shows_both(live):
    smsc = SimulatedSmsc("hub", "secret")
    await smsc.start()
    live.stack.push_async_callback(smsc.stop)
    routes = [{"port": free_port()}, {"port": smsc.port}]
    await live.start(
        device("Kalmunai", "0700000001", language="ta"), channels={"sms": SMS | {"routes": routes}}
    )
    assert (await live.command("channels", "test", "070 000 0001")).returncode == 0
    [text] = await eventually(lambda: smsc.texts)
    assert text.text.startswith("சோதனை.")
    [channel] = json.loads((await live.command("channels", "--json")).stdout)["channels"]
    assert [channel["healthy"], *(route["healthy"] for route in channel["routes"])] == [True, False, True]


async def test_preview_shows_each_language_with_its_parts_and_what_is_withheld(live):
    live.configure(
        channels={"sms": SMS | {"port": 1}, "horn": {"adapter": "webhook", "min_severity": "Extreme"}}
    )
    infos = [
        info("Kalmunai", severity="Severe"),
        info("Kalmunai", severity="Severe", language="si", event="සුනාමි"),
    ]
    (live.folder / "alert.xml").write_bytes(write_alert(alert(*infos, status="Exercise")))
    previews = json.loads((await live.command("preview", "alert.xml", "--json")).stdout)
    sms = {one["language"]: one for one in previews if one["channel"] == "sms"}
    assert {language: one["parts"] for language, one in sms.items()} == {"en": 1, "si": 2, "ta": 2}
    assert (
        sms["en"]["text"] == "DRILL. This is only an exercise.\nTsunami\nVillage name\n"
        "Go to high ground.\n1 Jan 03:00 UTC\nReply 12 to confirm."
    )
    assert all("threshold" in one["withheld"] for one in previews if one["channel"] == "horn")
    assert not (live.folder / "tocsin.db").exists()
