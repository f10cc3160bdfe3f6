"""A real hub with full durability and a roster of any size, for the benchmarks to time."""

import asyncio
import itertools
import socket
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import aiohttp
import sqlalchemy as sa

from broker.cap.write import format_time
from broker.clock import Clock
from broker.hub import running_hub
from broker.relay.links import local_token
from broker.relay.relay import Relay
from broker.roster.load import import_roster
from broker.settings import settings_from
from broker.shipped import shipped
from broker.store.states import OPEN, State, in_state
from broker.store.tables import delivery

_numbers = itertools.count(1)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def new_alert() -> bytes:
    """The example drill, made real, under a new identifier."""
    cap = shipped("config/drill.xml").read_text(encoding="utf-8").replace("Exercise", "Actual")
    cap = cap.replace("{now}", format_time(datetime.now(UTC).replace(microsecond=0)))
    return cap.replace("tsunami-drill-1", f"bench-{next(_numbers)}").encode()


@asynccontextmanager
async def bench_hub(channel: Mapping[str, Any], addresses: Sequence[str]) -> AsyncIterator[Relay]:
    """Each address is a community of its own, inside the alert's area: the costliest shape of roster."""
    # Beside the checkout's own files rather than in /tmp, which may be memory and make a sync free.
    with TemporaryDirectory(prefix=".bench-", dir=Path(__file__).parent) as name:
        folder = Path(name)
        own = {"sender": "hub@example.org", "listen": f"127.0.0.1:{free_port()}", "country": "LK"}
        table = {"hub": own, "escalation": {"after": "1h"}, "channels": {"bench": channel}}
        settings = settings_from(table, folder)
        with (folder / "roster.csv").open("w") as roster:
            roster.write("community,latitude,longitude,channel,address,language\n")
            for n, address in enumerate(addresses):
                roster.write(
                    f"Village {n},{6 + n % 1000 / 500:.4f},{81.6 + n // 1000 / 2500:.4f},bench,{address},en\n"
                )
        async with running_hub(settings, Clock()) as hub:
            relay = hub.relay
            await asyncio.to_thread(
                import_roster, relay.database, settings, folder / "roster.csv", actor="bench"
            )
            while relay.lanes["bench"].route is None:
                await asyncio.sleep(0.01)
            yield relay


async def post(relay: Relay, cap: bytes) -> None:
    url = f"{relay.settings.hub.public_url}/api/v1/alerts"
    headers = {"Authorization": f"Bearer {local_token(relay.hub_key)}"}
    async with aiohttp.request("POST", url, data=cap, headers=headers, raise_for_status=True):
        pass


async def all_recorded(relay: Relay) -> None:
    """Until the outcome of every delivery is on disk."""

    queued, sending = (sa.exists().where(in_state(delivery, state)) for state in OPEN)
    any_open = sa.select(queued | sending)
    while await relay.database.read(lambda connection: connection.scalar(any_open)):
        await asyncio.sleep(0.025)


def count_succeeded(relay: Relay) -> int:
    with relay.database.reading() as connection:
        succeeded = in_state(delivery, State.SENT, State.DELIVERED)
        return connection.scalar(sa.select(sa.func.count()).select_from(delivery).where(succeeded)) or 0
