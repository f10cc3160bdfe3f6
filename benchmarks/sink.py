"""Servers, each in a process of its own, that take whatever is sent as cheaply as they can."""

import asyncio
import itertools
import multiprocessing
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

import uvloop
from aiohttp import web

from adapters.smpp.pdu import RESPONSE, Command, frame, take_pdus

Serve = Callable[[socket.socket], Awaitable[None]]


async def _serve_http(seconds: float, listener: socket.socket) -> None:
    async def take(request: web.BaseRequest) -> web.Response:
        await request.read()
        if seconds:
            await asyncio.sleep(seconds)
        return web.Response(status=204)

    await asyncio.get_running_loop().create_server(
        web.Server(take, access_log=None), sock=listener, backlog=1024
    )


async def _serve_smpp(listener: socket.socket) -> None:
    ids = itertools.count(0xA0000000)
    with_a_name = (Command.BIND_TRANSCEIVER, Command.SUBMIT_SM)

    async def take(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        buffer = bytearray()
        while data := await reader.read(65536):
            buffer += data
            answers = []
            for request in take_pdus(buffer):
                body = b"%X\0" % next(ids) if request.command in with_a_name else b""
                answers.append(frame(request.command | RESPONSE, 0, request.sequence, body))
            writer.write(b"".join(answers))
        writer.close()

    await asyncio.start_server(take, sock=listener)


def _main(serve: Serve, listener: socket.socket) -> None:
    async def for_ever() -> None:
        await serve(listener)
        await asyncio.Event().wait()

    uvloop.run(for_ever())


@contextmanager
def _sink(serve: Serve) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0), backlog=1024) as listener:
        spawning = multiprocessing.get_context("spawn")
        process = spawning.Process(target=_main, args=(serve, listener), daemon=True)
        process.start()
        try:
            yield listener.getsockname()[1]
        finally:
            process.terminate()
            process.join()


@contextmanager
def http_sink(seconds: float = 0) -> Iterator[str]:
    """The URL of a server that takes `seconds` over each request."""
    with _sink(partial(_serve_http, seconds)) as port:
        yield f"http://127.0.0.1:{port}"


def smpp_sink() -> AbstractContextManager[int]:
    """The port of an SMSC that accepts every bind and submit, and sends no receipts."""
    return _sink(_serve_smpp)
