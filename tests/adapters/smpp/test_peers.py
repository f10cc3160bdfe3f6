"""The smpp adapter against programs that share none of our reading of the standard."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import smpp34

from adapters.smpp.pdu import frame, take_pdus
from broker.channel import PartReceipt, Reply
from tests.adapters.capture import tshark
from tests.adapters.smpp.rig import PHONE, bound, simulated
from tests.adapters.stand_in import make_delivery, make_message
from tests.support import eventually, free_port


@asynccontextmanager
async def independent_smsc():
    port = free_port()
    server = smpp34.Server("127.0.0.1", port)
    await server.start()
    try:
        yield SimpleNamespace(port=port, next=lambda: asyncio.wait_for(server.next(), 20))
    finally:
        await server.stop()


async def test_an_independent_smsc_takes_sinhala_and_returns_a_receipt_and_a_reply():
    async with independent_smsc() as smsc, bound(smsc) as adapter:
        hub = await smsc.next()
        delivery = make_delivery(PHONE, make_message("si", drill=True))
        rendering = adapter.render(delivery.message)
        attempt = asyncio.create_task(adapter.send(delivery))
        octets = b""
        for number in range(1, rendering.parts + 1):
            submit = await smsc.next()
            assert (submit.esm_class, submit.data_coding, submit.short_message[5]) == (0x40, 8, number)
            octets += submit.short_message[6:]
            submit.accept(f"00A{number}")
        assert octets.decode("utf-16-be") == delivery.message.wording.text()
        assert (await attempt).parts == ("a1", "a2", "a3")

        for text, fields in [(b"id:161 stat:DELIVRD", {"esm_class": 4}), (b"12", {})]:
            assert (await hub.deliver_sm("1234", text, source_addr=PHONE[1:], **fields)).is_success
        receipt, reply = adapter.context.reported(PartReceipt | Reply)
        assert "a1" in receipt.spellings
        assert reply == Reply(PHONE, "12")


async def test_the_client_of_smpp34_confirms_a_reply_that_nobody_has_read():
    """The reason for a session of our own. If this fails, the library may have become safe to use."""
    async with simulated() as smsc:
        client = smpp34.Client("127.0.0.1", smsc.port, "hub", "secret")
        await client.connect()
        try:
            await smsc.reply(PHONE, "12")
            assert smsc.unconfirmed
            await eventually(lambda: not smsc.unconfirmed)
        finally:
            await client.stop()


def dissect(stream, folder):
    pdus = [frame(*pdu) for pdu in take_pdus(bytearray(stream))]
    fields = ["smpp.command_id", "smpp.destination_addr", "gsm_sms.udh.mm.msg_part", "smpp.message_text"]
    return tshark(pdus, folder, "tcp", 2775, "smpp", fields, ["smpp.decode_sms_over_smpp:UCS2"])


async def test_tshark_decodes_sinhala_and_tamil_in_several_parts(tmp_path):
    messages = {"+94771234567": make_message("si", drill=True), "+94711234567": make_message("ta")}
    async with simulated() as smsc, bound(smsc) as adapter:
        for number, message in messages.items():
            await adapter.send(make_delivery(number, message))
    packets = dissect(smsc.received, tmp_path)
    assert not [packet for packet in packets if "_ws.malformed" in packet]
    assert {int(packet["smpp.command_id"], 16) for packet in packets} >= {0x09, 0x04, 0x06}
    for number, message in messages.items():
        parts = [packet for packet in packets if packet.get("smpp.destination_addr") == number[1:]]
        assert len(parts) > 1
        assert [int(part["gsm_sms.udh.mm.msg_part"]) for part in parts] == list(range(1, len(parts) + 1))
        assert "".join(part["smpp.message_text"] for part in parts) == message.wording.text()
