"""Rule 1, between two nodes. Each has its own clock, so a node whose clock is not moved is frozen."""

from datetime import timedelta

import pytest

from broker.channel import Outcome
from broker.relay.dispatch.dispatcher import LEASE
from tests.alerts import alert, cancel, info
from tests.scripted import ScriptedHub, device

LEASE_SECONDS = int(LEASE.total_seconds())
OUTCOMES = {
    "sent": Outcome.accepted(),
    "delivered": Outcome.accepted(delivered=True),
    "refused": Outcome.refused("no such number"),
    "try again": Outcome.try_again("busy"),
    "unknown": Outcome.unknown("silence"),
}


@pytest.fixture
async def other(tmp_path, database_url):
    """A second node on the hub's database. It looks at the queue only when its clock is moved."""
    node = ScriptedHub(tmp_path, database_url)
    yield await node.start(channels={"sms": {}})
    await node.stop()


def progress(hub, submission):
    return [(delivery.state, delivery.attempts) for delivery in hub.deliveries(submission)]


async def take_over(other):
    """Lets the frozen hub's leases lapse. Returns the future that ends the other node's attempts."""
    outcome = other.far["sms"].hang()
    await other.wait(LEASE_SECONDS + 2, steps=LEASE_SECONDS + 2)
    return outcome


async def end(node, attempt, outcome):
    attempt.set_result(outcome)
    await node.settle()


async def test_a_living_node_keeps_its_lease_from_another_through_a_long_attempt(hub, other):
    await hub.start(device("Kalmunai", "a"))
    attempt = hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))

    for _ in range(3 * LEASE_SECONDS):
        await other.wait(1)
        await hub.wait(1)
    assert len(hub.far["sms"].attempts + other.far["sms"].attempts) == 1

    await end(hub, attempt, Outcome.accepted())
    assert progress(hub, sent) == [("sent", 1)]


@pytest.mark.parametrize("late", OUTCOMES.values(), ids=OUTCOMES)
async def test_a_node_that_has_lost_its_lease_leaves_the_outcome_to_the_new_holder(hub, other, late):
    await hub.start(device("Kalmunai", "a"))
    first = hub.far["sms"].hang()
    sent = await hub.submit(alert(info("Kalmunai")))
    second = await take_over(other)
    logged = hub.events(sent)

    await end(hub, first, late)
    assert progress(hub, sent) == [("sending", 2)]
    assert hub.events(sent) == logged

    await end(other, second, Outcome.accepted())
    assert progress(hub, sent) == [("sent", 2)]


@pytest.mark.parametrize("meanwhile", ["cancelled", "expired"])
async def test_a_node_that_has_lost_its_lease_does_not_close_what_another_is_sending(hub, other, meanwhile):
    await hub.start(device("Kalmunai", "a"))
    first = hub.far["sms"].hang()
    warning = alert(info("Kalmunai", expires=hub.clock.now() + 2 * LEASE))
    sent = await hub.submit(warning)
    second = await take_over(other)
    if meanwhile == "cancelled":
        await other.submit(cancel(warning))
    else:
        await other.wait(LEASE_SECONDS)
        await hub.wait((other.clock.now() - hub.clock.now()) / timedelta(seconds=1))

    await end(hub, first, Outcome.try_again("busy"))
    assert progress(hub, sent) == [("sending", 2)]

    await end(other, second, Outcome.accepted())
    assert progress(hub, sent) == [("sent", 2)]


async def test_a_node_that_stops_does_not_give_back_a_lease_that_it_has_lost(hub, other):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b"), channels={"sms": {"rate": 100}})
    sent = await hub.submit(alert(info("Kalmunai")))
    assert (hub.reached(), hub.states(sent)[1]) == (["a"], "sending")  # leased, and waiting for its turn
    await take_over(other)

    await hub.stop()
    assert progress(other, sent)[1] == ("sending", 2)
