"""Times a fan-out through the whole relay and through a library's bare loop, in turns."""

import asyncio
import sys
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
ROUNDS = 15
_POLL_SECONDS = 0.004
_USUAL_SWITCH_SECONDS = 0.005

Bare = Callable[[Sequence[str], Message], Awaitable[None]]


async def send_to_all(addresses: Sequence[str], send: Callable[[str], Awaitable[object]]) -> None:
    """With as many in flight as the relay has."""
    waiting = iter(addresses)

    async def work() -> None:
        for address in waiting:
            await send(address)

    await asyncio.gather(*(work() for _ in range(CONCURRENCY)))


async def _last_message(relay: Relay, address: str) -> Message:
    route = relay.dispatchers["bench"].route
    if route is None:
        raise RuntimeError("the channel went down")
    return (await route.adapter.context.live(address))[-1].message


async def _time_relay(relay: Relay, devices: int) -> float:
    """The database is asked only at the end, since asking it all along would slow what is being timed."""
    cap, attempts = new_alert(), relay.dispatchers["bench"].lookahead
    enough = attempts.ended + devices
    began = perf_counter()
    await post(relay, cap)
    while attempts.ended < enough:
        await asyncio.sleep(_POLL_SECONDS)
    await all_recorded(relay.database, _POLL_SECONDS)
    return perf_counter() - began


async def _time_bare(bare: Bare, addresses: Sequence[str], message: Message) -> float:
    """With Python's usual switch interval, since the hub's would slow a library that has threads."""
    hubs = sys.getswitchinterval()
    sys.setswitchinterval(_USUAL_SWITCH_SECONDS)
    try:
        began = perf_counter()
        await bare(addresses, message)
        return perf_counter() - began
    finally:
        sys.setswitchinterval(hubs)


async def compare(
    name: str,
    channel: Mapping[str, Any],
    addresses: Sequence[str],
    bare: Bare,
    target: float,
    rounds: int = ROUNDS,
) -> tuple[Figure, float]:
    """The figure, and the relay's rate. `bare` is given the message that the relay has just sent."""
    theirs, ours = [], []
    async with bench_hub({**channel, "concurrency": CONCURRENCY}, addresses) as relay:
        for _ in range(rounds):
            ours.append(await _time_relay(relay, len(addresses)))
            message = await _last_message(relay, addresses[0])
            theirs.append(await _time_bare(bare, addresses, message))
        check_succeeded(relay.database, len(addresses) * rounds)
    rate, bare_rate = (len(addresses) / median(times) for times in (ours, theirs))
    ratio = median(b / o for b, o in zip(theirs, ours, strict=True))
    detail = f"{rate:,.0f} a second from POST to last commit; bare {bare_rate:,.0f}"
    return Figure(name, ratio, target, False, detail), rate
