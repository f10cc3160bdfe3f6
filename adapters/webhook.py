"""POSTs the CAP bytes, as received, to each device's own URL."""

import hmac
from datetime import datetime
from email.utils import parsedate_to_datetime
from urllib.parse import quote

import aiohttp
from yarl import URL

from broker.channel import Abilities, Adapter, ChannelSettings, Delivery, Outcome, Secret

# Any other 4xx says that the request itself is wrong, and repeating it would not help.
_PASSING_STATUSES = frozenset({408, 425, 429})


class WebhookSettings(ChannelSettings):
    secret: Secret | None = None


class WebhookAdapter(Adapter[WebhookSettings]):
    Settings = WebhookSettings
    abilities = Abilities(receipts=True, model="VSAT")

    @classmethod
    def check_address(cls, address: str, country: str | None) -> str:
        try:
            url = URL(address)
            usable = url.scheme in ("http", "https") and bool(url.host) and url.port != 0
        except ValueError:
            usable = False
        if not usable or not address.isprintable() or " " in address:
            raise ValueError(f'"{address}" is not a URL such as https://terminal.example.org/alerts')
        return address

    async def start(self) -> None:
        self._secret = self.settings.secret.reveal().encode() if self.settings.secret else None
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),  # the relay limits concurrency
            cookie_jar=aiohttp.DummyCookieJar(),
            # Failing to connect proves that nothing was sent, so it must be noticed before the relay's limit.
            timeout=aiohttp.ClientTimeout(sock_connect=0.8 * self.settings.timeout.total_seconds()),
            auto_decompress=False,
        )

    async def stop(self) -> None:
        await self._session.close()

    async def send(self, delivery: Delivery) -> Outcome:
        try:
            async with self._session.post(
                delivery.address,
                data=delivery.message.cap,
                headers=self._headers(delivery),
                allow_redirects=False,
            ) as response:
                return self._outcome(response)
        except aiohttp.ClientConnectorError as error:
            return Outcome.try_again(f"cannot connect: {type(error.os_error).__name__}")
        except aiohttp.ConnectionTimeoutError:
            return Outcome.try_again("cannot connect: no answer")
        except aiohttp.ClientError as error:
            return Outcome.unknown(f"the connection failed: {type(error).__name__}")

    def _headers(self, delivery: Delivery) -> dict[str, str]:
        message = delivery.message
        headers = {
            "User-Agent": "Tocsin",
            "Content-Type": "application/cap+xml",
            "Idempotency-Key": delivery.id,
            "Tocsin-Ack-Url": delivery.ack_url,
            "Tocsin-Purpose": message.purpose.value,
        }
        if message.reminder:
            headers["Tocsin-Reminder"] = "true"
        if message.carry_to:
            headers["Tocsin-Carry-To"] = quote(message.carry_to)
        if self._secret is not None:
            seconds = str(int(self.context.now().timestamp()))
            signed = (
                "\n".join((seconds, delivery.id, delivery.ack_url, message.purpose, "")).encode()
                + message.cap
            )
            headers["Tocsin-Signature"] = (
                f"t={seconds},v1={hmac.digest(self._secret, signed, 'sha256').hex()}"
            )
        return headers

    def _outcome(self, response: aiohttp.ClientResponse) -> Outcome:
        status = response.status
        if 200 <= status < 300:
            return _DELIVERED
        if status >= 500 or status in _PASSING_STATUSES:
            after = _retry_after(response.headers.get("Retry-After", ""), self.context.now())
            return Outcome.try_again(f"HTTP {status}", after=after)
        if status < 400:
            return Outcome.refused(f"HTTP {status}: redirects are not followed; correct the address")
        return Outcome.refused(f"HTTP {status}")


_DELIVERED = Outcome.accepted(delivered=True)


def _retry_after(header: str, now: datetime) -> float | None:
    """RFC 9110, 10.2.3: seconds or a date."""
    try:
        return float(header) if header.isdecimal() else (parsedate_to_datetime(header) - now).total_seconds()
    except (ValueError, TypeError):
        return None
