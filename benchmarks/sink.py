"""An HTTP server in a process of its own that takes any POST, as cheaply as aiohttp can."""

import asyncio
import multiprocessing
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvloop
from aiohttp import web


async def _serve(listener: socket.socket) -> None:
    async def take(request: web.BaseRequest) -> web.Response:
        await request.read()
        return web.Response(status=204)

    await asyncio.get_running_loop().create_server(
        web.Server(take, access_log=None), sock=listener, backlog=1024
    )
    await asyncio.Event().wait()


def _main(listener: socket.socket) -> None:
    uvloop.run(_serve(listener))


@contextmanager
def http_sink() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0), backlog=1024) as listener:
        process = multiprocessing.get_context("spawn").Process(target=_main, args=(listener,), daemon=True)
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.terminate()
            process.join()
