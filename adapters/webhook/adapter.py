"""POSTs the CAP bytes, as received, to each device's own URL."""

import hmac
from urllib.parse import quote

from yarl import URL

from adapters.http_client import is_passing, seconds_until
from adapters.webhook.poster import NoAnswer, NotConnected, Poster
from broker.channel import Abilities, Adapter, ChannelSettings, Delivery, Outcome, Secret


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
        # Failing to connect proves that nothing was sent, so it must be noticed before the relay's limit.
        self._poster = Poster(0.8 * self.settings.timeout.total_seconds())

    async def stop(self) -> None:
        self._poster.close()

    async def send(self, delivery: Delivery) -> Outcome:
        try:
            status, after = await self._poster.post(
                delivery.address, self._headers(delivery), delivery.message.cap
            )
        except NotConnected as error:
            return Outcome.try_again(f"cannot connect: {error}")
        except NoAnswer as error:
            return Outcome.unknown(str(error))
        if status < 300:
            return _DELIVERED
        if is_passing(status):
            return Outcome.try_again(f"HTTP {status}", after=seconds_until(after, self.context.now()))
        if status < 400:
            return Outcome.refused(f"HTTP {status}: redirects are not followed; correct the address")
        return Outcome.refused(f"HTTP {status}")

    def _headers(self, delivery: Delivery) -> str:
        """Each value is the hub's own or percent-encoded, so none can hold a line break."""
        message = delivery.message
        headers = (
            "User-Agent: Tocsin\r\nContent-Type: application/cap+xml\r\n"
            f"Idempotency-Key: {delivery.id}\r\nTocsin-Ack-Url: {delivery.ack_url}\r\n"
            f"Tocsin-Purpose: {message.purpose}\r\n"
        )
        if message.reminder:
            headers += "Tocsin-Reminder: true\r\n"
        if message.carry_to:
            headers += f"Tocsin-Carry-To: {quote(message.carry_to)}\r\n"
        if self._secret is not None:
            seconds = str(int(self.context.now().timestamp()))
            signed = "\n".join((seconds, delivery.id, delivery.ack_url, message.purpose, "")).encode()
            proof = hmac.digest(self._secret, signed + message.cap, "sha256").hex()
            headers += f"Tocsin-Signature: t={seconds},v1={proof}\r\n"
        return headers


_DELIVERED = Outcome.accepted(delivered=True)
