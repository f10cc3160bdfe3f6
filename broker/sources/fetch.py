"""Fetches from a source: over http(s), from its own hosts, within its limits of size and time."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

import aiohttp
from yarl import URL

from broker.errors import InputError
from broker.source_settings import SourceSettings
from broker.sources.clock_check import ServerTime

_MOST_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_HEADERS = {
    "User-Agent": "Tocsin",
    "Accept": "application/cap+xml, application/atom+xml, application/rss+xml, application/xml, */*;q=0.1",
    "Accept-Encoding": "gzip",
}


@dataclass(frozen=True)
class Page:
    body: bytes | None  # None if it has not changed
    url: str  # after redirects
    validators: Mapping[str, str]
    server_time: ServerTime | None = None


def new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(headers=_HEADERS, auto_decompress=False, cookie_jar=aiohttp.DummyCookieJar())


@asynccontextmanager
async def in_time(source: SourceSettings) -> AsyncIterator[None]:
    """Turns whatever goes wrong with a request into an InputError."""
    seconds = source.timeout.total_seconds()
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise InputError(f"no whole answer came within {seconds:g} s") from None
    except aiohttp.ClientResponseError as error:  # its text has the URL, which may hold a key
        raise InputError(f"the answer is not HTTP: {error.message[:100]}") from None
    except (aiohttp.ClientError, OSError, ValueError, zlib.error) as error:
        raise InputError(f"the request failed: {error}") from None


async def fetch(
    session: aiohttp.ClientSession,
    source: SourceSettings,
    link: str,
    limit: int,
    validators: Mapping[str, str] | None = None,
) -> Page:
    """Raises InputError."""
    async with in_time(source):
        url = URL(link)
        for _ in range(_MOST_REDIRECTS + 1):
            _check(source, url)
            async with session.get(url, headers=validators, allow_redirects=False) as response:
                if response.status in _REDIRECTS and "Location" in response.headers:
                    url = url.join(URL(response.headers["Location"]))
                    continue
                server_time = ServerTime.of(response.headers)
                if response.status == 304 and validators:
                    return Page(None, str(url), validators, server_time)
                if response.status != 200:
                    raise InputError(f"the answer was HTTP {response.status}")
                return Page(
                    await _body(response, limit), str(url), _validators(response.headers), server_time
                )
    raise InputError(f"it redirects more than {_MOST_REDIRECTS} times")


def _validators(headers: Mapping[str, str]) -> dict[str, str]:
    # A date has whole seconds, so it would hide a second change within the second of this answer.
    too_fresh = headers.get("Last-Modified") == headers.get("Date")
    return {
        asking: headers[given]
        for given, asking in _VALIDATORS.items()
        if given in headers and headers[given].isascii() and not (too_fresh and given == "Last-Modified")
    }


def _check(source: SourceSettings, url: URL) -> None:
    if url.scheme not in ("http", "https") or not url.raw_host:
        raise InputError("only http and https links are followed")
    own = URL(source.url or "")
    if url.raw_host == own.raw_host and (
        url.port == own.port or (own.is_default_port() and url.port in (80, 443))
    ):
        return
    for host in (urlsplit(f"//{listed}") for listed in source.hosts):
        if host.hostname in (url.host, url.raw_host) and url.port in (
            (host.port,) if host.port else (80, 443)
        ):
            return
    raise InputError(f"{url.host_port_subcomponent} is not the source's own host, nor among its `hosts`")


async def _body(response: aiohttp.ClientResponse, limit: int) -> bytes:
    coding = response.headers.get("Content-Encoding", "identity").lower()
    if coding not in ("identity", "gzip", "x-gzip", "deflate"):
        raise InputError(f'the answer is in the coding "{coding[:20]}", which was not asked for')
    inflater = None if coding == "identity" else zlib.decompressobj(zlib.MAX_WBITS | 32)
    body, taken = bytearray(), 0
    async for chunk in response.content.iter_any():
        taken += len(chunk)
        body += inflater.decompress(chunk, limit + 1 - len(body)) if inflater else chunk
        if max(taken, len(body)) > limit:
            raise InputError(f"it is larger than the limit of {limit:,} bytes")
    if inflater and not inflater.eof:
        raise InputError("the compressed answer was cut short")
    return bytes(body)
