"""Durable fan-out to webhooks, against a bare aiohttp loop with no database, to the same sink."""

import logging
from collections.abc import Sequence
from time import perf_counter

import aiohttp
import apprise

from benchmarks.bench_hub import new_alert
from benchmarks.fan_out import compare, send_to_all
from benchmarks.figure import Figure
from benchmarks.sink import http_sink
from broker import hub
from broker.channel import Message
from broker.logs import configure_logging

DEVICES = 100_000
_TARGET = 0.45
_APPRISE_TARGET = 6
_APPRISE_SAMPLE = 3000


async def _bare(urls: Sequence[str], message: Message) -> None:
    async with aiohttp.ClientSession(raise_for_status=True) as session:

        async def send(url: str) -> None:
            async with session.post(url, data=message.cap, headers={"Content-Type": "application/cap+xml"}):
                pass

        await send_to_all(urls, send)


async def _apprise_rate(sink: str) -> float:
    """On a sample, since all of them would take minutes."""
    notifier = apprise.Apprise([f"{sink.replace('http:', 'json:')}/{n}" for n in range(_APPRISE_SAMPLE)])
    began = perf_counter()
    if not await notifier.async_notify(body=new_alert().decode()):
        raise RuntimeError("Apprise failed to send")
    return _APPRISE_SAMPLE / (perf_counter() - began)


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    name = f"Fan-out to {DEVICES:,} webhooks, against"
    with http_sink() as sink:
        urls = [f"{sink}/{n}" for n in range(DEVICES)]
        figure, rate = hub.run(
            compare(f"{name} bare aiohttp", {"adapter": "webhook"}, urls, _bare, _TARGET, rounds=3)
        )
        theirs = hub.run(_apprise_rate(sink))
    detail = f"Apprise sent {_APPRISE_SAMPLE:,} at {theirs:,.0f} a second"
    return [figure, Figure(f"{name} Apprise", rate / theirs, _APPRISE_TARGET, False, detail)]
