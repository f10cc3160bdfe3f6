"""Hubs in processes of their own, as `tocsin serve`, for benchmarks of memory and of several nodes."""

import asyncio
import re
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass
from pathlib import Path

import aiohttp

from benchmarks.bench_hub import free_port
from broker.relay.messages.links import local_token
from broker.settings import load_settings
from broker.store.engine.database import Database
from broker.store.key_values import hub_key


@dataclass(frozen=True)
class Node:
    url: str
    token: str
    pid: int

    async def post(self, cap: bytes) -> None:
        headers = {"Authorization": f"Bearer {self.token}"}
        async with aiohttp.request(
            "POST", f"{self.url}/api/v1/alerts", data=cap, headers=headers, raise_for_status=True
        ):
            pass

    def megabytes(self, field: str = "VmRSS") -> float:
        """`VmHWM` is the peak. Linux only."""
        found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())
        return int(found[1]) / 1000 if found else 0.0


@asynccontextmanager
async def served(folder: Path, database_url: str, more_settings: str) -> AsyncIterator[Node]:
    port = free_port()
    file = folder / f"{port}.toml"
    file.write_text(
        f'[hub]\nsender = "hub@example.org"\nlisten = "127.0.0.1:{port}"\ndatabase = "{database_url}"\n'
        f'[escalation]\nafter = "1h"\n{more_settings}'
    )
    with (
        closing(Database(load_settings(file).hub.database_url)) as database,
        database.writing() as connection,
    ):
        token = local_token(hub_key(connection))
    with (folder / f"{port}.log").open("wb") as log:
        command = Path(sys.executable).with_name("tocsin")
        process = await asyncio.create_subprocess_exec(command, "--config", file, "serve", stderr=log)
    try:
        url = f"http://127.0.0.1:{port}"
        while not await _ready(url):
            if process.returncode is not None:
                raise RuntimeError((folder / f"{port}.log").read_text())
            await asyncio.sleep(0.1)
        yield Node(url, token, process.pid)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def _ready(url: str) -> bool:
    with suppress(aiohttp.ClientError):
        async with aiohttp.request("GET", f"{url}/healthz") as response:
            return bool((await response.json())["status"] == "ok")
    return False
