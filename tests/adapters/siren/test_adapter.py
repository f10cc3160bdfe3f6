"""Sirens over real Mosquitto, and over SMS."""

import asyncio
import signal
from base64 import b64decode
from contextlib import asynccontextmanager
from functools import partial

import pytest
from structlog.testing import capture_logs

from adapters.siren import SirenAdapter
from adapters.siren.frame import Result, Status, Tone, tag, write_status
from adapters.siren.journal import Journal
from broker.channel import Acknowledgment, Answer, PartReceipt, Purpose, Receipt, Trouble
from broker.channel.mqtt.link import MqttSettings
from field.simulators.siren import SimulatedSiren
from tests import alerts
from tests.adapters.contract import HOSTILE, AdapterContract, Rig
from tests.adapters.siren_rules import MovedHub, SirenRules, confirmed
from tests.adapters.smpp.rig import PHONE, SETTINGS, simulated
from tests.adapters.stand_in import TEXTS, make_delivery, make_message
from tests.live import sent_now
from tests.mosquitto import mosquitto  # noqa: F401
from tests.support import eventually


@asynccontextmanager
async def rigged(hub, adapter, siren, address, cut, restore):
    async def press(delivery):
        siren.press()

    await siren.start()
    rig = Rig(hub, adapter, address, "beach/#", lambda: siren.obeyed, cut, restore, press)
    rig.siren, rig.tone, rig.changes = siren, lambda: siren.tone, lambda: siren.changes
    try:
        yield rig
    finally:
        await siren.stop()


@pytest.fixture
async def over_mqtt(mosquitto):  # noqa: F811
    hub = MovedHub()
    async with hub.running(SirenAdapter, mqtt=mosquitto.settings) as adapter:
        siren = SimulatedSiren(
            adapter.provision("beach"), mqtt=MqttSettings(**mosquitto.settings), now=hub.now
        )
        async with rigged(hub, adapter, siren, "beach", mosquitto.kill, mosquitto.start) as rig:
            rig.broker = mosquitto
            yield rig


@pytest.fixture
async def over_sms():
    hub = MovedHub()
    async with (
        simulated(on_text=lambda number, text: siren.hear(text)) as smsc,
        hub.running(SirenAdapter, sms=SETTINGS | {"port": smsc.port, "max_parts": 2}, text=True) as adapter,
    ):
        siren = SimulatedSiren(adapter.provision(PHONE), reply=partial(smsc.reply, PHONE), now=hub.now)
        async with rigged(hub, adapter, siren, PHONE, smsc.stop, partial(smsc.start, smsc.port)) as rig:
            rig.smsc = smsc
            yield rig


class TestSirenOverMqtt(AdapterContract, SirenRules):
    name = "siren"

    @pytest.fixture
    def rig(self, over_mqtt):
        return over_mqtt


class TestAlarmDeviceOverSms(AdapterContract, SirenRules):
    name = "siren"

    @pytest.fixture
    def rig(self, over_sms):
        return over_sms


@pytest.mark.parametrize(
    ("language", "instruction"), [*((k, v[1]) for k, v in TEXTS.items()), ("en", HOSTILE)]
)
async def test_text_follows_a_command_of_one_sms(over_sms, language, instruction):
    message = make_message(language, instruction=instruction, description="Waves. " * 500)
    await confirmed(over_sms, message)
    await eventually(lambda: instruction in over_sms.siren.device.text(over_sms.hub.now()))
    assert over_sms.smsc.submits[0].piece is None
    assert len(over_sms.smsc.submits) == over_sms.adapter.render(message).parts
    assert over_sms.changes() == [Tone.REAL]


async def test_neither_a_network_receipt_nor_a_plain_yes_counts(over_sms):
    over_sms.siren.mute = True
    with capture_logs() as logs:
        await over_sms.deliver(make_delivery(PHONE))
        await over_sms.smsc.reply(PHONE, "yes")
        await eventually(lambda: logs and not over_sms.smsc.unconfirmed)
    assert not over_sms.hub.reported(Receipt | PartReceipt)
    assert not over_sms.answers()


async def test_a_lost_status_is_asked_for_again_without_sounding_again(over_sms):
    delivery, over_sms.siren.mute = make_delivery(PHONE), True
    await over_sms.deliver(delivery)
    over_sms.hub.skip(181)
    await eventually(lambda: over_sms.changes() == [Tone.REAL, None])
    over_sms.siren.mute = False
    await confirmed(over_sms, delivery=delivery)
    assert over_sms.changes() == [Tone.REAL, None]


