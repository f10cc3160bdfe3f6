"""A simulated SMSC with its phones, on loopback, for tests and the demo. No SMS leaves the machine."""

import asyncio
import itertools
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from adapters import sms
from adapters.smpp import pdu
from adapters.smpp.pdu import RESPONSE, Address, Command, Pdu, ShortMessage, frame
from adapters.smpp.status import Status

_FIRST_ID = 0xA0000000  # so that no id reads the same in decimal and in hexadecimal
_DATES = "submit date:0001010000 done date:0001010000"  # the simulator keeps no clock


class Text(NamedTuple):
    number: str  # E.164
    text: str


class SimulatedSmsc:
    """Like a real one, it keeps each receipt and reply until the hub confirms it, across binds."""

    def __init__(
        self,
        system_id: str,
        password: str,
        *,
        on_text: Callable[[str, str], object] = lambda number, text: None,
        reachable: Callable[[str], bool] = lambda number: True,
    ) -> None:
        self.port = 0
        self.texts: list[Text] = []  # whole messages, as the phones show them
        self.submits: list[ShortMessage] = []  # every part offered, taken or not
        self.received = bytearray()  # all that the hub has sent
        self.unconfirmed: dict[int, bytes] = {}  # receipts and replies, by sequence number
        # Faults.
        self.status_for: Callable[[ShortMessage], int] = lambda submit: Status.OK
        self.receipt_first = False
        self.decimal_receipts = False  # the answers to submits are always hexadecimal

        self._credentials = [system_id.encode(), password.encode()]
        self._on_text = on_text
        self._reachable = reachable
        self._server: asyncio.Server | None = None
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        self._bound: list[asyncio.StreamWriter] = []
        self._held: list[tuple[asyncio.StreamWriter, Pdu]] | None = None
        self._pieces: dict[tuple[str, int, int], dict[int, bytes]] = {}
        self._hub = Address("")
        self._sequences = itertools.count(1)
        self._ids = itertools.count(_FIRST_ID)

    async def start(self, port: int = 0, tls: ssl.SSLContext | None = None) -> None:
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", port, ssl=tls)
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        await self.drop()

    async def reply(self, number: str, text: str) -> None:
        """A person sends a text to the hub."""
        message = sms.split(text)
        total, reference = len(message.parts), next(self._sequences) % 256
        esm_class = pdu.HAS_HEADER if total > 1 else 0
        head = pdu.message_head(Address(number.removeprefix("+")), self._hub, esm_class, message.alphabet)
        for place, octets in enumerate(message.parts, 1):
            header = sms.concatenation_header(reference, total, place) if total > 1 else b""
            self._deliver(pdu.message_body(head, header + octets))

    async def drop(self) -> None:
        """Cut every connection without a word."""
        for writer in self._connections:
            writer.transport.abort()
        await asyncio.gather(*self._connections.values())

    def hold(self) -> None:
        """Read on, but act on nothing until `release`."""
        self._held = []

    def release(self) -> None:
        held, self._held = self._held or [], None
        for writer, request in held:
            if not writer.is_closing():
                self._handle(writer, request)

    def write(self, data: bytes) -> None:
        """Send any bytes at all to the hub, if it is bound."""
        if self._bound and not self._bound[-1].is_closing():
            self._bound[-1].write(data)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._server:
            self._connections[writer] = asyncio.create_task(self._serve(reader, writer))
        else:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        buffer = bytearray()
        try:
            with suppress(OSError, pdu.Garbled):
                while data := await reader.read(65536):
                    self.received += data
                    buffer += data
                    for request in pdu.take_pdus(buffer):
                        if self._held is not None:
                            self._held.append((writer, request))
                        elif not writer.is_closing():
                            self._handle(writer, request)
        finally:
            writer.close()
            del self._connections[writer]
            if writer in self._bound:
                self._bound.remove(writer)

    def _handle(self, writer: asyncio.StreamWriter, request: Pdu) -> None:
        def answer(status: int, body: bytes = b"") -> None:
            writer.write(frame(request.command | RESPONSE, status, request.sequence, body))

        if request.command & RESPONSE:
            if request.status == Status.OK:
                self.unconfirmed.pop(request.sequence, None)
        elif request.command == Command.BIND_TRANSCEIVER:
            if request.body.split(b"\0")[:2] != self._credentials:
                answer(Status.WRONG_PASSWORD)
                return
            answer(Status.OK, b"simulated\0")
            self._bound.append(writer)
            self.write(b"".join(self.unconfirmed.values()))
        elif writer not in self._bound:
            answer(Status.NOT_BOUND)
        elif request.command == Command.SUBMIT_SM:
            self._submit(pdu.read_message(request), answer)
        elif request.command in (Command.ENQUIRE_LINK, Command.UNBIND):
            answer(Status.OK)
        else:
            writer.write(frame(Command.GENERIC_NACK, Status.UNKNOWN_COMMAND, request.sequence))

    def _submit(self, submit: ShortMessage, answer: Callable[[int, bytes], None]) -> None:
        self.submits.append(submit)
        self._hub = submit.source
        if status := self.status_for(submit):
            answer(status, b"")
            return
        message_id = next(self._ids)
        number = f"+{submit.destination.digits}"
        reached = self._reachable(number)
        if self.receipt_first:
            self._send_receipt(submit, message_id, reached)
        answer(Status.OK, b"%010X\0" % message_id)
        if not self.receipt_first:
            self._send_receipt(submit, message_id, reached)
        if reached:
            self._show(number, submit)

    def _send_receipt(self, submit: ShortMessage, message_id: int, reached: bool) -> None:
        name = f"{message_id:010d}" if self.decimal_receipts else f"{message_id:010X}"
        ending = "stat:DELIVRD err:000" if reached else "stat:UNDELIV err:027"
        text = f"id:{name} sub:001 dlvrd:{reached:03d} {_DATES} {ending} text:"
        head = pdu.message_head(submit.destination, submit.source, pdu.RECEIPT, sms.Alphabet.GSM)
        self._deliver(pdu.message_body(head, text.encode()))

    def _show(self, number: str, submit: ShortMessage) -> None:
        reference, total, place = submit.piece or (0, 1, 1)
        pieces = self._pieces.setdefault((number, reference, total), {})
        pieces[place] = submit.octets
        if len(pieces) == total:
            del self._pieces[number, reference, total]
            text = sms.decode(b"".join(pieces[at] for at in sorted(pieces)), sms.Alphabet(submit.coding))
            self.texts.append(Text(number, text))
            self._on_text(number, text)

    def _deliver(self, body: bytes) -> None:
        sequence = next(self._sequences)
        self.unconfirmed[sequence] = frame(Command.DELIVER_SM, Status.OK, sequence, body)
        self.write(self.unconfirmed[sequence])
