"""Sets the demo up: the simulated far ends, a real hub in a temporary folder, and its roster."""

import asyncio
import csv
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from broker.channel.registry import find_adapter
from broker.errors import InputError
from broker.hub import running_hub
from broker.relay.relay import Relay
from broker.roster.load import import_roster
from broker.settings import settings_from
from field.demo.clock import FastClock
from field.demo.coast import Community, make_coast
from field.demo.guardians import Guardians
from field.demo.networks import NETWORKS
from field.demo.networks.network import Network
from field.demo.networks.terminals import TerminalNetwork

_VISITORS_COMMUNITY = "Arugam Bay"


@dataclass(frozen=True)
class Stage:
    relay: Relay
    clock: FastClock
    coast: Sequence[Community]
    networks: Sequence[Network]
    left_out: Sequence[str]  # why, for each channel whose extra is not installed
    visitors_community: str
    visitors_link: str  # a terminal that no simulated guardian watches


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
        hub = {"sender": "hub@example.org", "listen": f"127.0.0.1:{_free_port()}", "country": "LK"}
        channels = {each.channel: {"adapter": each.adapter} | await each.open() for each in networks}
        settings = settings_from(
            {"hub": hub | {"languages": ["si", "ta", "en"]}, "channels": channels}, folder
        )
        running = await stack.enter_async_context(running_hub(settings, clock))
        relay = running.relay
        _write_roster(folder / "roster.csv", coast, networks)
        import_roster(relay.database, settings, folder / "roster.csv", actor="demo")
        for network in networks:
            await network.join(relay)
        while not all(lane.healthy for lane in relay.lanes.values()):
            await asyncio.sleep(0.05)
        stack.push_async_callback(guardians.go_home)
        terminals = next(network for network in networks if isinstance(network, TerminalNetwork))
        yield Stage(
            relay, clock, coast, networks, left_out, _VISITORS_COMMUNITY, terminals.link(relay, visitors)
        )


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _write_roster(path: Path, coast: Sequence[Community], networks: Sequence[Network]) -> None:
    by_channel = {network.channel: network for network in networks}
    of_device = ("channel", "address", "guardian", "language", "model", "step", "signal_bars")
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(("community", "latitude", "longitude", "ally", *of_device))
        for community in coast:
            place = (community.name, community.latitude, community.longitude, community.ally)
            if not community.devices:
                table.writerow((*place, *[""] * len(of_device)))
            for device in community.devices:
                network = by_channel[device.channel]
                bars = device.signal_bars if network.shows_bars else ""
                who = (device.address, device.guardian, community.language)
                table.writerow((*place, device.channel, *who, network.model, device.step, bars))
