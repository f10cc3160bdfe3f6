"""How soon the first delivery leaves: for a large area against a small one, and behind a backlog."""

import asyncio
import logging
from statistics import median
from time import perf_counter

from benchmarks.bench_hub import all_recorded, bench_hub, new_alert, post
from benchmarks.figure import Figure
from benchmarks.sink import http_sink
from broker import hub
from broker.channel import Delivery, Outcome
from broker.logs import configure_logging
from broker.relay.relay import Relay

FEW, MANY = 100, 100_000
ROUNDS = 3
_PROBES = 7
_CORNER = "5.999,81.5999 6.199,81.5999 6.199,81.6001 5.999,81.6001 5.999,81.5999"  # the first 100 villages


class _Stopwatch:
    """Stands between the relay and its adapter, to see when an alert's first delivery is handed over."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._first: dict[str, float] = {}
        adapter = relay.dispatchers["bench"].routes[0].adapter
        send = adapter.send

        async def timed(delivery: Delivery) -> Outcome:
            self._first.setdefault(delivery.message.alert.identifier, perf_counter())
            return await send(delivery)

        adapter.send = timed  # type: ignore[method-assign]

    async def seconds(self, cap: bytes) -> float:
        known = len(self._first)
        began = perf_counter()
        await post(self._relay, cap)
        while len(self._first) == known:
            await asyncio.sleep(0.005)
        return max(self._first.values()) - began


async def _idle(watch: _Stopwatch, relay: Relay, rounds: int, polygon: str | None = None) -> float:
    times = []
    for _ in range(rounds):
        times.append(await watch.seconds(new_alert(polygon)))
        await all_recorded(relay.database)
    return median(times)


async def _measure(sink: str) -> list[Figure]:
    channel = {"adapter": "webhook"}
    async with bench_hub(channel, [f"{sink}/{n}" for n in range(FEW)]) as relay:
        few = await _idle(_Stopwatch(relay), relay, _PROBES)
    async with bench_hub(channel, [f"{sink}/{n}" for n in range(MANY)]) as relay:
        watch = _Stopwatch(relay)
        idle = await _idle(watch, relay, _PROBES, _CORNER)
        many = await _idle(watch, relay, ROUNDS)
        await watch.seconds(new_alert(severity="Minor"))
        times = []
        for _ in range(_PROBES):
            times.append(await watch.seconds(new_alert(_CORNER)))
            await asyncio.sleep(0.1)
        behind = median(times)
    return [
        Figure(f"First send to {MANY:,} devices, against {FEW}", many / few, 5, True, _both(many, few)),
        Figure(f"First send behind {MANY:,}, against idle", behind / idle, 3, True, _both(behind, idle)),
    ]


def _both(slow: float, quick: float) -> str:
    return f"{slow * 1000:.0f} ms from the POST, against {quick * 1000:.0f} ms"


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    with http_sink() as sink:
        return hub.run(_measure(sink))
