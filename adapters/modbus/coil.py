"""One coil of a Modbus TCP device: its address, and how it is set and read back."""

import asyncio
import re
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

T = TypeVar("T")

_ADDRESS = re.compile(
    r"(?:modbus://)?(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?"
    r"/(?P<unit>\d{1,3})/(?P<number>\d{1,5})",
    re.ASCII,
)
_PORT = 502
# Modbus application protocol 1.1b3, section 7.
_EXCEPTIONS = {
    1: "it has no coils",
    2: "it has no such coil",
    3: "it does not allow the value",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to the unit",
    11: "the unit behind the gateway is silent",
}
_LASTING = frozenset({1, 2, 3})


class CoilError(Exception):
    """The coil is not known to be as asked."""


class Unreachable(CoilError):
    """Nothing was sent."""


class Rejected(CoilError):
    """The device will never take this request."""


class Stuck(CoilError):
    """The device took the write, but the coil reads back otherwise."""


@dataclass(frozen=True)
class Coil:
    """Each call has a connection of its own, as many relay boards allow only one, and drop it when idle."""

    host: str
    port: int
    unit: int
    number: int  # as on the wire, from 0

    @classmethod
    def parse(cls, address: str) -> "Coil":
        """Reads `HOST[:PORT]/UNIT/COIL`. Raises ValueError."""
        match = _ADDRESS.fullmatch(address.strip().lower())
        if not match:
            raise ValueError(f'"{address}" is not HOST:PORT/UNIT/COIL, such as 192.0.2.7:502/1/0')
        coil = cls(match["host"], int(match["port"] or _PORT), int(match["unit"]), int(match["number"]))
        if not (1 <= coil.port <= 65535 and coil.unit <= 255 and coil.number <= 65535):
            raise ValueError(
                f'"{address}" needs a port from 1 to 65535, a unit up to 255 and a coil up to 65535'
            )
        return coil

    def __str__(self) -> str:
        return f"{self.host}:{self.port}/{self.unit}/{self.number}"

    async def read(self, timeout: float = 3) -> bool:
        """Raises CoilError."""
        async with self._connected(timeout) as client:
            return await self._read(client)

    async def set(self, on: bool, timeout: float = 3) -> None:
        """Returns once the coil reads back as asked. Raises CoilError.

        `timeout` is the seconds allowed for connecting, and as many again for the answers.
        """
        async with self._connected(timeout) as client:
            await _ask(client.write_coil(self.number, on, device_id=self.unit))
            if await self._read(client) != on:
                raise Stuck(f"coil {self.number} still reads {'off' if on else 'on'}")

    async def _read(self, client: AsyncModbusTcpClient) -> bool:
        bits = (await _ask(client.read_coils(self.number, device_id=self.unit))).bits
        if not bits:
            raise CoilError("the device's answer made no sense")
        return bits[0]

    @asynccontextmanager
    async def _connected(self, timeout: float) -> AsyncIterator[AsyncModbusTcpClient]:
        client = AsyncModbusTcpClient(
            self.host.strip("[]"), port=self.port, timeout=timeout, retries=0, reconnect_delay=0
        )
        try:
            if not await _cancellable(client.connect()):
                raise Unreachable(f"cannot connect to {self.host}:{self.port}")
            async with asyncio.timeout(timeout):
                yield client
        except (ModbusException, OSError):
            raise CoilError(f"no answer from {self.host}:{self.port}") from None
        finally:
            client.close()


async def _cancellable(call: Awaitable[T]) -> T:
    """On Python 3.11, pymodbus loses a cancellation that comes just as a call succeeds or fails."""
    task = asyncio.current_task()
    assert task is not None
    before = task.cancelling()
    try:
        return await call
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


async def _ask(request: Awaitable[ModbusPDU]) -> ModbusPDU:
    answer = await _cancellable(request)
    if answer.isError():
        code = answer.exception_code
        kind = Rejected if code in _LASTING else CoilError
        raise kind(f"the device answered: {_EXCEPTIONS.get(code, 'an error')} (exception {code})")
    return answer
