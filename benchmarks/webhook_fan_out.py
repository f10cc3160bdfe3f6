"""Durable fan-out to webhooks, against a bare aiohttp loop with no database, to the same sink."""

import asyncio
import logging
from collections.abc import Sequence
from statistics import median
from time import perf_counter

import aiohttp

from benchmarks.bench_hub import all_recorded, bench_hub, count_succeeded, new_alert, post
from benchmarks.figure import Figure
from benchmarks.sink import http_sink
from broker import hub
from broker.logs import configure_logging

DEVICES = 10_000
CONCURRENCY = 64
ROUNDS = 5


async def _bare(urls: Sequence[str], cap: bytes) -> None:
    waiting = iter(urls)
    async with aiohttp.ClientSession(raise_for_status=True) as session:

        async def work() -> None:
            for url in waiting:
                async with session.post(url, data=cap, headers={"Content-Type": "application/cap+xml"}):
                    pass

        await asyncio.gather(*(work() for _ in range(CONCURRENCY)))


async def _measure(sink: str) -> Figure:
    urls = [f"{sink}/{n}" for n in range(DEVICES)]
    await _bare(urls[:500], new_alert())
    bare, ours = [], []
    async with bench_hub({"adapter": "webhook", "concurrency": CONCURRENCY}, urls) as relay:
        for _ in range(ROUNDS):
            cap = new_alert()
            began = perf_counter()
            await _bare(urls, cap)
            between = perf_counter()
            await post(relay, cap)
            await all_recorded(relay)
            bare.append(between - began)
            ours.append(perf_counter() - between)
        if (done := count_succeeded(relay)) != DEVICES * ROUNDS:
            raise RuntimeError(f"only {done} of {DEVICES * ROUNDS} deliveries succeeded")
    detail = (
        f"{DEVICES / median(ours):,.0f} a second from POST to last commit; bare {DEVICES / median(bare):,.0f}"
    )
    ratio = median(b / o for b, o in zip(bare, ours, strict=True))
    return Figure(f"Fan-out to {DEVICES:,} webhooks, against bare aiohttp", ratio, 0.5, False, detail)


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    with http_sink() as sink:
        return [hub.run(_measure(sink))]
