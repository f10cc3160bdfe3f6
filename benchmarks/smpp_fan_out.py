"""Durable fan-out by SMPP, against a bare smpp34 loop that submits the same parts to the same SMSC."""

import logging
from collections.abc import Sequence
from functools import partial

import smpp34

from adapters import sms
from adapters.smpp.pdu import HAS_HEADER
from benchmarks.fan_out import CONCURRENCY, DEVICES, compare, send_to_all
from benchmarks.figure import Figure
from benchmarks.sink import smpp_sink
from broker import hub
from broker.channel import Message
from broker.logs import configure_logging

_TARGET = 0.4
_MAX_PARTS = 6
_ACCOUNT = {"system_id": "hub", "password": "secret", "source": "1234"}


async def _bare(port: int, numbers: Sequence[str], message: Message) -> None:
    fitted = sms.fit(message.wording, _MAX_PARTS)
    total = len(fitted.parts)
    parts = [
        (sms.concatenation_header(1, total, place) if total > 1 else b"") + octets
        for place, octets in enumerate(fitted.parts, 1)
    ]
    client = smpp34.Client(
        "127.0.0.1", port, _ACCOUNT["system_id"], _ACCOUNT["password"], window_size=CONCURRENCY
    )
    smsc = await client.connect()

    async def send(number: str) -> None:
        for part in parts:
            answer = await smsc.submit_sm(
                number.removeprefix("+"),
                part,
                source_addr=_ACCOUNT["source"],
                esm_class=HAS_HEADER if total > 1 else 0,
                data_coding=fitted.alphabet,
                registered_delivery=1,
            )
            if not answer.is_success:
                raise RuntimeError(f"the SMSC answered {answer.command_status}")

    await send_to_all(numbers, send)
    await client.stop()


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    name = f"Fan-out to {DEVICES:,} phones by SMPP, against bare smpp34"
    numbers = [f"+9477{n + 1_000_000}" for n in range(DEVICES)]
    with smpp_sink() as port:
        link = {"host": "127.0.0.1", "port": port, "window": CONCURRENCY, "max_parts": _MAX_PARTS}
        channel = {"adapter": "smpp"} | link | _ACCOUNT
        return [hub.run(compare(name, channel, numbers, partial(_bare, port), _TARGET))[0]]