async def test_a_hub_restored_from_a_backup_is_obeyed(over_sms):
    await confirmed(over_sms)
    over_sms.hub.memory.clear()
    over_sms.hub.skip(1)
    await confirmed(over_sms, make_message(purpose=Purpose.CANCEL))
    assert over_sms.tone() is None


@pytest.mark.parametrize("purpose", [Purpose.WARNING, Purpose.TEST])
async def test_a_dead_relay_is_trouble_and_no_receipt(over_mqtt, purpose):
    await confirmed(over_mqtt, make_message(purpose=Purpose.TEST))
    over_mqtt.siren.stuck = True
    outcome = await over_mqtt.attempt(make_delivery("beach", make_message(purpose=purpose)))
    assert outcome.answer is Answer.REFUSED
    assert [trouble.address for trouble in over_mqtt.hub.reported(Trouble)] == ["beach"]


async def test_a_siren_that_cannot_stop_is_trouble(over_sms):
    await confirmed(over_sms)
    over_sms.siren.stuck = True
    over_sms.hub.skip(181)
    [trouble] = await eventually(lambda: over_sms.hub.reported(Trouble))
    assert "cannot stop" in trouble.text


async def test_mosquittos_own_clients_see_the_frame_and_cannot_replay_it_or_forge_status(over_mqtt):
    rig, given = over_mqtt, over_mqtt.adapter.provision("beach")
    heard = await rig.broker.subscribe(given["command_topic"])
    delivery = await confirmed(rig)
    [command] = await eventually(lambda: heard)
    assert (command.payload.decode(), command.retained) == (rig.siren.obeyed[0], False)
    assert 0 < command.expiry <= 3600
    rig.hub.skip(181)
    await rig.broker.publish(given["command_topic"], command.payload)
    await eventually(lambda: rig.siren.rejected and rig.tone() is None)

    [entry] = (await Journal.load(rig.hub, "beach")).entries
    status = Status(tag("beach"), entry.order, Result.ACKNOWLEDGED)
    with capture_logs() as logs:
        await rig.broker.publish(given["status_topic"], write_status(status, bytes(32)))
        await eventually(lambda: "forged" in str(logs))
    assert not rig.answers()
    await rig.broker.publish(given["status_topic"], write_status(status, b64decode(given["secret"])))
    assert await eventually(rig.answers) == [Acknowledgment(delivery.id)]
    assert rig.changes() == [Tone.REAL, None]


async def test_a_broker_killed_mid_send_costs_no_warning(over_mqtt):
    await confirmed(over_mqtt, make_message(purpose=Purpose.TEST))
    over_mqtt.broker.process.send_signal(signal.SIGSTOP)
    delivery = make_delivery("beach")
    attempt = asyncio.create_task(over_mqtt.attempt(delivery))
    await eventually(lambda: delivery.id.encode() in over_mqtt.hub.memory["journal beach"])
    await over_mqtt.cut()
    assert (await attempt).answer is Answer.UNKNOWN
    await over_mqtt.restore()
    await confirmed(over_mqtt, delivery=delivery)
    assert over_mqtt.changes() == [Tone.REAL]


async def test_through_the_real_hub(live, mosquitto):  # noqa: F811
    row = {
        "community": "Kalmunai",
        "latitude": 7.41,
        "longitude": 81.83,
        "channel": "horn",
        "address": "Beach",
    }
    await live.start(row, channels={"horn": {"adapter": "siren", "mqtt": mosquitto.settings, "text": True}})
    given = live.relay.dispatchers["horn"].routes[0].adapter.provision("beach")
    siren = SimulatedSiren(given, mqtt=MqttSettings(**mosquitto.settings))
    await siren.start()
    live.stack.push_async_callback(siren.stop)
    warning = sent_now(alerts.alert(alerts.info("Kalmunai")))
    await live.until_states(await live.issue(warning), "delivered")
    await live.until_states(await live.issue(alerts.cancel(warning)), "delivered")
    path = await live.issue(sent_now(alerts.alert(alerts.info("Kalmunai"), status="Exercise")))
    await live.until_states(path, "delivered")
    assert siren.changes == [Tone.REAL, None, Tone.DRILL]
    siren.press()
    await live.until_community(path, "acknowledged")
