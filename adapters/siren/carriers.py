"""The two ways that frames travel. Neither is trusted: frames prove themselves."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any, cast

from adapters.smpp import SmppAdapter
from adapters.smpp.settings import SmppSettings
from adapters.sms import MOST_PARTS
from broker.channel import Context, Delivery, Event, Health, Outcome, PartReceipt, Reply, Wording
from broker.channel.mqtt.link import MqttLink, MqttSettings, PublishFailed, Received, outcome_of

OnStatus = Callable[[str, str], Awaitable[None]]  # the address that it claims to be from, and the frame


def topics(prefix: str, address: str) -> tuple[str, str]:
    """For commands, and for status. The plus of a phone number would be a wildcard."""
    own = f"{prefix}/{address.removeprefix('+')}"
    return f"{own}/command", f"{own}/status"


class OverMqtt:
    def __init__(self, settings: MqttSettings, prefix: str, context: Context, on_status: OnStatus) -> None:
        self._prefix = prefix
        self._context = context
        self._on_status = on_status
        self._link = MqttLink(
            settings,
            f"tocsin-{context.key(f'siren client {context.channel}')[:8].hex()}",
            topics=[f"{prefix}/+/status"],
            on_message=self._receive,
            on_health=context.report,
            handlers=64,
        )

    async def start(self) -> None:
        self._context.spawn(self._link.run)

    async def stop(self) -> None:
        await self._link.stop()

    async def probe(self) -> Health:
        return await self._link.settled_health(2)

    async def carry(self, delivery: Delivery, frame: str) -> Outcome:
        topic, _ = topics(self._prefix, delivery.address)
        try:
            heard = await self._link.publish(
                topic, frame.encode(), expiry=delivery.expires - self._context.now()
            )
        except PublishFailed as failure:
            return outcome_of(failure)
        return Outcome.accepted() if heard else Outcome.try_again("the siren is not connected to the broker")

    async def _receive(self, received: Received) -> None:
        name = received.topic.removeprefix(f"{self._prefix}/").removesuffix("/status")
        await self._on_status(f"+{name}" if name.isdigit() else name, received.payload.decode("latin-1"))


class _StatusOnly:
    """The hub as the `smpp` adapter may use it here: nothing that an SMSC or a SIM says is taken on trust."""

    def __init__(self, context: Context, on_status: OnStatus) -> None:
        self._context = context
        self._on_status = on_status

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    async def report(self, event: Event) -> None:
        if isinstance(event, Reply):
            await self._on_status(event.address, event.text)
        elif not (isinstance(event, PartReceipt) and event.delivered):  # reaching a modem is not sounding
            await self._context.report(event)


class OverSms:
    def __init__(self, settings: SmppSettings, context: Context, on_status: OnStatus) -> None:
        # A frame that was cut to fit would fail its signature. Its own length is bounded.
        settings = settings.model_copy(update={"max_parts": MOST_PARTS})
        self._smpp = SmppAdapter(settings, cast(Context, _StatusOnly(context, on_status)))
        self.start, self.stop, self.probe = self._smpp.start, self._smpp.stop, self._smpp.probe

    async def carry(self, delivery: Delivery, frame: str) -> Outcome:
        if not delivery.address.startswith("+"):
            return Outcome.refused("a siren that is reached by SMS needs a phone number as its address")
        message = replace(delivery.message, wording=Wording(event=frame))
        return await self._smpp.send(replace(delivery, message=message))
