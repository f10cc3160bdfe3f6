"""An alert while the hub reports on a drill of 100,000 devices, against the same alert on an idle hub."""

import asyncio
import logging
from dataclasses import replace
from statistics import median
from time import perf_counter

import aiohttp

from benchmarks.bench_hub import all_recorded, bench_hub, check_succeeded, new_alert, post
from benchmarks.figure import Figure
from benchmarks.sink import http_sink
from broker import hub
from broker.cap.write import write_alert
from broker.logs import configure_logging
from broker.relay.messages.links import local_token
from broker.relay.originals import stored_alert
from broker.relay.relay import Relay

DEVICES = 100_000
WARNED = 500
ROUNDS = 3
IDLE_ALERTS = 8  # before each report
_PAUSE_SECONDS = 0.5


async def _warn(relay: Relay) -> float:
    """From the POST of a real alert to its last commit."""
    alert = stored_alert(new_alert())
    named = tuple(f"Village {n}" for n in range(WARNED))
    infos = tuple(replace(info, areas=()) for info in alert.infos)
    cap = write_alert(replace(alert, addresses=named, infos=infos))
    await asyncio.sleep(_PAUSE_SECONDS)
    began = perf_counter()
    await post(relay, cap)
    await all_recorded(relay.database)
    return perf_counter() - began


async def _report(relay: Relay, alert_id: str) -> float:
    began = perf_counter()
    async with aiohttp.request(
        "GET",
        f"{relay.settings.hub.public_url}/api/v1/alerts/{alert_id}/report?hazard_duration=90m",
        headers={"Authorization": f"Bearer {local_token(relay.hub_key)}"},
        raise_for_status=True,
    ) as response:
        async for _ in response.content.iter_any():
            pass
    return perf_counter() - began


async def _measure(sink: str) -> list[Figure]:
    idle, beside, reports = [], [], []
    async with bench_hub({"adapter": "webhook"}, [f"{sink}/{n}" for n in range(DEVICES)]) as relay:
        drill = await relay.submit(new_alert().replace(b"Actual", b"Exercise"), "bench")
        if drill.id is None:
            raise RuntimeError("the drill was refused")
        await all_recorded(relay.database)
        await _warn(relay)
        for _ in range(ROUNDS):
            idle += [await _warn(relay) for _ in range(IDLE_ALERTS)]
            report = asyncio.create_task(_report(relay, drill.id))
            while not report.done():
                beside.append(await _warn(relay))
            reports.append(report.result())
        check_succeeded(relay.database, DEVICES + WARNED * (1 + len(idle) + len(beside)))
    detail = (
        f"{WARNED} devices warned in {median(beside) * 1000:.0f} ms (slowest of {len(beside)}: "
        f"{max(beside) * 1000:.0f}); idle {median(idle) * 1000:.0f} ms (slowest of {len(idle)}: "
        f"{max(idle) * 1000:.0f}); a report took {median(reports):.0f} s"
    )
    name = f"An alert's time during a report on {DEVICES:,} devices, against none"
    return [Figure(name, median(beside) / median(idle), 1.25, True, detail)]


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    with http_sink() as sink:
        return hub.run(_measure(sink))
