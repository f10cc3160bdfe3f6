"""Sets the demo up: the simulated far ends, a real hub in a temporary folder, and its roster."""

import asyncio
import csv
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from broker.channel.registry import find_adapter
from broker.errors import InputError
from broker.hub import Hub, running_hub
from broker.roles import Role
from broker.roster.areas import import_areas
from broker.roster.load import import_roster
from broker.settings import settings_from
from broker.store.issuing import accounts
from field.demo.clock import FastClock
from field.demo.coast import Community, make_coast
from field.demo.guardians import Guardians
from field.demo.island import write_outline
from field.demo.networks import NETWORKS
from field.demo.networks.cells import CELLS_FILE, PEOPLE_FILE
from field.demo.networks.network import Network
from field.demo.networks.terminals import TerminalNetwork

_VISITORS_COMMUNITY = "Arugam Bay"
_OPERATOR = "Duty officer"
_CONSOLE = {"banner": "Demo. Every network, device and guardian here is simulated."}
_READY_SECONDS = 10


@dataclass(frozen=True)
class Stage:
    hub: Hub
    clock: FastClock
    coast: Sequence[Community]
    networks: Sequence[Network]
    left_out: Sequence[str]  # why, for each channel whose extra is not installed
    visitors_community: str
    visitors_link: str  # a terminal that no simulated guardian watches

    def console_link(self) -> str:
        relay = self.hub.relay
        with relay.database.writing() as connection:
            secret = accounts.new_pass(
                connection, _OPERATOR, self.clock.now(), timedelta(days=1), is_link=True
            )
        return f"{relay.settings.hub.public_url}/sign-in/{secret}"


@asynccontextmanager
async def staged(seed: int, *, visitor: bool) -> AsyncIterator[Stage]:
    coast = make_coast(seed)
    devices = [device for community in coast for device in community.devices]
    visitors = next(d for d in devices if (d.community.name, d.channel) == (_VISITORS_COMMUNITY, "terminal"))
    if visitor:
        # Nobody else there answers, so the alarm is still ringing when the visitor opens the link.
        visitors.step, visitors.works = 0, False
        for device in visitors.community.devices:
            device.notices_after = None

    clock = FastClock()
    guardians = Guardians(clock)
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="tocsin-demo-")))
        networks, left_out = [], []
        for kind in NETWORKS:
            try:
                find_adapter(kind.adapter)
                networks.append(kind(coast, folder, guardians, clock, stack))
            except InputError as error:
                left_out.append(f'The channel "{kind.channel}" is left out: {error}')
                for community in coast:
                    community.devices[:] = [
                        device for device in community.devices if device.channel != kind.channel
                    ]
        hub: dict[str, object] = {
            "sender": "hub@example.org",
            "listen": f"127.0.0.1:{_free_port()}",
            "country": "LK",
        }
        hub |= {"zone": "Asia/Colombo", "languages": ["si", "ta", "en"]}
        channels = {each.channel: {"adapter": each.adapter} | await each.open() for each in networks}
        table = {"hub": hub, "channels": channels, "console": _CONSOLE}
        settings = settings_from(
            table | {"coverage": {"cells": CELLS_FILE, "population": PEOPLE_FILE}}, folder
        )
        running = await stack.enter_async_context(running_hub(settings, clock))
        relay = running.relay
        _write_roster(folder / "roster.csv", coast, networks)
        import_roster(relay.database, settings, folder / "roster.csv", actor="demo")
        import_areas(relay.database, write_outline(folder / "island.geojson"), "sketch", actor="demo")
        with relay.database.writing() as connection:
            accounts.create(connection, _OPERATOR, [Role.ADMIN], None, clock.now(), "demo")
        for network in networks:
            await network.join(relay)
        with suppress(TimeoutError):
            async with asyncio.timeout(_READY_SECONDS):
                while not all(dispatcher.healthy for dispatcher in relay.dispatchers.values()):
                    await asyncio.sleep(0.05)
        stack.push_async_callback(guardians.go_home)
        terminals = next(network for network in networks if isinstance(network, TerminalNetwork))
        yield Stage(
            running, clock, coast, networks, left_out, _VISITORS_COMMUNITY, terminals.link(relay, visitors)
        )


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _write_roster(path: Path, coast: Sequence[Community], networks: Sequence[Network]) -> None:
    by_channel = {network.channel: network for network in networks}
    of_device = ("channel", "address", "guardian", "language", "model", "step", "signal_bars")
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(("community", "latitude", "longitude", "ally", "population", *of_device))
        for community in coast:
            place = (
                community.name,
                community.latitude,
                community.longitude,
                community.ally,
                community.population,
            )
            if not community.devices:
                table.writerow((*place, *[""] * len(of_device)))
            for device in community.devices:
                network = by_channel[device.channel]
                bars = device.signal_bars if network.shows_bars else ""
                who = (device.address, device.guardian, community.language)
                table.writerow((*place, device.channel, *who, network.model, device.step, bars))
