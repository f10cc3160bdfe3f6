"""Three nodes on PostgreSQL against one, with a slow gateway and no rate limit."""

import asyncio
from contextlib import AsyncExitStack, closing
from time import perf_counter

from benchmarks.bench_hub import all_recorded, check_succeeded, enrol, new_alert, scratch_folder
from benchmarks.figure import Figure
from benchmarks.postgres import postgres
from benchmarks.served import served
from benchmarks.sink import http_sink
from broker import hub
from broker.store.engine.database import Database

DEVICES = 4000
GATEWAY_SECONDS = 0.25


async def _measure(sink: str, url: str) -> Figure:
    seconds = {}
    with scratch_folder() as folder, closing(Database(url)) as database:
        enrol(database, [f"{sink}/{n}" for n in range(DEVICES)])
        async with AsyncExitStack() as stack:
            for nodes in (1, 2, 3):
                node = await stack.enter_async_context(
                    served(folder, url, '[channels.bench]\nadapter = "webhook"')
                )
                if nodes != 2:
                    await asyncio.sleep(1)
                    began = perf_counter()
                    await node.post(new_alert())
                    await all_recorded(database)
                    seconds[nodes] = perf_counter() - began
        check_succeeded(database, 2 * DEVICES)
    detail = (
        f"{DEVICES:,} webhooks of {GATEWAY_SECONDS} s each took {seconds[3]:.1f} s against {seconds[1]:.1f} s"
    )
    return Figure("Three nodes, against one", seconds[1] / seconds[3], 2.5, False, detail)


def run() -> list[Figure]:
    with http_sink(GATEWAY_SECONDS) as sink, postgres() as url:
        return [hub.run(_measure(sink, url))]
