"""A simulated operator's broadcast centre on loopback, for tests and the demo. It broadcasts nothing."""

import ssl
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from pathlib import Path

from aiohttp import web

from broker.cap.model import Alert, MsgType, Reference
from broker.cap.read import read_alert
from broker.cap.signature import verify_alert


async def _ignore(alert: Alert) -> None:
    """Nobody is listening."""


class SimulatedBroadcastCentre:
    """Takes strict CAP from clients certified by `ca` and signed under it. `on_alert` hears each new one.

    It is as unforgiving as a real one may be: a follow-up must refer to a broadcast that it has.
    """

    def __init__(
        self,
        certificate: Path,
        key: Path,
        ca: Path,
        on_alert: Callable[[Alert], Awaitable[None]] = _ignore,
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self.on_alert = on_alert
        self.port = 0
        self.posts: list[bytes] = []  # repeats and refusals too
        self.taken: list[Alert] = []
        self.on_air: dict[Reference, Alert] = {}  # until replaced or cancelled
        self.failures: list[int] = []  # HTTP statuses with which to meet the next posts
        self._now = now
        self._trusted = [ca.read_bytes()]
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(certificate, key)
        self._tls.load_verify_locations(ca)
        self._tls.verify_mode = ssl.CERT_REQUIRED
        self._runner: web.ServerRunner | None = None

    @property
    def url(self) -> str:
        return f"https://127.0.0.1:{self.port}/cap"

    async def start(self) -> None:
        """After a stop, it comes back on the same port and remembers its broadcasts."""
        server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port, ssl_context=self._tls).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self) -> None:
        runner, self._runner = self._runner, None
        if runner:
            await runner.cleanup()

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        body = await request.content.read()
        self.posts.append(body)
        if self.failures:
            return web.Response(status=self.failures.pop(0))
        verification = verify_alert(body, self._trusted, self._now())
        if not verification.trusted or verification.content is None:
            return web.Response(status=403, text=verification.detail)
        if (alert := read_alert(verification.content, strict=True).alert) is None:
            return web.Response(status=400, text="not strict CAP 1.2")
        if any(old.key == alert.key for old in self.taken):
            return web.Response(status=409, text="a repeat")
        if not self.on_air.keys() >= set(alert.references):
            return web.Response(status=422, text="it refers to no broadcast")
        for reference in alert.references:
            del self.on_air[reference]
        if alert.msg_type is not MsgType.CANCEL:
            self.on_air[alert.key] = alert
        self.taken.append(alert)
        await self.on_alert(alert)
        return web.Response(status=202)
