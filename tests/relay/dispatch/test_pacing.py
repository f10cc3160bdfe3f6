"""Rule 15."""

import asyncio
import random

from broker.channel import Abilities, Outcome
from broker.relay.dispatch.pacing import backoff
from tests.alerts import alert, cancel, info
from tests.scripted import device
from tests.support import eventually


def many(count, channel="sms"):
    return [device("Kalmunai", f"{channel}{n}", channel) for n in range(count)]


async def test_a_hanging_channel_delays_no_other(hub):
    await hub.start(*many(5), *many(5, "vsat"), channels={"sms": {"concurrency": 2}})
    hub.far["sms"].hang()
    await hub.submit(alert(info("Kalmunai")))
    assert (len(hub.far["sms"].attempts), len(hub.far["vsat"].accepted)) == (2, 5)


async def test_order_is_priority_then_first_in_with_drills_last(hub):
    await hub.start(*many(1), device("Panama", "b"), channels={"sms": {"concurrency": 1}})
    outcome = hub.far["sms"].hang()
    await hub.submit(alert(info("Kalmunai", event="in the way")))
    await hub.submit(alert(info("Panama", event="drill"), status="Exercise"))
    for event, severity, urgency in [
        ("minor", "Minor", "Future"),
        ("severe 1", "Severe", "Immediate"),
        ("severe 2", "Severe", "Immediate"),
        ("extreme", "Extreme", "Immediate"),
    ]:
        await hub.submit(alert(info("Kalmunai", event=event, severity=severity, urgency=urgency)))
    outcome.set_result(Outcome.accepted())
    await hub.settle()
    events = [delivery.message.wording.event for delivery in hub.far["sms"].accepted]
    assert events == ["in the way", "extreme", "severe 1", "severe 2", "minor", "drill"]


async def stalled_part_way(hub):
    """A fast channel, which therefore leases ahead, whose 50th attempt hangs."""
    await hub.start(*many(100), channels={"sms": {"concurrency": 1}})
    far, held = hub.far["sms"], asyncio.get_running_loop().create_future()
    far.answer = lambda delivery: held if len(far.attempts) == 50 else Outcome.accepted()
    warning = alert(info("Kalmunai", severity="Minor"))
    await hub.submit(warning)
    return warning, held


async def test_an_urgent_alert_passes_even_what_was_leased_ahead(hub):
    _, held = await stalled_part_way(hub)
    urgent = await hub.submit(alert(info("Kalmunai")))
    held.set_result(Outcome.accepted())
    await hub.wait(1)
    sent = [delivery.message.alert_id == urgent.id for delivery in hub.far["sms"].accepted]
    assert sent == [False] * 50 + [True] * 100 + [False] * 50


async def test_a_cancel_stops_even_what_was_leased_ahead(hub):
    warning, held = await stalled_part_way(hub)
    await hub.submit(cancel(warning))
    held.set_result(Outcome.accepted())
    await hub.wait(1)
    assert [d.message.purpose for d in hub.far["sms"].accepted] == ["warning"] * 50 + ["cancel"] * 50


async def test_reminders_never_starve_a_milder_warning(hub):
    await hub.start(*many(2), device("Panama", "b"), channels={"sms": {"concurrency": 1}})
    await hub.submit(alert(info("Kalmunai")))
    outcome = hub.far["sms"].hang()
    await hub.wait(120)
    await hub.submit(alert(info("Panama", severity="Minor", urgency="Future")))
    outcome.set_result(Outcome.accepted())
    await hub.settle()
    assert [delivery.address for delivery in hub.far["sms"].accepted[2:]] == ["sms0", "b", "sms1"]


async def test_every_attempt_has_a_time_limit(hub):
    await hub.start(*many(1), channels={"sms": {"timeout": "20ms"}})
    hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    await eventually(lambda: hub.states(sent) == ["queued"])
    assert hub.events(sent)[-1].kind == "unknown"


async def test_the_rate_counts_parts(hub):
    hub.far["sms"].parts = 3
    await hub.start(*many(20), channels={"sms": {"rate": 6}})
    await hub.submit(alert(info("Kalmunai")))
    assert len(hub.reached()) == 1
    await hub.wait(5, steps=20)
    assert len(hub.reached()) == 11


async def test_a_stated_delay_is_kept(hub):
    await hub.start(*many(1))
    hub.far["sms"].answer = lambda delivery: Outcome.try_again("throttled", after=20)
    await hub.submit(alert(info("Kalmunai")))
    await hub.wait(19.9, steps=4)
    assert len(hub.far["sms"].attempts) == 1
    await hub.wait(11)
    assert len(hub.far["sms"].attempts) == 2


def test_backoff_grows_with_jitter_and_never_passes_a_minute():
    chance = random.Random(1)
    samples = {failures: {backoff(failures, chance) for _ in range(50)} for failures in (1, 3, 30, 10_000)}
    assert all(len(delays) > 1 for delays in samples.values())
    assert max(samples[1]) < min(samples[3]) <= max(samples[3]) < min(samples[30])
    assert max(samples[10_000]) == 60


async def test_a_dead_route_rests_until_a_probe_passes(hub):
    await hub.start(*many(10), channels={"sms": {"concurrency": 1}})
    hub.far["sms"].dead_routes = {"only"}
    await hub.submit(alert(info("Kalmunai")))
    await hub.wait(100, steps=10)
    assert len(hub.far["sms"].attempts) == 1
    assert len(hub.attention("channel_down")) == 1

    hub.far["sms"].dead_routes = set()
    await hub.wait(5)
    assert len(hub.reached()) == 10


async def test_a_channel_uses_its_first_live_route(hub):
    await hub.start(*many(1), channels={"sms": {"routes": ["first", "second"]}})
    hub.far["sms"].dead_routes = {"first"}
    await hub.submit(alert(info("Kalmunai")))
    await hub.wait(2)
    hub.far["sms"].dead_routes = set()
    await hub.wait(5)
    await hub.submit(alert(info("Kalmunai")))
    assert hub.far["sms"].routes_used == ["first", "second", "first"]


async def test_devices_on_a_broadcast_channel_share_one_transmission(hub):
    await hub.start(*many(200, "radio"), channels={"radio": {"abilities": Abilities(broadcast=True)}})
    sent = await hub.submit(alert(info("Kalmunai")))
    assert [len(shared) for shared in hub.far["radio"].transmissions] == [200]
    assert hub.states(sent) == ["sent"] * 200
