"""A stand-down opens with any other real warning that stands (rule 9), and routine bulletins (rule 16)."""

from datetime import timedelta

import pytest

from broker.channel import Abilities, Outcome
from tests.alerts import START, alert, all_clear, cancel, info, update
from tests.scripted import device

OPENING = "ANOTHER WARNING IS STILL IN FORCE"
PUBLIC = {"radio": {"abilities": Abilities(public=True, model="MOP")}}


def flood(**fields):
    return alert(info("Kalmunai", event="Flood", severity="Severe"), **fields)


@pytest.mark.parametrize(
    "ending",
    [
        cancel,
        lambda first: update(first, all_clear("Kalmunai", event="Flood")),
        lambda first: update(first, info("Panama", event="Flood", severity="Severe")),
    ],
    ids=["cancel", "all-clear", "left out"],
)
async def test_a_stand_down_opens_by_naming_the_other_warning(hub, ending):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    await hub.submit(first := flood())
    await hub.submit(alert(info("Kalmunai")))
    for delivery in hub.got("a"):
        await hub.acknowledge(delivery)
    await hub.submit(ending(first))
    await hub.wait(11)
    message = hub.got("a")[-1].message
    assert message.purpose.stands_down
    assert message.still_in_force == ("Tsunami",)
    assert message.wording.fit(lambda text: len(text) <= 90).startswith(f"{OPENING}: Tsunami.\n")


async def test_a_drill_an_expired_warning_and_another_villages_warning_are_not_named(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    await hub.submit(alert(info("Kalmunai", expires=START + timedelta(seconds=70))))
    await hub.submit(alert(info("Panama")))
    await hub.submit(first := flood())
    await hub.submit(alert(info("Kalmunai"), status="Exercise"))
    await hub.wait(20)
    await hub.submit(cancel(first))
    assert hub.got("a")[-1].message.still_in_force == ()
    assert hub.texts("a")[-1].startswith("CANCELLED")


async def test_a_warning_that_comes_while_the_stand_down_is_queued_is_named(hub):
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(first := flood())
    hub.far["sms"].answer = lambda delivery: Outcome.try_again("busy")
    await hub.submit(cancel(first))
    await hub.submit(alert(info("Kalmunai")))
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    await hub.wait(60, steps=4)
    [ended] = [delivery.message for delivery in hub.got("a") if delivery.message.purpose == "cancel"]
    assert ended.still_in_force == ("Tsunami",)


async def test_a_restricted_warning_is_not_named_on_a_public_channel(hub):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "r", "radio"), channels=PUBLIC)
    await hub.submit(first := flood())
    await hub.submit(alert(info("Kalmunai", event="Dam"), scope="Restricted", restriction="Guardians"))
    await hub.submit(cancel(first))
    assert hub.texts("a")[-1].startswith(f"{OPENING}: Dam.\n")
    assert hub.texts("r")[-1].startswith(f"{OPENING}.\n")
    assert hub.got("r")[-1].message.still_in_force == ("",)


async def test_a_bulletin_that_repeats_answered_advice_is_routine_and_asks_nothing(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    await hub.submit(first := alert(info("Kalmunai", "Panama")))
    await hub.acknowledge(hub.got("a")[0])
    await hub.submit(update(first, info("Kalmunai", "Panama", description="No change.")))
    answered, silent = hub.got("a")[-1].message, hub.got("b")[-1].message
    assert (answered.routine, answered.wording.reply) == (True, "")
    assert not silent.routine
    assert silent.wording.reply
