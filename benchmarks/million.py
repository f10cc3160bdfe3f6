"""A million devices: the time for each against that at 100,000, and the hub's peak memory."""

import asyncio
from contextlib import closing
from time import perf_counter

from benchmarks.bench_hub import all_recorded, check_succeeded, enrol, new_alert, scratch_folder
from benchmarks.figure import Figure
from benchmarks.served import served
from benchmarks.sink import http_sink
from broker import hub
from broker.store.engine.database import Database

SMALL, LARGE = 100_000, 1_000_000


async def _fan_out(sink: str, devices: int) -> tuple[float, float]:
    """Seconds a device, and peak megabytes."""
    with scratch_folder() as folder, closing(Database(url := f"sqlite:///{folder}/hub.db")) as database:
        enrol(database, [f"{sink}/{n}" for n in range(devices)])
        async with served(folder, url, '[channels.bench]\nadapter = "webhook"') as node:
            await asyncio.sleep(devices / 200_000)  # while it reads the roster's positions
            began = perf_counter()
            await node.post(new_alert())
            await all_recorded(database)
            seconds = perf_counter() - began
            check_succeeded(database, devices)
            return seconds / devices, node.megabytes("VmHWM")


def run() -> list[Figure]:
    with http_sink() as sink:
        (small, _), (large, peak) = (hub.run(_fan_out(sink, devices)) for devices in (SMALL, LARGE))
    detail = f"{large * 1e6:.0f} µs against {small * 1e6:.0f} µs"
    return [
        Figure(f"Time a device at {LARGE:,}, against {SMALL:,}", large / small, 1.3, True, detail),
        Figure(f"Peak memory at {LARGE:,} devices, in GB", peak / 1000, 1, True, "of the hub's process"),
    ]
