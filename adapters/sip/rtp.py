"""The audio of every call on one route (RFC 3550), and the keys pressed (RFC 4733).

It runs as a process of its own, so that a busy hub cannot break up speech, nor calls slow the hub.
It imports nothing of Tocsin's, and so starts at once.
"""

import marshal
import os
import secrets
import selectors
import signal
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Any

FRAME = 160  # samples, and so bytes: 20 ms
HEADER = struct.Struct("!BBHII")
KEYS = "0123456789*#ABCD"
LENGTH = struct.Struct("!I")
_TICK = 0.02
_MOST_TICKS_BEHIND = 10
_SILENCE = {0: b"\xff", 8: b"\xd5"}


def framed(*fields: Any) -> bytes:
    """An order or an event, as it goes between the hub and this process."""
    data = marshal.dumps(fields)
    return LENGTH.pack(len(data)) + data


def unpack(packet: bytes) -> tuple[int, int, bytes] | None:
    """The payload type, timestamp and payload."""
    if len(packet) < HEADER.size or packet[0] >> 6 != 2:
        return None
    flags, kind, _, timestamp, _ = HEADER.unpack_from(packet)
    start = HEADER.size + 4 * (flags & 0x0F)
    if flags & 0x10:
        start += 4 + 4 * int.from_bytes(packet[start + 2 : start + 4])
    return kind & 0x7F, timestamp, packet[start:]


def _tell(*event: object) -> None:
    os.write(sys.stdout.fileno(), framed(*event))


class _Line:
    def __init__(self, number: int, bound: socket.socket) -> None:
        self.number = number
        self.socket = bound
        self.far: tuple[str, int] | None = None
        self.listening = False
        self.codec = 0
        self.keys: list[int] = []
        self.sounds: dict[int, bytes] = {}  # the same sound in each codec
        self.turn = 0
        self.position = 0
        self._source = secrets.randbits(32)
        self._sequence = secrets.randbits(15)
        self._timestamp = secrets.randbits(31)
        self._marker = 0x80
        self._pressed: set[tuple[int, int]] = set()

    def send(self) -> None:
        """Silence is sent too: it holds a NAT open, and trunks drop calls that send nothing."""
        self._timestamp += FRAME
        if not (self.far and self.listening):
            return
        sound = self.sounds.get(self.codec, b"")
        payload = sound[self.position : self.position + FRAME].ljust(FRAME, _SILENCE[self.codec])
        self._sequence = (self._sequence + 1) & 0xFFFF
        header = HEADER.pack(0x80, self._marker | self.codec, self._sequence, self._timestamp, self._source)
        self._marker = 0
        with suppress(OSError):  # as if lost on the way
            self.socket.sendto(header + payload, self.far)
        self.position += FRAME
        if sound and self.position >= len(sound):
            self.sounds = {}
            _tell("played", self.number, self.turn)

    def receive(self) -> None:
        with suppress(OSError):
            for _ in range(100):  # so that a flood on one line cannot silence the others
                packet, (host, _) = self.socket.recvfrom(2048)
                # A key acknowledges a warning, so it counts only from where the call's audio goes.
                if self.far and host == self.far[0] and (parts := unpack(packet)):
                    self._notice(*parts)

    def _notice(self, kind: int, timestamp: int, payload: bytes) -> None:
        # One press is many packets, all with the timestamp of its start.
        is_key = kind in self.keys and len(payload) >= 4 and payload[0] < len(KEYS)
        if is_key and (timestamp, payload[0]) not in self._pressed:
            self._pressed.add((timestamp, payload[0]))
            _tell("key", self.number, KEYS[payload[0]])


def _bind(host: str, ports: tuple[int, int] | None) -> socket.socket | None:
    """On an even port, since the far end sends its reports to the next."""
    evens = range(ports[0] + ports[0] % 2, ports[1] + 1, 2) if ports else range(16384, 32768, 2)
    first = secrets.randbelow(len(evens))
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.setblocking(False)
    for port in (*evens[first:], *evens[:first]):
        with suppress(OSError):
            bound.bind((host, port))
            return bound
    bound.close()
    return None


def _obey(lines: dict[int, _Line], order: str, number: int, *details: Any) -> None:
    if order == "open":
        if bound := _bind(*details):
            lines[number] = _Line(number, bound)
        _tell("opened", number, bound.getsockname()[1] if bound else 0)
    elif line := lines.get(number):
        if order == "connect":
            line.far, line.listening, line.codec, line.keys = details
        elif order == "play":
            line.turn, line.sounds = details
            line.position = 0
        else:
            line.receive()  # a key pressed just before hanging up
            lines.pop(number).socket.close()
            _tell("closed", number, 0)


def main() -> None:
    """Until the hub closes standard input, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the hub, which hangs up first
    lines: dict[int, _Line] = {}
    unread = bytearray()
    orders = selectors.DefaultSelector()
    orders.register(sys.stdin, selectors.EVENT_READ)
    due = time.monotonic()
    while True:
        if orders.select(max(0.0, due - time.monotonic()) if lines else None):
            if not (data := os.read(sys.stdin.fileno(), 1 << 20)):
                return
            unread += data
            if not lines:
                due = time.monotonic()
            while len(unread) >= (end := LENGTH.size + int.from_bytes(unread[: LENGTH.size])):
                _obey(lines, *marshal.loads(unread[LENGTH.size : end]))
                del unread[:end]
        if (now := time.monotonic()) >= due:
            due = max(due + _TICK, now - _MOST_TICKS_BEHIND * _TICK)
            for line in lines.values():
                if line.far:
                    line.receive()
                line.send()


if __name__ == "__main__":
    main()
