"""What every simulated network in the demo has in common."""

from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, ClassVar, Protocol

from broker.clock import Clock
from broker.relay.messages.links import idle_adapter
from broker.relay.relay import Relay
from field.demo.coast import Community, Device
from field.demo.guardians import Guardians


class Simulator(Protocol):
    async def start(self) -> None: ...

    async def stop(self) -> None: ...


class Network:
    channel: ClassVar[str]
    adapter: ClassVar[str]
    model: ClassVar[str]
    shows_bars: ClassVar[bool] = False

    def __init__(
        self,
        coast: Sequence[Community],
        folder: Path,
        guardians: Guardians,
        clock: Clock,
        stack: AsyncExitStack,
    ) -> None:
        self.coast = coast
        self.folder = folder  # the hub's
        self.devices = [
            device for place in coast for device in place.devices if device.channel == self.channel
        ]
        self.guardians = guardians
        self.clock = clock
        self.tell: Callable[[str], None] = lambda news: None  # for what only the far end can see
        self._stack = stack

    async def open(self) -> dict[str, Any]:
        """Start the far end and give each device its address. The adapter's settings."""
        raise NotImplementedError

    async def join(self, relay: Relay) -> None:
        """For devices that need something of the hub, once it is running."""

    async def go_down(self) -> None:
        """The mobile network fails. Only its own channels notice."""

    async def come_back(self) -> None:
        """The mobile network returns."""

    async def run(self, simulator: Simulator) -> None:
        await simulator.start()
        self._stack.push_async_callback(simulator.stop)

    def at(self, address: str) -> Device:
        return next(device for device in self.devices if device.address == address)

    def provision(self, relay: Relay, device: Device) -> dict[str, str]:
        return idle_adapter(relay.settings, relay.hub_key, self.channel).provision(device.address)
