import pytest

from broker.channel import Abilities
from broker.errors import InputError
from tests.scripted import device


async def test_a_test_goes_once_to_one_device_marked_and_with_no_alarm(hub):
    await hub.start(
        device("Kalmunai", "a"), device("Kalmunai", "b", step=1, ally="Panama"), device("Panama", "c")
    )
    await hub.relay.test_device("b", None, "test")
    await hub.settle()
    await hub.wait(600, steps=5)
    [delivery] = hub.far["sms"].accepted
    assert (delivery.address, delivery.message.alarm, delivery.message.drill) == ("b", False, True)
    assert delivery.message.wording.text().startswith("TEST.")


@pytest.mark.parametrize(
    ("address", "channel", "cause"),
    [("z", None, "no device"), ("a", None, "--channel"), ("a", "open", "drills")],
)
async def test_a_test_that_cannot_go_says_why(hub, address, channel, cause):
    channels = {"open": {"abilities": Abilities(public=True)}}
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "a", "open"), channels=channels)
    with pytest.raises(InputError, match=cause):
        await hub.relay.test_device(address, channel, "test")
