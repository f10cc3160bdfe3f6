"""Durable fan-out to webhooks, against a bare aiohttp loop with no database, to the same sink."""

import logging
from collections.abc import Sequence

import aiohttp

from benchmarks.fan_out import DEVICES, compare, send_to_all
from benchmarks.figure import Figure
from benchmarks.sink import http_sink
from broker import hub
from broker.channel import Message
from broker.logs import configure_logging


async def _bare(urls: Sequence[str], message: Message) -> None:
    async with aiohttp.ClientSession(raise_for_status=True) as session:

        async def send(url: str) -> None:
            async with session.post(url, data=message.cap, headers={"Content-Type": "application/cap+xml"}):
                pass

        await send_to_all(urls, send)


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    name = f"Fan-out to {DEVICES:,} webhooks, against bare aiohttp"
    with http_sink() as sink:
        urls = [f"{sink}/{n}" for n in range(DEVICES)]
        return [hub.run(compare(name, {"adapter": "webhook"}, urls, _bare))]
