"""A simulated SIP trunk with its phones, on loopback, for tests and the demo. No call leaves the machine."""

import asyncio
import itertools
import secrets
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from enum import Enum

from adapters.sip import digest, rtp, sdp
from adapters.sip.sound import RATE, Samples, decoded
from adapters.sip.wire import Packet, parse, request, uri_in

_HOST = "127.0.0.1"
_REALM = "simulated"
Address = tuple[str, int]


class Phone(Enum):
    """How a phone meets a call."""

    ANSWERS = "200 OK"
    RINGS = "180 Ringing"  # and nobody comes
    BUSY = "486 Busy Here"
    DEAD = "480 Temporarily Unavailable"
    UNKNOWN = "404 Not Found"
    BARRED = "403 Forbidden"


class PhoneCall:
    """A call, as the person who was rung has it."""

    def __init__(self, invite: Packet, codec: int, send: Callable[[Packet], None], contact: str) -> None:
        self.invite = invite
        self.number = invite.uri.removeprefix("sip:").partition("@")[0]  # as dialled
        self.answered = False
        self.ended = False
        self.last_word = invite.answer("100 Trying")  # said again if the INVITE is repeated
        self._codec = codec
        self._send = send
        self._contact = "Contact", contact
        self._audio = bytearray()
        self._far = sdp.read(invite.body)
        self._counter = itertools.count(1)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    @property
    def seconds(self) -> float:
        """Of audio heard so far."""
        return len(self._audio) / RATE

    def heard(self) -> Samples:
        return decoded(bytes(self._audio), a_law=self._codec == sdp.PCMA)

    def press(self, key: str) -> None:
        """Nothing happens once the call has ended."""
        if self.ended or not (self.answered and self._far and self._far.keys):
            return
        began = next(self._counter) * RATE
        for ending, length in ((0, 160), (0x80, 800), (0x80, 800), (0x80, 800)):  # RFC 4733, 2.5.1.4
            header = rtp.HEADER.pack(0x80, self._far.keys, next(self._counter), began, 1)
            event = struct.pack("!BBH", rtp.KEYS.index(key), ending | 10, length)
            self._socket.sendto(header + event, (self._far.host, self._far.port))

    def hang_up(self) -> None:
        if self.answered and not self.ended:
            self.ask("BYE")
            self.end()

    def ask(self, method: str, *headers: tuple[str, str], body: bytes = b"") -> None:
        """Send the hub a request within the call."""
        dialog = (
            ("Via", f"SIP/2.0/UDP {uri_in(self._contact[1])[4:]};branch=z9hG4bK{secrets.token_hex(8)}"),
            *(("Route", hop) for hop in self.invite.listed("record-route")),
            ("From", self.last_word["to"]),
            ("To", self.invite["from"]),
            ("Call-ID", self.invite["call-id"]),
            ("CSeq", f"{next(self._counter)} {method}"),
        )
        self._send(request(method, uri_in(self.invite["contact"]), (*dialog, *headers), body))

    def say(self, verdict: str, *headers: tuple[str, str], body: bytes = b"") -> None:
        self.last_word = self.invite.answer(verdict, self._contact, *headers, body=body)
        self._send(self.last_word)

    def pick_up(self) -> None:
        if self.ended or self.answered:
            return
        self._socket.bind((_HOST, 0))
        self._socket.setblocking(False)
        asyncio.get_running_loop().add_reader(self._socket, self._listen)
        self.answered = True
        description = sdp.describe(_HOST, self._socket.getsockname()[1], 1, [self._codec], sdp.KEYS)
        self.say("200 OK", sdp.CONTENT_TYPE, body=description)

    def end(self) -> None:
        if self.answered and not self.ended:
            self._listen()
            asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()
        self.ended = True

    def _listen(self) -> None:
        with suppress(OSError):
            while parts := rtp.unpack(self._socket.recv(2048)):
                if parts[0] == self._codec:
                    self._audio += parts[2]


