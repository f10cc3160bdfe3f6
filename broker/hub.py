"""The one place that wires a hub together: database, relay and HTTP server."""

import asyncio
import gc
import os
import signal
import sys
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from typing import Any, TypeVar

import uvloop
from aiohttp import web

from broker.clock import Clock
from broker.drills.evaluation import Evaluation
from broker.drills.service import Drills
from broker.errors import InputError
from broker.issuing.service import Issuing
from broker.motion.service import Motions
from broker.relay.relay import Relay
from broker.settings import Settings
from broker.sources.service import Sources
from broker.store.engine.database import Database
from broker.store.engine.nodes import place_as_hub
from broker.upkeep.move import refuse_if_moved
from broker.upkeep.retention import Retention
from broker.web.app import make_app
from broker.web.services import Services

T = TypeVar("T")

_REQUEST_GRACE_SECONDS = 2.0


@dataclass(frozen=True)
class Hub(Services):
    app: web.Application


@asynccontextmanager
async def running_hub(settings: Settings, clock: Clock) -> AsyncIterator[Hub]:
    with closing(Database(settings.hub.database_url)) as database, place_as_hub(database.engine):
        await database.read(refuse_if_moved)
        relay = Relay(settings, database, clock)
        issuing = Issuing(relay)
        drills, evaluation = Drills(relay, issuing.author), Evaluation(settings, database, clock)
        sources, motions = Sources(relay, issuing), Motions(relay, issuing)
        services = Services(relay, issuing, drills, evaluation, sources, motions)
        # No access log: the paths of private links are secrets.
        runner = web.AppRunner(make_app(services), access_log=None, shutdown_timeout=_REQUEST_GRACE_SECONDS)
        await runner.setup()
        try:
            async with relay.running():
                relay.run_once("approved drafts", issuing.send_approved)
                relay.run_once("retention", Retention(settings, database, clock).run)
                drills.start()
                sources.start()
                motions.start_stepping()
                await _listen(runner, settings)
                yield Hub(**vars(services), app=runner.app)
        finally:
            await runner.cleanup()


async def _listen(runner: web.AppRunner, settings: Settings) -> None:
    try:
        await web.TCPSite(runner, *settings.hub.host_and_port, backlog=1024).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"hub.listen: cannot listen on {settings.hub.listen}: {cause}") from None


def stop_signal() -> asyncio.Event:
    """An event that Ctrl-C or a service manager's SIGTERM sets."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def run(main: Coroutine[Any, Any, T]) -> T:
    # A fan-out makes many short-lived objects, which the default threshold would scan again and again.
    gc.freeze()
    gc.set_threshold(20_000)
    # The database's thread waits for the interpreter several times a statement, by default up to 5 ms each.
    sys.setswitchinterval(0.0005)
    return uvloop.run(main)
