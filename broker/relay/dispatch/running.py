"""Starts and stops the lanes, each on every node or, where it must be, on one."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import structlog

from broker.relay.dispatch.dispatcher import Lane
from broker.relay.services import Services
from broker.relay.supervisor import Supervisor
from broker.store.engine.database import first_line, is_outage

log = structlog.get_logger()

_LOOK_SECONDS = 5.0  # a node with no live route on two looks running lets another try
_STAND_ASIDE_SECONDS = 2.0


@asynccontextmanager
async def running_lanes(services: Services, lanes: Sequence[Lane], grace: float) -> AsyncIterator[None]:
    nodes = services.database.nodes
    tasks, leading = Supervisor(services.clock), Supervisor(services.clock)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(leading.stop)
        for lane in lanes:
            name, single = lane.channel.name, lane.channel.abilities.single and not nodes.alone
            for route in () if single else lane.routes:
                await stack.enter_async_context(route.running())
            # A rate holds across nodes because only one of them sends.
            if single or (lane.channel.settings.rate and not nodes.alone):
                leading.spawn(name, partial(_lead_forever, services, lane, single))
            else:
                lane.dispatching = True
        try:
            for lane in lanes:
                tasks.spawn(f"exchange {lane.channel.name}", lane.exchange_forever)
                tasks.spawn(f"start {lane.channel.name}", lane.start_forever)
            yield
        finally:
            await tasks.stop()
            await asyncio.gather(*(_finish(lane, grace) for lane in lanes))


async def _lead_forever(services: Services, lane: Lane, single: bool) -> None:
    async def dispatch() -> None:
        async with AsyncExitStack() as stack:
            # The adapter stops before outcomes are stored, which a node that is cut off cannot do.
            stack.push_async_callback(_finish, lane, 0)
            for route in lane.routes if single else ():
                await stack.enter_async_context(route.running())
            stack.push_async_callback(lane.halt, 0)
            lane.dispatching = True
            lane.wake()
            was_alive = True
            while True:
                await services.clock.wait(_LOOK_SECONDS)
                if not (was_alive or lane.route):
                    return
                was_alive = lane.route is not None

    while True:
        await services.database.nodes.lead(f"channel {lane.channel.name}", dispatch)
        await services.clock.wait(_STAND_ASIDE_SECONDS)


async def _finish(lane: Lane, grace: float) -> None:
    try:
        await lane.finish(grace)
    except Exception as error:
        if not is_outage(error):
            raise
        log.error("outcomes could not be stored, so some deliveries may be repeated", cause=first_line(error))
