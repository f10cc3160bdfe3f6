"""Times a fan-out through the whole relay and through a library's bare loop, in turns."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from statistics import median
from time import perf_counter
from typing import Any

from benchmarks.bench_hub import all_recorded, bench_hub, check_succeeded, new_alert, post
from benchmarks.figure import Figure
from broker.channel import Message
from broker.relay.relay import Relay

DEVICES = 10_000
CONCURRENCY = 64
ROUNDS = 5

Bare = Callable[[Sequence[str], Message], Awaitable[None]]


async def send_to_all(addresses: Sequence[str], send: Callable[[str], Awaitable[object]]) -> None:
    """With as many in flight as the relay has."""
    waiting = iter(addresses)

    async def work() -> None:
        for address in waiting:
            await send(address)

    await asyncio.gather(*(work() for _ in range(CONCURRENCY)))


async def _last_message(relay: Relay, address: str) -> Message:
    route = relay.lanes["bench"].route
    if route is None:
        raise RuntimeError("the channel went down")
    return (await route.adapter.context.live(address))[-1].message


async def compare(
    name: str, channel: Mapping[str, Any], addresses: Sequence[str], bare: Bare, rounds: int = ROUNDS
) -> tuple[Figure, float]:
    """The figure, and the relay's rate. `bare` is given the message that the relay has just sent."""
    theirs, ours = [], []
    async with bench_hub({**channel, "concurrency": CONCURRENCY}, addresses) as relay:
        for _ in range(rounds):
            cap = new_alert()
            began = perf_counter()
            await post(relay, cap)
            await all_recorded(relay.database)
            ours.append(perf_counter() - began)
            message = await _last_message(relay, addresses[0])
            began = perf_counter()
            await bare(addresses, message)
            theirs.append(perf_counter() - began)
        check_succeeded(relay.database, len(addresses) * rounds)
    rate, bare_rate = (len(addresses) / median(times) for times in (ours, theirs))
    ratio = median(b / o for b, o in zip(theirs, ours, strict=True))
    detail = f"{rate:,.0f} a second from POST to last commit; bare {bare_rate:,.0f}"
    return Figure(name, ratio, 0.7, False, detail), rate
