from broker.store import attention_items
from tests.alerts import alert, info
from tests.scripted import device


async def test_a_call_leaves_the_board_when_its_cause_has_passed(hub):
    async def shown():
        return sorted((call.kind, call.n) for call in await hub.database.read(attention_items.unseen, 10))

    hub.far["sms"].dead_routes = {"only"}
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    await hub.submit(alert(info("Kalmunai", "Panama")))
    await hub.wait(120)
    assert await shown() == [("channel_down", 1), ("unanswered", 2)]
    hub.far["sms"].dead_routes = set()
    await hub.wait(10)
    await hub.acknowledge(hub.got("a")[0])
    assert await shown() == [("unanswered", 1)]