class SimulatedTrunk(asyncio.DatagramProtocol):
    """With no password it challenges nobody, and so can stand behind a real proxy that does."""

    def __init__(
        self,
        username: str,
        password: str | None,
        *,
        on_answer: Callable[[PhoneCall], object] = lambda call: None,
        phone: Callable[[str], Phone] = lambda number: Phone.ANSWERS,
        ring_seconds: Callable[[str], float] = lambda number: 0,  # real ones
    ) -> None:
        self.port = 0
        self.calls: list[PhoneCall] = []  # every one put through, answered or not
        self.most_lines = 0  # in use at once
        self.codec = sdp.PCMA
        self.username = username
        self.password = password
        self.on_answer = on_answer
        self.phone = phone
        self.ring_seconds = ring_seconds
        self._nonce = secrets.token_hex(16)
        self._by_id: dict[str, PhoneCall] = {}
        self._unconfirmed: set[PhoneCall] = set()
        self._transport: asyncio.DatagramTransport | None = None

    async def start(self, port: int = 0) -> None:
        """After a stop, it comes back on the same port."""
        self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, local_addr=(_HOST, port or self.port)
        )
        self.port = self._transport.get_extra_info("sockname")[1]

    async def stop(self) -> None:
        """As a crash would: calls end without a word."""
        transport, self._transport = self._transport, None
        for call in self.calls:
            call.end()
        if transport:
            transport.close()
            await asyncio.sleep(0)

    def datagram_received(self, data: bytes, addr: Address) -> None:
        if (packet := parse(data)) is None or packet.status:
            return

        def send(reply: Packet) -> None:
            if self._transport:
                self._transport.sendto(bytes(reply), addr)

        call = self._by_id.get(packet["call-id"])
        if call:
            self._within(call, packet, send)
        elif packet.method in ("BYE", "CANCEL"):
            send(packet.answer("481 Call Does Not Exist"))
        elif packet.method == "ACK":
            return
        elif not self._authentic(packet):
            challenge = f'Digest realm="{_REALM}", nonce="{self._nonce}", qop="auth"'
            send(packet.answer("401 Unauthorized", ("WWW-Authenticate", challenge)))
        elif packet.method == "INVITE":
            self._put_through(packet, send)
        else:
            send(packet.answer("200 OK"))

    def _authentic(self, packet: Packet) -> bool:
        if self.password is None:
            return True
        given = digest.fields_of(packet["authorization"])
        expected = given | {"username": self.username, "realm": _REALM, "nonce": self._nonce}
        try:
            return given["response"] == digest.proof(expected, packet.method, self.password)
        except KeyError:
            return False

    def _put_through(self, invite: Packet, send: Callable[[Packet], None]) -> None:
        call = PhoneCall(invite, self.codec, send, f"<sip:{_HOST}:{self.port}>")
        engaged = [other.number for other in self.calls if not other.ended]
        self.most_lines = max(self.most_lines, len(engaged) + 1)
        self.calls.append(call)
        self._by_id[invite["call-id"]] = call
        self._unconfirmed.add(call)
        phone = Phone.BUSY if call.number in engaged else self.phone(call.number)
        if phone is Phone.ANSWERS:
            call.say(Phone.RINGS.value)
            asyncio.get_running_loop().call_later(self.ring_seconds(call.number), call.pick_up)
        else:
            call.say(phone.value)
            if phone is not Phone.RINGS:
                call.end()

    def _within(self, call: PhoneCall, packet: Packet, send: Callable[[Packet], None]) -> None:
        if packet.method == "INVITE":
            send(call.last_word)
        elif packet.method == "ACK":
            if call.answered and call in self._unconfirmed:
                self._unconfirmed.remove(call)
                self.on_answer(call)
        else:
            send(packet.answer("200 OK"))
            if packet.method == "CANCEL" and not (call.answered or call.ended):
                call.say("487 Request Terminated")
                call.end()
            elif packet.method == "BYE":
                call.end()
