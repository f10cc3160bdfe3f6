"""Makes HTTP/1.1 POSTs on kept connections, and reads only the status of each answer.

A general client spends more on one request than the whole of the relay does on its delivery, and keeps
an idle socket for every host in a fan-out. The answers are parsed by llhttp, through httptools.
"""

import asyncio
import re
import ssl
from base64 import b64encode
from functools import cache, lru_cache
from typing import NamedTuple, cast

import httptools
from yarl import URL

_PLAIN_URL = re.compile(r"(https?://[^/?#]+)(/[\w/.~=&?-]*)", re.ASCII)  # needs no escaping
_MOST_IDLE = 256
_IDLE_SECONDS = 4.0  # under the 5 s after which many servers close, so that a request does not meet the close
_DRAIN_SECONDS = 2.0
_LONGEST_HEAD = 65_536


class NotConnected(Exception):
    """Nothing was sent."""


class NoAnswer(Exception):
    """The request may have arrived."""


class Answer(NamedTuple):
    status: int
    retry_after: str


class _Origin(NamedTuple):
    host: str
    port: int
    secure: bool
    headers: str


@lru_cache(maxsize=1024)
def _origin(start: str) -> _Origin:
    url = URL(start)
    headers = f"Host: {url.host_port_subcomponent}\r\n"
    if url.user is not None:
        account = f"{url.user}:{url.password or ''}"
        headers += f"Authorization: Basic {b64encode(account.encode()).decode()}\r\n"
    return _Origin(url.raw_host or "", url.port or 0, url.scheme == "https", headers)


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


class _Connection(asyncio.Protocol):
    def __init__(self, poster: "Poster", origin: _Origin) -> None:
        self.origin = origin
        self.answer: asyncio.Future[Answer] | None = None
        self._poster = poster
        self._parser = httptools.HttpResponseParser(self)
        self._retry_after = ""
        self._head_bytes = 0
        self._busy = False
        self._draining: asyncio.TimerHandle | None = None

    def ask(self, head: bytes, body: bytes) -> asyncio.Future[Answer]:
        self.answer = self._poster.loop.create_future()
        self._retry_after, self._head_bytes, self._busy = "", 0, True
        self.transport.writelines((head, body))
        return self.answer

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.close("the connection was closed")

    def close(self, why: str = "") -> None:
        self._busy = False
        self.transport.abort()
        self._poster.forget(self)
        if self.answer and not self.answer.done():
            self.answer.set_exception(NoAnswer(why))

    def data_received(self, data: bytes) -> None:
        if not (self._busy and self.answer):
            return self.close()
        self._head_bytes += len(data)
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            return self.close("the answer was not HTTP")
        if not self.answer.done() and self._head_bytes > _LONGEST_HEAD:
            self.close("the answer's headers did not end")
        elif self.answer.done() and self._busy and not self._draining:
            self._draining = self._poster.loop.call_later(_DRAIN_SECONDS, self.close)
        return None

    def on_header(self, name: bytes, value: bytes) -> None:
        if name.lower() == b"retry-after":
            self._retry_after = value.decode("latin-1")

    def on_headers_complete(self) -> None:
        status = self._parser.get_status_code()
        if status >= 200 and self.answer and not self.answer.done():
            self.answer.set_result(Answer(status, self._retry_after))

    def on_message_complete(self) -> None:
        if self._parser.get_status_code() < 200:
            return
        if self._draining:
            self._draining.cancel()
            self._draining = None
        # An answer that came before the request had all gone leaves the connection out of step.
        if self._busy and self._parser.should_keep_alive() and not self.transport.get_write_buffer_size():
            self._busy = False
            self._poster.keep(self)
        else:
            self.close()


class Poster:
    def __init__(self, connect_seconds: float) -> None:
        self.loop = asyncio.get_running_loop()
        self._connect_seconds = connect_seconds
        self._idle: dict[_Origin, dict[_Connection, None]] = {}
        self._idle_since: dict[_Connection, float] = {}  # oldest first
        self._sweeper: asyncio.TimerHandle | None = None

    async def post(self, url: str, headers: str, body: bytes) -> Answer:
        """`headers` are whole lines. Raises NotConnected or NoAnswer."""
        if plain := _PLAIN_URL.fullmatch(url):
            origin, path = _origin(plain[1]), plain[2]
        else:
            parsed = URL(url)
            origin, path = _origin(str(parsed.with_path("/"))), parsed.raw_path_qs
        if idle := self._idle.get(origin):
            connection = next(reversed(idle))
            self.forget(connection)
        else:
            connection = await self._connect(origin)
        head = f"POST {path} HTTP/1.1\r\n{origin.headers}{headers}Content-Length: {len(body)}\r\n\r\n"
        answer = connection.ask(head.encode(), body)
        try:
            return await answer
        finally:
            if answer.cancelled():
                connection.close()

    async def _connect(self, origin: _Origin) -> _Connection:
        try:
            async with asyncio.timeout(self._connect_seconds):
                transport, connection = await self.loop.create_connection(
                    lambda: _Connection(self, origin),
                    origin.host,
                    origin.port,
                    ssl=_tls() if origin.secure else None,
                )
        except (OSError, UnicodeError) as error:
            raise NotConnected(type(error).__name__) from None
        if transport.is_closing():
            raise NotConnected("it closed the connection at once")
        return connection

    def keep(self, connection: _Connection) -> None:
        self._idle.setdefault(connection.origin, {})[connection] = None
        self._idle_since[connection] = self.loop.time()
        if len(self._idle_since) > _MOST_IDLE:
            next(iter(self._idle_since)).close()
        if self._sweeper is None:
            self._sweeper = self.loop.call_later(_IDLE_SECONDS / 4, self._sweep)

    def forget(self, connection: _Connection) -> None:
        if self._idle_since.pop(connection, None) is not None:
            same = self._idle[connection.origin]
            del same[connection]
            if not same:
                del self._idle[connection.origin]

    def _sweep(self) -> None:
        for connection, since in list(self._idle_since.items()):
            if since < self.loop.time() - _IDLE_SECONDS * 3 / 4:
                connection.close()
        self._sweeper = self.loop.call_later(_IDLE_SECONDS / 4, self._sweep) if self._idle_since else None

    def close(self) -> None:
        for connection in list(self._idle_since):
            connection.close()
