"""POSTs the CAP bytes, as received, to each device's own URL."""

import hmac
from urllib.parse import quote

import aiohttp
from yarl import URL

from adapters.http_client import is_passing, open_session, outcome_of_error, retry_after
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
        self._session = open_session(self.settings.timeout)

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
        except aiohttp.ClientError as error:
            return outcome_of_error(error)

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
        if is_passing(status):
            return Outcome.try_again(f"HTTP {status}", after=retry_after(response, self.context.now()))
        if status < 400:
            return Outcome.refused(f"HTTP {status}: redirects are not followed; correct the address")
        return Outcome.refused(f"HTTP {status}")


_DELIVERED = Outcome.accepted(delivered=True)
