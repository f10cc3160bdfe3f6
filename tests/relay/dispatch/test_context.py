"""What the hub lends an adapter."""

from tests.alerts import alert, cancel, info, update
from tests.scripted import device


async def test_live_messages_follow_the_incident(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"), limits={"alert_life": "1h"})

    async def live(address="a"):
        return [(d.message.purpose, d.acknowledged) for d in await hub.far["sms"].context.live(address)]

    warning = alert(info("Kalmunai", "Panama"))
    await hub.submit(warning)
    await hub.wait(120)
    assert await live() == [("warning", False)]
    assert len(await live(None)) == 2
    await hub.acknowledge(hub.got("a")[1])
    await hub.submit(update(warning))
    assert await live() == [("warning", True), ("unchanged", True)]
    await hub.submit(cancel(warning, sent=hub.clock.now()))
    assert await live() == [("cancel", False)]
    await hub.wait(3600)
    assert await live() == []


async def test_memory_outlasts_a_restart_and_is_each_channels_own(hub):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b", "vsat"))
    await hub.far["sms"].context.remember("serial", b"7")
    key = hub.far["sms"].context.key("signing")
    await hub.stop()
    await hub.resume()
    context = hub.far["sms"].context
    assert (await context.recall("serial"), await hub.far["vsat"].context.recall("serial")) == (b"7", None)
    assert key == context.key("signing") != context.key("other")
    await context.remember("serial", None)
    assert await context.recall("serial") is None


async def test_several_keys_are_written_at_once_and_found_by_name_or_prefix(hub):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b", "vsat"))
    context = hub.far["sms"].context
    await hub.far["vsat"].context.remember("a 3", b"theirs")
    await context.remember_each({"a 1": b"old", "a 2": b"2", "A 4": b"4"})
    await context.remember_each({"a 1": b"1", "a 2": None})
    assert await context.recall_under("a ") == {"a 1": b"1"}
    assert await context.recall_each(["a 2", "a 3", "A 4"]) == {"A 4": b"4"}


async def test_a_device_is_known_only_on_its_own_channel_while_rostered(hub):
    await hub.start(device("Kalmunai", "a", language="ta"), device("Kalmunai", "b", "vsat"))
    context = hub.far["sms"].context
    assert ((await context.device("a")).language, await context.device("b")) == ("ta", None)
    hub.enrol(device("Kalmunai", "b", "vsat"), replace=True)
    assert await context.device("a") is None


async def test_a_spawned_task_is_started_again_when_it_fails(hub):
    await hub.start(device("Kalmunai", "a"))
    starts = []

    async def fails_once():
        starts.append(hub.clock.now())
        if len(starts) == 1:
            raise ConnectionError

    hub.far["sms"].context.spawn(fails_once)
    await hub.settle()
    await hub.wait(10, steps=5)
    assert len(starts) == 2
