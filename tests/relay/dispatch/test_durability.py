"""Rules 1 to 4."""

from datetime import timedelta

import pytest
import sqlalchemy as sa

from broker.channel import Outcome
from broker.store.relay import queue
from tests.alerts import alert, info
from tests.scripted import device


async def rename(hub, table, name):
    await hub.database.write(
        lambda connection: connection.execute(sa.text(f"ALTER TABLE {table} RENAME TO {name}"))
    )


async def test_an_accepted_alert_is_sent_after_a_restart(hub):
    hub.far["sms"].dead_routes = {"only"}
    await hub.start(device("Kalmunai", "a"))
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.stop()
    assert hub.reached() == []

    hub.far["sms"].dead_routes = set()
    await hub.resume()
    assert hub.reached() == ["a"]
    assert hub.states(sent) == ["sent"]


async def test_an_attempt_cut_short_is_made_again_at_once_under_the_same_id(hub):
    await hub.start(device("Kalmunai", "a"))
    hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.stop()

    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    await hub.resume()
    first, second = hub.far["sms"].attempts
    assert (first.id, first.ack_url) == (second.id, second.ack_url)
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("sent", 2)]


async def test_a_lease_is_taken_again_only_once_it_has_lapsed(hub):
    hub.far["sms"].dead_routes = {"only"}
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(alert(info("Kalmunai")))
    now = hub.clock.now()
    assert await hub.database.write(queue.claim, "sms", 1, "a lost worker", now, now + timedelta(seconds=30))
    hub.far["sms"].dead_routes = set()

    await hub.wait(28, steps=4)
    assert hub.reached() == []
    await hub.wait(4, steps=2)
    assert hub.reached() == ["a"]


async def test_a_long_attempt_keeps_its_lease(hub):
    await hub.start(device("Kalmunai", "a"))
    outcome = hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(60, steps=3)
    outcome.set_result(Outcome.accepted())
    await hub.settle()
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("sent", 1)]


async def test_try_again_goes_on_until_it_works_and_keeps_the_id(hub):
    await hub.start(device("Kalmunai", "a"), escalation={"after": "1h"})
    far = hub.far["sms"]
    far.answer = lambda delivery: Outcome.try_again("busy") if len(far.attempts) <= 20 else Outcome.accepted()
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(25 * 60, steps=25)
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("sent", 21)]
    assert len({delivery.id for delivery in far.attempts}) == 1


async def test_unknown_outcomes_are_retried_only_so_often(hub):
    await hub.start(device("Kalmunai", "a"), channels={"sms": {"unknown_attempts": 3}})
    hub.far["sms"].answer = lambda delivery: Outcome.unknown("silence")
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(100, steps=10)
    assert [(d.state, d.attempts, d.detail) for d in hub.deliveries(sent)] == [("failed", 3, "silence")]


async def test_a_refusal_is_not_retried(hub):
    await hub.start(device("Kalmunai", "a"))
    hub.far["sms"].answer = lambda delivery: Outcome.refused("no such number")
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(100, steps=5)
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("failed", 1)]


async def test_an_adapter_that_raises_loses_nothing(hub):
    await hub.start(device("Kalmunai", "a"))
    far = hub.far["sms"]
    far.answer = lambda delivery: Outcome.accepted() if far.attempts[1:] else 1 / 0
    await hub.submit(alert(info("Kalmunai")))
    await hub.wait(2)
    assert hub.reached() == ["a"]


async def test_an_outcome_that_cannot_be_stored_is_kept_until_it_can(hub):
    await hub.start(device("Kalmunai", "a"))
    outcome = hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    await rename(hub, "event", "mislaid")
    outcome.set_result(Outcome.accepted())
    await hub.wait(3, steps=3)
    assert hub.states(sent) == ["sending"]

    await rename(hub, "mislaid", "event")
    await hub.wait(2)
    assert [(d.state, d.attempts) for d in hub.deliveries(sent)] == [("sent", 1)]


async def test_an_alert_whose_plan_cannot_be_stored_is_not_accepted(hub):
    await hub.start(device("Kalmunai", "a"))
    await rename(hub, "delivery", "mislaid")
    warning = alert(info("Kalmunai"))
    with pytest.raises(sa.exc.DatabaseError):
        await hub.submit(warning)

    await rename(hub, "mislaid", "delivery")
    assert (await hub.submit(warning)).result == "stored"
    assert hub.reached() == ["a"]


async def test_the_log_has_each_step_with_its_actor_and_the_injected_time(hub):
    await hub.start(device("Kalmunai", "a"))
    far = hub.far["sms"]
    far.answer = lambda delivery: Outcome.accepted() if far.attempts[1:] else Outcome.try_again("busy")
    began = hub.clock.now()
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(5)
    await hub.wait(25)
    await hub.acknowledge(hub.got("a")[0], activated=True)
    assert [(e.kind, e.actor, (e.at - began).seconds) for e in hub.events(sent)] == [
        ("received", "test", 0),
        ("queued", "relay", 0),
        ("try_again", "channel:sms", 0),
        ("sent", "channel:sms", 5),
        ("delivered", "device:1", 30),
        ("acknowledged", "device:1", 30),
        ("activated", "device:1", 30),
    ]


async def test_statements_do_not_grow_with_the_number_of_devices(hub):
    villages = [device(f"Village {n}", f"a{n}", latitude=7.41, longitude=81.83) for n in range(600)]
    await hub.start(*villages)
    statements = []
    sa.event.listen(
        hub.database.engine, "before_cursor_execute", lambda *details: statements.append(details[2])
    )
    await hub.submit(alert(info("Kalmunai")))
    assert len(hub.reached()) == 600
    assert len([text for text in statements if not text.startswith(("SET", "SELECT set_config"))]) < 200


async def test_a_step_back_of_the_clock_holds_nothing_up(hub):
    hub.far["sms"].dead_routes = {"only"}
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(alert(info("Kalmunai")))
    hub.clock.step(-3600)
    hub.far["sms"].dead_routes = set()
    await hub.wait(6, steps=3)
    assert hub.purposes("a") == ["warning"]
    await hub.wait(120)
    assert hub.purposes("a") == ["warning", "reminder"]
