import pytest
import sqlalchemy as sa

from broker.channel import Outcome, PartReceipt, Receipt
from tests.alerts import alert, info
from tests.scripted import device


async def sent_in_two_parts(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    hub.far["sms"].answer = lambda delivery: Outcome.accepted(parts=("10", "11"))
    return await hub.submit(alert(info("Kalmunai")))


async def test_a_message_is_delivered_when_all_its_parts_are_even_across_a_restart(hub):
    sent = await sent_in_two_parts(hub)
    await hub.report(PartReceipt(("10",), "a"))
    await hub.report(PartReceipt(("10",), "a"))
    assert hub.states(sent) == ["sent"]
    await hub.stop()
    await hub.resume()
    await hub.report(PartReceipt(("17", "11"), "a"))
    assert hub.states(sent) == ["delivered"]


async def test_a_message_has_failed_when_any_part_has(hub):
    sent = await sent_in_two_parts(hub)
    await hub.report(PartReceipt(("11",), "the gateway's own number", delivered=False, detail="switched off"))
    assert [(d.state, d.detail) for d in hub.deliveries(sent)] == [("failed", "switched off")]


async def test_a_receipt_for_another_phone_is_not_taken_for_this_one(hub):
    sent = await sent_in_two_parts(hub)
    await hub.report(PartReceipt(("16", "10"), "b", delivered=False))
    assert hub.states(sent) == ["sent"]


@pytest.mark.parametrize(("seconds_early", "state"), [(1, "delivered"), (3600, "sent")])
async def test_a_receipt_may_come_shortly_before_its_outcome(hub, seconds_early, state):
    await hub.start(device("Kalmunai", "a"))
    await hub.report(PartReceipt(("16", "10"), "a"))
    await hub.wait(seconds_early)
    hub.far["sms"].answer = lambda delivery: Outcome.accepted(parts=("10",))
    assert hub.states(await hub.submit(alert(info("Kalmunai")))) == [state]


async def test_nothing_moves_a_delivered_message_backward(hub):
    await hub.start(device("Kalmunai", "a"))
    outcome = hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    [delivery] = hub.far["sms"].attempts
    await hub.report(Receipt(delivery.id))
    outcome.set_result(Outcome.try_again("late"))
    await hub.report(Receipt(delivery.id, delivered=False))
    await hub.wait(30)
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("delivered", 1)]


async def test_a_channel_can_vouch_only_for_its_own_deliveries(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b", "vsat"))
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.report(Receipt(hub.got("a")[0].id), channel="vsat")
    for made_up in ("000000000000-1", "nonsense", "-" + "9" * 30):
        await hub.report(Receipt(made_up))
    assert hub.states(sent) == ["sent"]


@pytest.mark.parametrize("parts", [("10",), ("10", "11"), ("10", "10")])
async def test_receipts_count_when_an_outcome_was_stored_but_the_databases_answer_was_lost(hub, parts):
    await hub.start(device("Kalmunai", "a"))
    outcome = hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    write = hub.database.write

    async def lose_the_answer(*args, **kwargs):
        result = await write(*args, **kwargs)
        if hub.states(sent) != ["sent"]:
            return result
        hub.database.write = write
        raise sa.exc.OperationalError("COMMIT", None, Exception("the server closed the connection"))

    hub.database.write = lose_the_answer
    outcome.set_result(Outcome.accepted(parts=parts))
    await hub.wait(30, steps=6)
    assert hub.database.write == write
    for reference in parts:
        assert hub.states(sent) == ["sent"]
        await hub.report(PartReceipt((reference,), "a"))
    assert hub.states(sent) == ["delivered"]
