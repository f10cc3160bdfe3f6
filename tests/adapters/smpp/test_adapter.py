"""The smpp adapter against the simulated SMSC: the contract, and submitting."""

import asyncio
from datetime import timedelta

import pytest
from pydantic import ValidationError

from adapters.smpp import SmppAdapter
from adapters.smpp.pdu import Command, frame
from broker.channel import Answer, PartReceipt
from tests.adapters.contract import AdapterContract, Rig
from tests.adapters.smpp.rig import PHONE, SETTINGS, bound, sent, simulated, submits
from tests.adapters.stand_in import StandInHub, make_delivery, make_message
from tests.support import eventually


def long_delivery():
    return make_delivery(PHONE, make_message("si"))


def answer_with(smsc, *statuses):
    coming = iter(statuses)
    smsc.status_for = lambda submit: next(coming, 0)


@pytest.fixture
async def smsc():
    async with simulated() as smsc:
        yield smsc


@pytest.fixture
async def adapter(smsc):
    async with bound(smsc) as adapter:
        yield adapter


class TestSmpp(AdapterContract):
    name = "smpp"

    @pytest.fixture
    def rig(self, smsc, adapter):
        return Rig(
            adapter.context,
            adapter,
            PHONE,
            "07712",
            heard=lambda: [text for number, text in smsc.texts if number == PHONE],
            cut=smsc.stop,
            restore=lambda: smsc.start(smsc.port),
            answer=lambda delivery: smsc.reply(PHONE, "12"),
        )


@pytest.mark.parametrize(
    ("settings", "source", "reply_line"),
    [
        ({"source": 1234}, ("1234", 3, 0), True),
        ({"source": "+94 11 234 5678"}, ("94112345678", 1, 1), True),
        ({"source": "0112345678"}, ("0112345678", 0, 1), True),
        ({"source": "1234", "source_ton": 0, "source_npi": 1}, ("1234", 0, 1), True),
        ({"source": "Tocsin"}, ("Tocsin", 5, 0), False),
    ],
)
async def test_the_source_decides_its_type_and_whether_a_reply_is_asked_for(
    smsc, settings, source, reply_line
):
    async with bound(smsc, **settings) as adapter:
        await adapter.send(make_delivery(PHONE))
    [submit] = submits(smsc)
    assert (submit.source_addr, submit.source_addr_ton, submit.source_addr_npi) == source
    assert (submit.destination_addr, submit.dest_addr_ton, submit.dest_addr_npi) == (PHONE[1:], 1, 1)
    assert submit.registered_delivery == 1
    assert (b"Reply 12" in submit.short_message) == reply_line


@pytest.mark.parametrize("source", ["", "Disaster Centre", "සුනාමි", "12\x0034"])
def test_a_source_that_no_network_can_carry_is_refused(source):
    with pytest.raises(ValidationError, match="source"):
        SmppAdapter.Settings.model_validate(SETTINGS | {"adapter": "smpp", "source": source})


@pytest.mark.parametrize(
    ("life", "period"),
    [
        (timedelta(days=1, seconds=7384), "01020304"),
        (timedelta(seconds=-5), "00000100"),
        (timedelta(400), "07000000"),
    ],
)
async def test_the_smsc_is_told_when_to_give_up(smsc, adapter, life, period):
    delivery = make_delivery(PHONE)
    adapter.context.now = lambda: delivery.expires - life
    await adapter.send(delivery)
    assert submits(smsc)[0].validity_period == f"0000{period}000R"


async def test_an_smsc_that_refuses_validity_periods_still_gets_the_warning(smsc, adapter):
    answer_with(smsc, 0x62)
    delivery = make_delivery(PHONE)
    assert [(await adapter.send(delivery)).answer for _ in range(2)] == [Answer.TRY_AGAIN, Answer.ACCEPTED]
    assert [bool(submit.validity_period) for submit in submits(smsc)] == [True, False]


@pytest.mark.parametrize(
    ("status", "answer", "waits", "route_down"),
    [
        (0x58, Answer.TRY_AGAIN, True, False),
        (0x14, Answer.TRY_AGAIN, True, False),
        (0x08, Answer.TRY_AGAIN, False, False),
        (0x0A, Answer.TRY_AGAIN, False, False),
        (0x401, Answer.TRY_AGAIN, False, False),
        (0x04, Answer.TRY_AGAIN, False, True),
        (0x0B, Answer.REFUSED, False, False),
    ],
)
async def test_only_a_fault_in_the_number_or_message_is_final(
    smsc, adapter, status, answer, waits, route_down
):
    answer_with(smsc, status)
    outcome = await adapter.send(make_delivery(PHONE))
    assert (outcome.answer, bool(outcome.after), outcome.route_down) == (answer, waits, route_down)
    assert f"0x{status:02X}" in outcome.detail


