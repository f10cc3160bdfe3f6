"""Fifty storms over 100,000 devices and 30,000 cells: a minute's step against fifty ordinary alerts."""

import asyncio
import logging
from collections.abc import Awaitable
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import sqlalchemy as sa

from benchmarks.bench_hub import free_port
from benchmarks.figure import Figure
from broker.cap.model import Alert, Status
from broker.clock import Clock
from broker.hub import run as run_loop
from broker.issuing.service import Issuing
from broker.logs import configure_logging
from broker.motion.orders import Start, Text
from broker.motion.record import recall
from broker.motion.service import Motions
from broker.relay.relay import Relay
from broker.roster.load import import_roster
from broker.settings import settings_from
from broker.store.engine.database import Database
from broker.store.relay.states import OPEN, State, in_state
from broker.store.tables.relay import delivery
from field.simulators.bsc import SimulatedBsc

STORMS, DEVICES, CELLS, ROUNDS = 50, 100_000, 30_000, 3
SOUTH_WEST, NORTH_EAST = (30.0, -92.0), (34.0, -87.0)  # about 210,000 square kilometres


class _Skipping(Clock):
    """It stands still, so that a step is due only when the benchmark says."""

    time = datetime.now(UTC)

    def now(self) -> datetime:
        return self.time


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    with TemporaryDirectory(prefix=".bench-", dir=Path(__file__).parent) as folder:
        return run_loop(_measure(Path(folder)))


async def _measure(folder: Path) -> list[Figure]:
    _write_places(folder)
    clock = _Skipping()
    bsc = SimulatedBsc([(1 + n // 1000, n % 1000) for n in range(CELLS)], now=clock.now)
    await bsc.start()
    cells = {"adapter": "cbsp", "host": "127.0.0.1", "port": bsc.port, "cells": "cells.csv", "timeout": "2m"}
    own = {"sender": "hub@example.org", "listen": f"127.0.0.1:{free_port()}"}
    channels = {"terminals": {"adapter": "web"}, "cells": cells}
    settings = settings_from({"hub": own, "escalation": {"after": "1h"}, "channels": channels}, folder)
    try:
        with closing(Database(settings.hub.database_url)) as database:
            import_roster(database, settings, folder / "roster.csv", actor="bench")
            # Only cell broadcast sends: the devices' deliveries are planned, which is what is compared.
            relay = Relay(settings, database, clock)
            del relay.dispatchers["terminals"]
            async with relay.running():
                return await _compare(relay, clock)
    finally:
        await bsc.stop()


async def _compare(relay: Relay, clock: _Skipping) -> list[Figure]:
    issuing = Issuing(relay)
    motions, like = Motions(relay, issuing), []
    for n in range(STORMS):
        order = Start(
            status=Status.ACTUAL,
            texts={"en": Text(event="Tornado", instruction="Take shelter.")},
            positions=((30.2 + 0.4 * (n // 5), -91.8 + n % 5),),
            heading=90,
            speed_kmh=65,
        )
        tracking = (await motions.start(order, "bench")).tracking
        like.append((await relay.database.read(recall, tracking)).worded)

    async def issue(alerts: list[Alert], name: str) -> None:
        for n, alert in enumerate(alerts):
            ordinary = replace(alert, identifier=f"{name}-{n}", codes=(), incidents=())
            await relay.submit(await asyncio.to_thread(issuing.author.write, ordinary), "bench")

    async def timed(work: Awaitable[None]) -> tuple[float, float]:
        """Until it is planned and on disk, and until cell broadcast has carried it out too."""
        await _on_the_cells(relay)
        began = perf_counter()
        await work
        planned = perf_counter() - began
        await _on_the_cells(relay)
        return planned, perf_counter() - began

    steps, alerts = [], []
    beside: list[float] = []
    for turn in range(ROUNDS):
        clock.time += timedelta(minutes=1)
        steps.append(await timed(motions.stepper.step_due()))
        alerts.append(await timed(issue(like, f"ordinary-{turn}")))
    clock.time += timedelta(minutes=1)
    stepping = asyncio.create_task(motions.stepper.step_due())
    while not stepping.done():
        began = perf_counter()
        await issue(like[:1], f"beside-{len(beside)}")
        beside.append(perf_counter() - began)
    await stepping
    (step, step_aired), (ordinary, ordinary_aired) = np.median(steps, axis=0), np.median(alerts, axis=0)
    planned, aired = np.median(np.divide(steps, alerts), axis=0).tolist()
    wait = median(beside)
    return [
        Figure(
            "a minute's step of 50 storms, to 50 ordinary alerts",
            planned,
            1.0,
            True,
            f"{step:.2f} s against {ordinary:.2f} s until signed, planned and on disk",
        ),
        Figure(
            "the same, until on the cells",
            aired,
            1.0,
            True,
            f"{step_aired:.2f} s against {ordinary_aired:.2f} s",
        ),
        Figure(
            "a new alert during that step, to the whole step",
            float(wait / step_aired),
            0.1,
            True,
            f"{wait * 1000:.0f} ms to disk (slowest of {len(beside)}: {max(beside) * 1000:.0f} ms)",
        ),
    ]


async def _on_the_cells(relay: Relay) -> None:
    def any_in(state: State) -> sa.Exists:
        return sa.exists().where(in_state(delivery, state), delivery.c.channel == "cells")

    any_open = sa.select(sa.or_(*map(any_in, OPEN)))
    while await relay.database.read(lambda connection: connection.scalar(any_open)):
        await asyncio.sleep(0.025)


def _write_places(folder: Path) -> None:
    """Each device is a community of its own: the costliest shape of roster."""
    random = np.random.default_rng(1)
    devices, cells = (random.uniform(SOUTH_WEST, NORTH_EAST, (n, 2)).tolist() for n in (DEVICES, CELLS))
    rows = (f"Village {n},{north:.4f},{east:.4f},terminals,t{n}\n" for n, (north, east) in enumerate(devices))
    (folder / "roster.csv").write_text("community,latitude,longitude,channel,address\n" + "".join(rows))
    rows = (
        f"{n},{1 + n // 1000},{n % 1000},{north:.5f},{east:.5f}\n" for n, (north, east) in enumerate(cells)
    )
    (folder / "cells.csv").write_text("cell_id,lac,ci,latitude,longitude\n" + "".join(rows))
