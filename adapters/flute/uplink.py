"""The UDP socket to the encapsulator, held to a bit rate."""

import asyncio
import os
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

HEADERS = 48  # bytes of IPv6 and UDP round each packet; IPv4 has fewer
_CATCH_UP = 0.005  # seconds by which a late timer may be made good


class Uplink:
    def __init__(self, link: socket.socket, bit_rate: int) -> None:
        self._link = link
        self._bit_rate = bit_rate
        self._free_at = 0.0

    async def send(self, packet: bytes) -> None:
        """Returns when the packet's time on the air is over. Raises OSError if it was turned away."""
        await asyncio.get_running_loop().sock_sendall(self._link, packet)
        now = time.monotonic()
        self._free_at = max(self._free_at, now - _CATCH_UP) + 8 * (len(packet) + HEADERS) / self._bit_rate
        await asyncio.sleep(max(self._free_at - now, 0))
        # UDP has no answer, but a host where nothing listens says so by ICMP.
        if error := self._link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(error, os.strerror(error))


@asynccontextmanager
async def open_uplink(host: str, port: int, bit_rate: int) -> AsyncIterator[Uplink]:
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    # Nothing shows which of a name's addresses listens, and encapsulators mostly speak IPv4.
    family, kind, protocol, _, address = min(found, key=lambda one: one[0] != socket.AF_INET)
    with socket.socket(family, kind, protocol) as link:
        link.setblocking(False)
        link.connect(address)
        yield Uplink(link, bit_rate)
