"""Turns what the SMSC delivers into receipts and replies, joining a reply's parts durably."""

import asyncio
import json
from contextlib import suppress
from functools import lru_cache
from typing import TypedDict

from adapters.smpp.pdu import INTERNATIONAL, Address, Piece, ShortMessage
from adapters.smpp.receipts import is_from_network, read_receipt
from adapters.smpp.settings import SmppSettings
from adapters.sms import Alphabet, decode
from broker.channel import Context, Reply
from broker.channel.phones import phone_number

_KEY = "reply-parts"
_WAIT_SECONDS = 60  # for the rest of a reply, before what has come is reported as it is
_SWEEP_SECONDS = 5
_MOST_UNFINISHED = 200


class _Unfinished(TypedDict):
    sender: str
    coding: int
    since: float
    parts: dict[str, str]  # octets in hexadecimal, by part number


class Inbox:
    def __init__(self, settings: SmppSettings, context: Context) -> None:
        self._context = context
        self._ids = settings.receipt_ids
        self._own_digits = settings.source_address().digits
        self._lock = asyncio.Lock()

    async def store(self, message: ShortMessage) -> None:
        """Returns once whatever the message holds is on disk."""
        country = self._context.country
        if is_from_network(message):
            # Most SMSCs swap the two addresses in a receipt, and some do not.
            swapped = message.source.digits.removeprefix("+") != self._own_digits
            phone = _number(message.source if swapped else message.destination, country)
            if receipt := read_receipt(message, phone, self._ids):
                await self._context.report(receipt)
            return
        sender = _number(message.source, country) or message.source.digits
        if message.piece and message.piece.total > 1:
            await self._add_part(sender, message, message.piece)
        else:
            await self._context.report(Reply(sender, _text(message.octets, message.coding)))

    async def keep_sweeping(self) -> None:
        """A reply whose last part never comes may still hold an acknowledgment, or a call for help."""
        while True:
            async with self._lock:
                unfinished = await self._recall()
                limit = self._context.now().timestamp() - _WAIT_SECONDS
                if overdue := [key for key, reply in unfinished.items() if reply["since"] <= limit]:
                    await self._settle(unfinished, overdue)
            await asyncio.sleep(_SWEEP_SECONDS)

    async def _add_part(self, sender: str, message: ShortMessage, piece: Piece) -> None:
        key = f"{sender} {piece.reference} {piece.total}"
        fresh = _Unfinished(
            sender=sender, coding=message.coding, since=self._context.now().timestamp(), parts={}
        )
        async with self._lock:
            unfinished = await self._recall()
            parts = unfinished.setdefault(key, fresh)["parts"]
            parts[str(piece.number)] = message.octets.hex()
            ready = [key] if len(parts) == piece.total else list(unfinished)[:-_MOST_UNFINISHED]
            await self._settle(unfinished, ready)

    async def _recall(self) -> dict[str, _Unfinished]:
        unfinished: dict[str, _Unfinished] = json.loads(await self._context.recall(_KEY) or b"{}")
        return unfinished

    async def _settle(self, unfinished: dict[str, _Unfinished], ready: list[str]) -> None:
        """Reports before it forgets, so that a crash between the two repeats a reply and loses none."""
        for key in ready:
            reply = unfinished.pop(key)
            octets = bytes.fromhex(
                "".join(reply["parts"][number] for number in sorted(reply["parts"], key=int))
            )
            await self._context.report(Reply(reply["sender"], _text(octets, reply["coding"])))
        await self._context.remember(_KEY, json.dumps(unfinished).encode() if unfinished else None)


@lru_cache(maxsize=4096)  # each part of a message brings a receipt from the same number
def _number(address: Address, country: str | None) -> str | None:
    """The type of number is often wrong, so it only decides which reading is tried first."""
    readings = [address.digits, f"+{address.digits}"]
    for reading in reversed(readings) if address.ton == INTERNATIONAL else readings:
        with suppress(ValueError):
            return phone_number(reading, country)
    return None


def _text(octets: bytes, coding: int) -> str:
    """By SMPP 3.4, 5.2.19, and for the codings with a message class by TS 23.038, section 4."""
    if coding >> 4 == 0xE or (coding < 0x80 and coding & 0x0C == 0x08 and coding not in (0x09, 0x0A)):
        text = decode(octets, Alphabet.UCS2)
    elif coding in (0x06, 0x07):
        text = octets.decode("iso8859-5" if coding == 0x06 else "iso8859-8", "replace")
    elif 0 < coding < 0x10 or not octets.isascii():  # some SMSCs' default alphabet is Latin-1
        text = octets.decode("latin-1")
    else:
        text = decode(octets, Alphabet.GSM)
    return text.replace("\0", "")
