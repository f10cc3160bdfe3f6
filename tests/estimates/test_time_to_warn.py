import random
from datetime import timedelta

import pytest

from broker.cap.write import write_alert
from broker.channel import Abilities, Outcome
from broker.errors import InputError
from broker.estimates import channel_load
from broker.estimates.channel_load import ChannelLoad
from broker.estimates.time_to_warn import forecast
from broker.estimates.traffic import traffic
from tests.alerts import START, alert, cancel, info
from tests.scripted import device

QUIET = {"after": "5h"}  # so that no reminder joins a run


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/tocsin.db"


def phones(community, count):
    return [device(community, f"{community}-{n}") for n in range(count)]


def attempts_take(hub, seconds):
    async def answer(delivery):
        await hub.clock.wait(seconds())
        return Outcome.accepted()

    hub.far["sms"].answer = answer


async def run(hub, warning, count, step):
    """The seconds until `count` more deliveries have been accepted."""
    began, wanted = hub.clock.now(), len(hub.reached()) + count
    await hub.submit(warning)
    while len(hub.reached()) < wanted:
        assert hub.clock.now() - began < timedelta(minutes=20)
        await hub.wait(step)
    took = (hub.clock.now() - began).total_seconds()
    await hub.wait(11)  # until the last attempts are stored
    return took


def estimate(hub, asked, deadline=None):
    with hub.database.reading() as connection:
        if not isinstance(asked, dict):
            asked = channel_load.of_alert(
                connection, hub.settings, hub.relay.position_cache, asked, write_alert(asked)
            )
        return forecast(connection, hub.settings, asked, deadline and timedelta(seconds=deadline))


@pytest.mark.parametrize(
    ("keys", "parts", "lengths", "step", "limit"),
    [
        ({"concurrency": 6}, 1, (20, 25, 30, 35, 40), 5, "concurrency"),
        ({"rate": 2}, 3, (0.5, 1), 0.5, "rate"),
    ],
)
async def test_the_estimate_is_within_15_percent_of_a_run(hub, keys, parts, lengths, step, limit):
    await hub.start(*phones("Panama", 20), *phones("Kalmunai", 70), channels={"sms": keys}, escalation=QUIET)
    chance = random.Random(1)
    attempts_take(hub, lambda: chance.choice(lengths))
    await run(hub, alert(info("Panama"), status="Exercise"), 20, step)
    hub.far["sms"].parts = parts
    warning = alert(info("Kalmunai"))
    expected = estimate(hub, warning)
    assert (expected.channels[0].basis, expected.channels[0].limited_by) == ("measured", limit)
    assert expected.seconds == pytest.approx(await run(hub, warning, 70, step), rel=0.15)


async def test_the_busy_hour_and_waits_are_measured(hub, either_database):
    hub.database_url = either_database
    await hub.start(*phones("Panama", 6), channels={"sms": {"concurrency": 2}}, escalation=QUIET)
    attempts_take(hub, lambda: 30)
    began = hub.clock.now()
    await run(hub, alert(info("Panama")), 6, 15)
    with hub.database.reading() as connection:
        [sms] = traffic(connection, hub.settings, START)
        assert traffic(connection, hub.settings, hub.clock.now())[0].attempts == 0
    assert (sms.attempts, sms.attempt_seconds, sms.busy_hour) == (6, 30, began)
    assert (sms.erlangs, sms.utilization) == (0.05, 0.025)
    assert (sms.mean_wait_seconds, sms.longest_wait_seconds) == (30, 60)

    [sms] = estimate(hub, alert(info("Panama")), deadline=65).channels
    assert (sms.seconds, sms.meets_deadline, sms.concurrency_needed) == (90, False, 3)
    assert estimate(hub, {"sms": ChannelLoad(6)}, deadline=90).meets_deadline
    assert estimate(hub, {"sms": ChannelLoad(6)}, deadline=20).channels[0].concurrency_needed is None


async def test_stopping_stores_what_was_measured(hub):
    await hub.start(*phones("Panama", 3))
    await hub.submit(alert(info("Panama")))
    await hub.stop()
    await hub.resume()
    with hub.database.reading() as connection:
        assert traffic(connection, hub.settings, START)[0].attempts == 3


async def test_a_failing_gateway_is_not_taken_for_a_quick_one(hub):
    await hub.start(*phones("Panama", 3))
    hub.far["sms"].answer = lambda delivery: Outcome.try_again("busy")
    await hub.submit(alert(info("Panama")))
    await hub.wait(22, steps=2)
    assert estimate(hub, {"sms": ChannelLoad(3)}).unmeasured == ["sms"]


async def test_an_unmeasured_channel_is_never_said_to_meet_a_deadline(hub):
    await hub.start(channels={"sms": {"rate": 10}, "voice": {"concurrency": 2, "timeout": "2m"}})
    unknown = estimate(hub, {"voice": ChannelLoad(10)}, deadline=60)
    assert (unknown.seconds, unknown.meets_deadline, unknown.unmeasured) == (None, None, ["voice"])
    assert estimate(hub, {"sms": ChannelLoad(101, parts=2)}, deadline=60).meets_deadline is None
    bound = estimate(hub, {"sms": ChannelLoad(101, parts=2)}, deadline=10)
    assert (bound.seconds, bound.meets_deadline, bound.channels[0].rate_needed) == (20, False, 20.01)
    spoken = estimate(hub, {"voice": ChannelLoad(10, seconds=40)})
    assert (spoken.seconds, spoken.channels[0].basis) == (200, "rendered")


async def test_a_real_alert_waits_only_for_what_it_cannot_pass(hub):
    await hub.start(*phones("Panama", 9), *phones("Kandy", 1), channels={"sms": {"concurrency": 2}})
    hub.far["sms"].hang()
    await hub.submit(alert(info("Panama"), status="Exercise"))
    assert estimate(hub, alert(info("Kandy"))).channels[0].ahead == 2
    assert estimate(hub, alert(info("Kandy"), status="Exercise")).channels[0].ahead == 9


async def test_demand_follows_the_relays_rules_and_a_broadcast_is_one_transmission(hub):
    await hub.start(
        *(device("Panama", f"radio-{n}", "radio") for n in range(5)),
        device("Panama", "later", step=1),
        device("Kalmunai", "only", step=1),
        device("Kandy", "outside"),
        channels={
            "radio": {"abilities": Abilities(broadcast=True), "min_severity": "Severe"},
            "cells": {"abilities": Abilities(area=True, public=True)},
        },
    )

    def counts(asked):
        return {one.channel: (one.devices, one.attempts) for one in estimate(hub, asked).channels}

    warning = alert(info("Panama", "Kalmunai"))
    assert counts(warning) == {"radio": (5, 1), "sms": (1, 1), "cells": (0, 1)}
    assert counts(alert(info("Panama", "Kalmunai", severity="Minor"), status="Exercise")) == {"sms": (2, 2)}
    assert counts(alert(info("Panama"), status="Test")) == {}
    with hub.database.reading() as connection:
        first, every = (
            channel_load.of_roster(connection, hub.settings, all_steps) for all_steps in (False, True)
        )
    assert (counts(first)["sms"], counts(every)["sms"], counts(first)["cells"]) == ((2, 2), (3, 3), (0, 1))
    with pytest.raises(InputError, match="estimate that warning"):
        counts(cancel(warning))
