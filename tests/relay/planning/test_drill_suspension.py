"""A real warning goes ahead of a drill, and suspends it where they overlap."""

from broker.cap.write import write_alert
from tests.alerts import alert, cancel, info
from tests.scripted import codes, device

TWO = (device("Kalmunai", "a"), device("Panama", "b"))


def drills(hub, address):
    return [delivery.message.drill for delivery in hub.got(address)]


async def test_a_real_warning_withdraws_the_drill_only_where_they_overlap(hub):
    hub.far["sms"].dead_routes = {"only"}
    await hub.start(*TWO)
    drill = await hub.submit(alert(info("Kalmunai", "Panama"), status="Exercise"))
    await hub.submit(alert(info("Kalmunai")))
    hub.far["sms"].dead_routes = set()
    await hub.wait(120, steps=12)
    assert (drills(hub, "a"), drills(hub, "b")) == ([False, False], [True, True])
    assert hub.community(drill, "Kalmunai")["state"] == "suspended"


async def test_a_drill_that_yields_is_not_sent_where_a_real_warning_is_in_force(hub):
    await hub.start(*TWO)
    await hub.submit(alert(info("Kalmunai")))
    cap = write_alert(alert(info("Kalmunai", "Panama"), status="Exercise"))
    assert "real-warning-in-force" in codes(await hub.relay.submit(cap, "schedule", yields=True))
    await hub.settle()
    assert (drills(hub, "a"), drills(hub, "b")) == ([False], [True])


async def test_a_drill_issued_on_purpose_during_a_real_warning_goes_once_and_its_issuer_is_told(hub):
    await hub.start(*TWO)
    await hub.submit(alert(info("Kalmunai")))
    assert "real-warning-in-force" in codes(await hub.submit(alert(info("Kalmunai"), status="Exercise")))
    await hub.wait(120)
    assert drills(hub, "a") == [False, True, False]


async def test_a_drills_queued_cancel_does_not_follow_a_real_warning(hub):
    await hub.start(*TWO)
    drill = alert(info("Kalmunai"), status="Exercise")
    await hub.submit(drill)
    hub.far["sms"].dead_routes = {"only"}
    await hub.submit(cancel(drill))
    await hub.submit(alert(info("Kalmunai")))
    hub.far["sms"].dead_routes = set()
    await hub.wait(10, steps=2)
    assert (drills(hub, "a"), hub.purposes("a")) == ([True, False], ["warning", "warning"])


async def test_an_ally_under_a_real_warning_is_not_asked_to_carry_a_drill(hub):
    await hub.start(device("Kalmunai", ally="Panama"), device("Panama", "b"))
    await hub.submit(alert(info("Panama")))
    await hub.submit(alert(info("Kalmunai"), status="Exercise"))
    assert drills(hub, "b") == [False]
