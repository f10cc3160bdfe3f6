"""The channel contract, as one suite. Each adapter's tests subclass it and supply a `rig` fixture."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import pytest

from broker.channel import (
    Acknowledgment,
    Adapter,
    Answer,
    Delivery,
    PartReceipt,
    Receipt,
    Reply,
    Return,
    Stage,
)
from tests.adapters.stand_in import TEXTS, StandInHub, make_delivery, make_message
from tests.support import eventually

HOSTILE = "<b>&amp; \"x\" 'y' %s {0} $(id) ; / ? # + = \\"


@dataclass
class Rig:
    """A started adapter with one device at a working far end."""

    hub: StandInHub
    adapter: Adapter
    address: str
    bad_address: str
    heard: Callable[[], list[str]]  # each message that has reached the device, as text
    cut: Callable[[], Awaitable[None]]  # kill the far end
    restore: Callable[[], Awaitable[None]]
    answer: Callable[[Delivery], Awaitable[None]] | None = None  # a person acknowledges at the device

    async def attempt(self, delivery):
        if delivery not in self.hub.deliveries:
            self.hub.deliveries.append(delivery)
        if self.adapter.abilities.broadcast:
            return await self.adapter.broadcast([delivery])
        return await self.adapter.send(delivery)

    async def deliver(self, delivery):
        """As the relay would: probe, then try until the far end takes it."""

        async def accepted():
            if not (await self.adapter.probe()).healthy:
                return None
            outcome = await self.attempt(delivery)
            assert outcome.answer is not Answer.REFUSED, outcome
            return outcome if outcome.answer is Answer.ACCEPTED else None

        return await eventually(accepted)

    def answers(self):
        events = self.hub.reported(Acknowledgment | Reply | Return)
        return [event for event in events if getattr(event, "stage", None) is not Stage.RECEIVED]

    def has_heard(self, *pieces):
        wanted = pieces if self.adapter.abilities.words else ()
        return any(all(piece in text for piece in wanted) for text in self.heard())


class AdapterContract:
    name: str  # of the entry point

    async def test_a_checked_address_checks_as_itself(self, rig):
        assert rig.adapter.check_address(rig.address, "LK") == rig.address

    async def test_a_bad_address_is_refused_by_name(self, rig):
        with pytest.raises(ValueError, match='"') as refusal:
            rig.adapter.check_address(rig.bad_address, "LK")
        assert rig.bad_address in str(refusal.value)

    @pytest.mark.parametrize("language", TEXTS)
    async def test_the_warning_arrives_in_each_language(self, rig, language):
        await rig.deliver(make_delivery(rig.address, make_message(language)))
        await eventually(lambda: rig.has_heard(*TEXTS[language]))

    async def test_alert_text_stays_text(self, rig):
        await rig.deliver(make_delivery(rig.address, make_message(instruction=HOSTILE)))
        await eventually(lambda: rig.has_heard(HOSTILE))

    async def test_a_drill_opens_by_saying_so(self, rig):
        for language in TEXTS:
            message = make_message(language, drill=True)
            assert rig.adapter.render(message).text.startswith(message.phrases["drill"])

    async def test_a_long_message_keeps_what_matters_within_the_limit(self, rig):
        message = make_message(drill=True, description="Waves are expected. " * 2000)
        text = rig.adapter.render(message).text
        assert len(text) <= (rig.adapter.abilities.max_length or len(text))
        assert text.startswith(message.phrases["drill"])
        assert not rig.adapter.abilities.words or all(piece in text for piece in TEXTS["en"])

    async def test_delivery_is_claimed_only_with_receipts_and_never_acknowledges(self, rig):
        outcome = await rig.deliver(make_delivery(rig.address))
        await eventually(rig.has_heard)
        if rig.adapter.abilities.receipts:
            await eventually(lambda: outcome.delivered or rig.hub.reported(Receipt | PartReceipt | Return))
        else:
            assert not outcome.delivered
        assert not rig.answers()

    async def test_a_person_can_answer_if_the_channel_says_so(self, rig):
        assert rig.adapter.abilities.two_way == (rig.answer is not None)
        if rig.answer:
            delivery = make_delivery(rig.address)
            await rig.deliver(delivery)
            await eventually(rig.has_heard)
            await rig.answer(delivery)
            [event, *_] = await eventually(rig.answers)
            if isinstance(event, Reply | Return):
                assert event.address == rig.address
            else:
                assert event.delivery_id == delivery.id

    async def test_a_dead_far_end_is_not_final_and_its_return_is_noticed(self, rig):
        await rig.deliver(make_delivery(rig.address))
        await eventually(rig.has_heard)
        await rig.cut()
        delivery = make_delivery(rig.address, make_message(instruction="Sent during the outage."))
        try:
            async with asyncio.timeout(rig.adapter.settings.timeout.total_seconds()):
                outcome = await rig.attempt(delivery)
        except TimeoutError:
            pass  # the relay counts this as unknown, and tries again
        else:
            assert outcome.answer is not Answer.REFUSED
            assert not outcome.delivered
        before = len(rig.heard())
        await rig.restore()
        await rig.deliver(delivery)
        await eventually(lambda: len(rig.heard()) > before and rig.has_heard("Sent during the outage."))
