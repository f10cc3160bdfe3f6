"""What Kannel and a templated gateway have in common: an account, and one HTTP exchange."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import aiohttp
from yarl import URL

from adapters.http_client import open_session, read_proxy, read_tls_ca, retry_after
from adapters.http_sms.settings import HttpSmsSettings, web_address
from adapters.http_sms.template import fill_url
from adapters.sms import Sms
from broker.channel import Context, Delivery, Health, Outcome

_LONGEST_ANSWER = 1 << 20


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes  # never shown: a gateway may quote the request, password and all
    after: float | None


class Gateway(ABC):
    """`submit` and `probe` may raise `aiohttp.ClientError`."""

    def __init__(self, settings: HttpSmsSettings, context: Context) -> None:
        self._settings = settings
        self._context = context
        self._account = {
            "username": settings.username.reveal() if settings.username else "",
            "password": settings.password.reveal() if settings.password else "",
            "source": settings.source or "",
        }
        self._probe_template = settings.probe_url.reveal() if settings.probe_url else None
        self._proxy, self._tls = read_proxy(settings.proxy), read_tls_ca(settings.tls_ca)
        self._session = open_session(settings.timeout, self._proxy, self._tls)

    @abstractmethod
    async def submit(self, delivery: Delivery, sms: Sms, receipt_url: str) -> Outcome: ...

    @abstractmethod
    async def probe(self) -> Health: ...

    async def close(self) -> None:
        await self._session.close()

    def _probe_url(self, template: str) -> URL:
        try:
            return fill_url(web_address(template), self._account)
        except ValueError:
            raise aiohttp.InvalidURL("probe_url") from None

    async def _exchange(
        self, method: str, url: URL, headers: dict[str, str] | None = None, **content: Any
    ) -> Response:
        headers = {"User-Agent": "Tocsin", "Accept-Encoding": "identity"} | (headers or {})
        async with self._session.request(
            method, url, headers=headers, allow_redirects=False, **content
        ) as response:
            body = b""
            while chunk := await response.content.read(_LONGEST_ANSWER - len(body)):
                body += chunk
            return Response(response.status, body, retry_after(response, self._context.now()))
