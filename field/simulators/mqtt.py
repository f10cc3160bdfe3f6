"""A simulated MQTT 5 broker on loopback, for the demo: QoS 0 and 1, wildcards, sessions and expiry.

    broker = SimulatedMqttBroker()
    await broker.start()  # then connect an `MqttLink` to 127.0.0.1 and `broker.port`

It takes any password, retains nothing, and keeps its sessions across `stop` and `start`.
"""

import asyncio
import itertools
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from paho.mqtt.client import topic_matches_sub
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

_VERSION_5 = b"\x00\x04MQTT\x05"
_NO_SUBSCRIBERS = 0x10
_QOS_1 = 0x02


class _Message(NamedTuple):
    topic: bytes
    rest: bytes  # the properties and the payload, as they came
    expires: datetime | None


@dataclass
class _Session:
    writer: asyncio.StreamWriter | None = None
    filters: set[str] = field(default_factory=set)
    unconfirmed: dict[int, _Message] = field(default_factory=dict)
    ids: Iterator[int] = field(default_factory=itertools.count)

    def write(self, kind: int, body: bytes, flags: int = 0) -> None:
        if self.writer and not self.writer.is_closing():
            length = VariableByteIntegers.encode(len(body))  # type: ignore[no-untyped-call]
            self.writer.write(bytes([kind << 4 | flags]) + length + body)

    def send(self, packet_id: int, message: _Message) -> None:
        self.unconfirmed[packet_id] = message
        head = struct.pack("!H", len(message.topic)) + message.topic + struct.pack("!H", packet_id)
        self.write(PacketTypes.PUBLISH, head + message.rest, _QOS_1)


def _take_string(data: bytes) -> tuple[bytes, bytes]:
    end = 2 + int.from_bytes(data[:2])
    return data[2:end], data[end:]


def _take_properties(kind: int, data: bytes) -> tuple[Properties, bytes]:
    properties, length = Properties(kind).unpack(data)  # type: ignore[no-untyped-call]
    return properties, data[length:]


async def _read_packet(reader: asyncio.StreamReader) -> tuple[int, int, bytes]:
    [first], length = await reader.readexactly(1), 0
    for shift in (0, 7, 14, 21):
        [octet] = await reader.readexactly(1)
        length |= (octet & 0x7F) << shift
        if octet < 0x80:
            break
    return first >> 4, first & 0x0F, await reader.readexactly(length)


class SimulatedMqttBroker:
    """`on_message` is told the topic and payload of everything published."""

    def __init__(
        self,
        *,
        on_message: Callable[[str, bytes], object] = lambda topic, payload: None,
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self.port = 0
        self._on_message = on_message
        self._now = now
        self._server: asyncio.Server | None = None
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        self._sessions: dict[bytes, _Session] = {}

    async def start(self, port: int = 0) -> None:
        """After a `stop`, on the same port as before."""
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", port or self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        for writer in self._connections:
            writer.transport.abort()
        await asyncio.gather(*self._connections.values())

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._server:
            self._connections[writer] = asyncio.create_task(self._serve(reader, writer))
        else:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, EOFError):
                kind, _, body = await _read_packet(reader)
                if kind != PacketTypes.CONNECT or not body.startswith(_VERSION_5):
                    return
                session = self._connect(writer, body.removeprefix(_VERSION_5))
                while (packet := await _read_packet(reader))[0] != PacketTypes.DISCONNECT:
                    self._handle(session, *packet)
        finally:
            writer.close()
            del self._connections[writer]

    def _connect(self, writer: asyncio.StreamWriter, body: bytes) -> _Session:
        clean_start = body[0] & 0x02
        name, _ = _take_string(_take_properties(PacketTypes.CONNECT, body[3:])[1])
        earlier = self._sessions.get(name) if name else None
        if earlier and earlier.writer:
            earlier.writer.close()
        session = earlier if earlier and not clean_start else _Session()
        self._sessions[name or b"\0%d" % len(self._sessions)] = session
        session.writer = writer
        session.write(PacketTypes.CONNACK, bytes([session is earlier, 0, 0]))
        waiting, session.unconfirmed = session.unconfirmed, {}
        for packet_id, message in waiting.items():
            if message.expires is None or self._now() < message.expires:
                session.send(packet_id, message)
        return session

    def _handle(self, session: _Session, kind: int, flags: int, body: bytes) -> None:
        if kind == PacketTypes.PUBLISH:
            topic, rest = _take_string(body)
            packet_id, rest = (rest[:2], rest[2:]) if flags & _QOS_1 else (b"", rest)
            reason = 0 if self._pass_on(topic, rest) else _NO_SUBSCRIBERS
            if packet_id:
                session.write(PacketTypes.PUBACK, packet_id + bytes([reason]))
        elif kind == PacketTypes.PUBACK:
            session.unconfirmed.pop(int.from_bytes(body[:2]), None)
        elif kind == PacketTypes.SUBSCRIBE:
            rest, granted = _take_properties(kind, body[2:])[1], b""
            while rest:
                wanted, rest = _take_string(rest)
                session.filters.add(wanted.decode())
                rest, granted = rest[1:], granted + b"\x01"
            session.write(PacketTypes.SUBACK, body[:2] + b"\x00" + granted)
        elif kind == PacketTypes.PINGREQ:
            session.write(PacketTypes.PINGRESP, b"")

    def _pass_on(self, topic: bytes, rest: bytes) -> bool:
        properties, payload = _take_properties(PacketTypes.PUBLISH, rest)
        seconds = getattr(properties, "MessageExpiryInterval", None)
        message = _Message(topic, rest, None if seconds is None else self._now() + timedelta(seconds=seconds))
        name, heard = topic.decode(), False
        for session in self._sessions.values():
            if any(topic_matches_sub(wanted, name) for wanted in session.filters):
                session.send(next(session.ids) % 65535 + 1, message)
                heard = True
        self._on_message(name, payload)
        return heard
