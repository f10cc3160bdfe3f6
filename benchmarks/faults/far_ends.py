"""Three gateways, each behind a line of its own, with simulated devices whose guardians may answer."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Collection
from contextlib import AsyncExitStack

import aiomqtt
from aiohttp import web

from adapters.smpp.status import Status
from benchmarks.faults.line import Line
from benchmarks.faults.record import Arrival, Device, Record, Word
from benchmarks.mqtt_fan_out import mosquitto
from broker.clock import Clock
from broker.relay.supervisor import Supervisor
from field.simulators.smsc import SimulatedSmsc
from field.simulators.webhook import Post, SimulatedWebhooks

CHANNELS = ("webhook", "smpp", "mqtt")
EVENTS = {Word.STANDING: "Tsunami", Word.WITHDRAWN: "Landslide"}

_FIRST_PHONE = 94_771_000_000
_OFFER_AGAIN_SECONDS = 2.0


class FarEnds:
    def __init__(
        self, record: Record, answering: Collection[Device], press: Callable[[str], Awaitable[None]]
    ) -> None:
        """`press` is given an acknowledgment link, and keeps at it until the hub has taken it."""
        self.lines: dict[str, Line] = {}
        self.throttling = False
        self.throttled: set[str] = set()  # the channels that have been told to slow down
        self._record = record
        self._answering = answering
        self._press = press
        self._tasks = Supervisor(Clock())
        self._webhooks = SimulatedWebhooks(self._on_post)
        self._smsc = SimulatedSmsc("hub", "secret", on_text=self._on_text)
        self._smsc.status_for = lambda submit: Status.THROTTLED if self._refuses("smpp") else Status.OK

    async def start(self, stack: AsyncExitStack) -> None:
        for simulator in (self._webhooks, self._smsc):
            await simulator.start()
            stack.push_async_callback(simulator.stop)
        broker_port = stack.enter_context(mosquitto())
        client = aiomqtt.Client("127.0.0.1", broker_port, protocol=aiomqtt.ProtocolVersion.V5)
        client.pending_calls_threshold = len(self._answering)  # past which it logs each publish
        self._terminals = await stack.enter_async_context(client)
        await self._terminals.subscribe("villages/#", qos=1)
        for channel, port in zip(CHANNELS, (self._webhooks.port, self._smsc.port, broker_port), strict=True):
            line = self.lines[channel] = Line(port)
            await line.connect()
            stack.push_async_callback(line.cut)
        stack.push_async_callback(self._tasks.stop)
        self._tasks.spawn("terminals", self._listen)
        self._tasks.spawn("smsc", self._offer_again)

    def settings(self, channel: str) -> dict[str, str | int]:
        link: dict[str, str | int] = {"host": "127.0.0.1", "port": self.lines[channel].port}
        account = {"system_id": "hub", "password": "secret", "source": "1234"}
        return {"adapter": channel, **{"webhook": {}, "smpp": link | account, "mqtt": link}[channel]}

    def address(self, device: Device) -> str:
        return {
            "webhook": f"http://127.0.0.1:{self.lines['webhook'].port}/{device.number}",
            "smpp": f"+{_FIRST_PHONE + device.number}",
            "mqtt": f"villages/{device.number}",
        }[device.channel]

    def delay(self, seconds: float) -> None:
        for line in self.lines.values():
            line.delay = seconds

    def _refuses(self, channel: str) -> bool:
        if self.throttling:
            self.throttled.add(channel)
        return self.throttling

    def _note(self, device: Device, text: str, answer: Callable[[], Awaitable[None]]) -> None:
        if "cancel" in text.lower():
            word = Word.CANCEL
        else:
            word = next((word for word, event in EVENTS.items() if event in text), Word.UNISSUED)
        self._record.arrivals.append(Arrival(time.monotonic(), device, word))
        # Only once, so that a repeated warning cannot make up for a lost acknowledgment.
        if word is Word.STANDING and device in self._answering and device not in self._record.answered:
            self._record.answered.add(device)
            self._tasks.spawn("guardian", answer)

    async def _on_post(self, post: Post) -> web.Response:
        if self._refuses("webhook"):
            return web.Response(status=429, headers={"Retry-After": "1"})
        link = post.headers["Tocsin-Ack-Url"]
        self._note(Device("webhook", int(post.name)), post.body.decode(), lambda: self._press(link))
        return web.Response(status=204)

    def _on_text(self, number: str, text: str) -> None:
        async def reply() -> None:
            await self._smsc.reply(number, re.findall(r"Reply (\d+)", text)[0])

        self._note(Device("smpp", int(number) - _FIRST_PHONE), text, reply)

    async def _offer_again(self) -> None:
        """As an SMSC does with a receipt or reply that has gone unconfirmed, on whichever bind it has."""
        while True:
            waiting = set(self._smsc.unconfirmed)
            await asyncio.sleep(_OFFER_AGAIN_SECONDS)
            self._smsc.write(b"".join(pdu for n, pdu in self._smsc.unconfirmed.items() if n in waiting))

    async def _listen(self) -> None:
        async for message in self._terminals.messages:
            self._on_message(message)

    def _on_message(self, message: aiomqtt.Message) -> None:
        async def answer() -> None:
            await self._terminals.publish(vars(message.properties)["ResponseTopic"], "acknowledged", qos=1)

        number = int(message.topic.value.removeprefix("villages/"))
        self._note(Device("mqtt", number), message.payload.decode(), answer)
