"""6,000 alerts in a row over 30,000 cells: whether the last are slower, or the hub larger, than the first."""

import asyncio
import random
from datetime import timedelta
from statistics import median
from time import perf_counter

from benchmarks.bench_hub import new_alert, scratch_folder
from benchmarks.figure import Figure
from benchmarks.served import served
from broker import hub
from field.simulators.bsc import SimulatedBsc

ALERTS = 6000
ROWS, COLUMNS, SPACING = 200, 150, 0.02  # cells, and degrees between them
LIFE = timedelta(seconds=10)  # so that a few hundred are live at once, as each would otherwise fill its cells
_STRETCH = ALERTS // 6
_ALLOWED = 1.15  # what two stretches of one run differ by with no drift at all


async def _measure() -> list[Figure]:
    chance = random.Random(1)
    on_air = asyncio.Event()
    cells = [(row + 1, column + 1) for row in range(ROWS) for column in range(COLUMNS)]
    controller = SimulatedBsc(cells, on_show=lambda cell, shown: on_air.set())
    await controller.start()
    times, sizes = [], []
    with scratch_folder() as folder:
        rows = (
            f"{lac}-{ci},{5 + lac * SPACING:.2f},{79 + ci * SPACING:.2f},{lac},{ci}\n" for lac, ci in cells
        )
        (folder / "cells.csv").write_text("cell_id,latitude,longitude,lac,ci\n" + "".join(rows))
        channel = f'adapter = "cbsp"\nhost = "127.0.0.1"\nport = {controller.port}\ncells = "cells.csv"'
        async with served(folder, "sqlite:///hub.db", f"[channels.cells]\n{channel}") as node:
            for _ in range(ALERTS):
                south, west = chance.uniform(5.1, 8.8), chance.uniform(79.1, 81.8)
                corners = ((0, 0), (0.1, 0), (0.1, 0.1), (0, 0.1), (0, 0))
                polygon = " ".join(f"{south + up:.4f},{west + along:.4f}" for up, along in corners)
                cap = new_alert(polygon, life=LIFE, languages=1)
                on_air.clear()
                began = perf_counter()
                await node.post(cap)
                await asyncio.wait_for(on_air.wait(), 60)
                times.append(perf_counter() - began)
                sizes.append(node.megabytes())
    await controller.stop()

    def compare(name: str, series: list[float], unit: str) -> Figure:
        """The first stretch is left out, since the live alerts are still building up in it."""
        early, late = median(series[_STRETCH : 2 * _STRETCH]), median(series[-_STRETCH:])
        detail = f"{late:.0f} {unit} against {early:.0f} {unit}"
        return Figure(
            f"{name} in the last thousand alerts, against the second", late / early, _ALLOWED, True, detail
        )

    return [compare("Time from POST to air", [t * 1000 for t in times], "ms"), compare("Memory", sizes, "MB")]


def run() -> list[Figure]:
    return hub.run(_measure())
