"""Joins the demo's devices to a simulated far end for each channel, over real loopback sockets."""

import re
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Any, ClassVar

from aiohttp import web

from broker.relay.links import device_link
from broker.relay.relay import Relay
from field.demo.coast import Device
from field.demo.guardians import Guardians
from field.simulators.smsc import SimulatedSmsc
from field.simulators.terminal import ShownMessage, SimulatedTerminal
from field.simulators.webhook import Post, SimulatedWebhooks


class Network:
    channel: ClassVar[str]
    model: ClassVar[str]
    shows_bars: ClassVar[bool] = False

    def __init__(self, devices: Sequence[Device], guardians: Guardians, stack: AsyncExitStack) -> None:
        self.devices = [device for device in devices if device.channel == self.channel]
        self.guardians = guardians
        self.stack = stack

    async def open(self) -> dict[str, Any]:
        """Start the far end and give each device its address. The channel's settings."""
        raise NotImplementedError

    async def join(self, relay: Relay) -> None:
        """For devices that connect to the hub, once it is running."""

    def at(self, address: str) -> Device:
        return next(device for device in self.devices if device.address == address)


def _slug(device: Device) -> str:
    return device.community.name.lower().replace(" ", "-")


class SmsNetwork(Network):
    channel, model, shows_bars = "sms", "MOP", True

    async def open(self) -> dict[str, Any]:
        self._smsc = SimulatedSmsc(
            "demo", "demo", on_text=self._on_text, reachable=lambda number: self.at(number).works
        )
        await self._smsc.start()
        self.stack.push_async_callback(self._smsc.stop)
        for device in self.devices:
            device.address = f"+94700000{device.number:03d}"
        account = {"system_id": "demo", "password": "demo", "source": "1234"}
        return {"adapter": "smpp", "host": "127.0.0.1", "port": self._smsc.port} | account

    def _on_text(self, number: str, text: str) -> None:
        """Like a person, the guardian knows only what the text says: here, the code on its last line."""
        if code := re.search(r"\d+", text.splitlines()[-1]):

            async def answer(started: bool) -> None:
                await self._smsc.reply(number, f"{code[0]} started" if started else code[0])

            # A reminder only adds a word, but a request to carry word names another community.
            ally = self.at(number).community.ally
            self.guardians.hear(self.at(number), f"{code[0]} {ally in text}", answer)


class TerminalNetwork(Network):
    channel, model = "terminal", "VSAT"

    async def open(self) -> dict[str, Any]:
        for device in self.devices:
            device.address = f"{_slug(device)}-office"
        return {"adapter": "web"}

    async def join(self, relay: Relay) -> None:
        for device in self.devices:
            if device.works:
                await self._switch_on(device, self.link(relay, device))

    def link(self, relay: Relay, device: Device) -> str:
        return device_link(relay.settings, relay.hub_key, self.channel, device.address) or ""

    async def _switch_on(self, device: Device, link: str) -> None:
        def on_message(message: ShownMessage) -> None:
            if message.alarm:
                self.guardians.hear(device, message.community, partial(terminal.acknowledge, message.id))

        terminal = SimulatedTerminal(link, on_message)
        await terminal.start()
        self.stack.push_async_callback(terminal.stop)
        await terminal.connected.wait()


class VsatNetwork(Network):
    channel, model = "vsat", "VSAT"

    async def open(self) -> dict[str, Any]:
        self._systems = SimulatedWebhooks(self._on_post)
        await self._systems.start()
        self.stack.push_async_callback(self._systems.stop)
        for device in self.devices:
            device.address = self._systems.url(_slug(device))
        return {"adapter": "webhook"}

    async def _on_post(self, post: Post) -> web.Response:
        device = self.at(self._systems.url(post.name))
        if not device.works:
            return web.Response(status=503)
        self.guardians.hear(device, post.headers.get("Tocsin-Carry-To", ""), post.acknowledge)
        return web.Response(status=204)


NETWORKS: tuple[type[Network], ...] = (SmsNetwork, TerminalNetwork, VsatNetwork)