async def test_a_throttled_message_goes_on_from_where_it_stopped(smsc, adapter):
    answer_with(smsc, 0, 0x58)
    delivery = long_delivery()
    assert (await adapter.send(delivery)).answer is Answer.TRY_AGAIN
    await adapter.send(make_delivery(PHONE, make_message("ta")))
    outcome = await adapter.send(delivery)
    rendering = adapter.render(delivery.message)
    first = smsc.submits[0].piece
    numbers = [submit.piece.number for submit in smsc.submits if submit.piece.reference == first.reference]
    assert numbers == [1, 2, *range(2, rendering.parts + 1)]
    assert len(set(outcome.parts)) == rendering.parts
    assert smsc.texts[1:] == [(PHONE, rendering.text)]


async def test_messages_to_one_phone_do_not_share_a_reference_even_across_a_restart(smsc):
    hub = StandInHub()
    for _ in range(2):
        async with bound(smsc, hub) as adapter:
            await asyncio.gather(*(adapter.send(long_delivery()) for _ in range(20)))
    assert len({submit.piece.reference for submit in smsc.submits}) == len(smsc.texts) == 40


async def outstanding(smsc, adapter, count):
    """How many of `count` messages at once reach an SMSC that is not answering."""
    before = len(submits(smsc))
    smsc.hold()
    sending = asyncio.gather(*(adapter.send(make_delivery(PHONE)) for _ in range(count)))
    await eventually(lambda: len(submits(smsc)) > before)
    # The answer to this follows whatever else the adapter had to send.
    asked = len(sent(smsc, 0x80000015))
    smsc.write(frame(Command.ENQUIRE_LINK, 0, 9999))
    await eventually(lambda: len(sent(smsc, 0x80000015)) > asked)
    seen = len(submits(smsc)) - before
    smsc.release()
    assert {outcome.answer for outcome in await sending} == {Answer.ACCEPTED}
    return seen


async def test_the_window_is_held_and_narrows_while_the_smsc_is_busy(smsc):
    async with bound(smsc, window=4, timeout="2m") as adapter:
        assert await outstanding(smsc, adapter, 12) == 4
        answer_with(smsc, 0x58)
        await adapter.send(make_delivery(PHONE))
        assert await outstanding(smsc, adapter, 12) == 2
        assert await outstanding(smsc, adapter, 12) == 4


async def test_silence_is_unknown_but_waiting_behind_it_is_not(smsc):
    async with bound(smsc, window=1, timeout="1s") as adapter:
        smsc.hold()
        outcomes = await asyncio.gather(*(adapter.send(make_delivery(PHONE)) for _ in range(2)))
        smsc.release()
    assert [outcome.answer for outcome in outcomes] == [Answer.UNKNOWN, Answer.TRY_AGAIN]


async def test_an_answer_that_comes_after_the_attempt_saves_a_duplicate(smsc):
    async with bound(smsc, window=1) as adapter:
        delivery = make_delivery(PHONE)
        smsc.hold()
        attempt = asyncio.create_task(adapter.send(delivery))
        await eventually(lambda: submits(smsc))
        attempt.cancel()
        await asyncio.wait([attempt])
        smsc.release()
        outcome = await adapter.send(delivery)
    assert (outcome.answer, len(outcome.parts), len(smsc.texts)) == (Answer.ACCEPTED, 1, 1)


async def test_a_link_lost_after_a_submit_is_unknown(smsc, adapter):
    smsc.hold()
    attempt = asyncio.create_task(adapter.send(make_delivery(PHONE)))
    await eventually(lambda: submits(smsc))
    await smsc.stop()
    assert (await attempt).answer is Answer.UNKNOWN
    assert (await adapter.send(make_delivery(PHONE))).route_down


@pytest.mark.parametrize("fault", ["receipt_first", "decimal_receipts"])
async def test_each_part_gets_a_receipt_that_names_it(smsc, adapter, fault):
    setattr(smsc, fault, True)
    outcome = await adapter.send(long_delivery())
    await eventually(lambda: not smsc.unconfirmed)
    receipts = adapter.context.reported(PartReceipt)
    assert len(receipts) > 1
    for part, receipt in zip(outcome.parts, receipts, strict=True):
        assert part in receipt.spellings
        assert (receipt.address, receipt.delivered) == (PHONE, True)


async def test_an_unreachable_phone_is_reported():
    async with simulated(reachable=lambda number: False) as smsc, bound(smsc) as adapter:
        await adapter.send(make_delivery(PHONE))
        [receipt] = await eventually(lambda: adapter.context.reported(PartReceipt))
    assert (receipt.delivered, smsc.texts) == (False, [])
    assert receipt.detail == "the phone could not be reached (UNDELIV, error 027)"
