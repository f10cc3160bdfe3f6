from broker.channel import Abilities, Reply, Return, Stage, Trouble
from tests.alerts import alert, info
from tests.scripted import device

RADIO = {"radio": {"abilities": Abilities(broadcast=True)}}


async def test_a_one_way_delivery_is_sent_until_a_return_path_says_more(hub):
    await hub.start(device("Kalmunai", "unit", "radio"), device("Panama", "b"), channels=RADIO)
    sent = await hub.submit(alert(info("Kalmunai")))
    assert hub.states(sent) == ["sent"]
    for stage, state in zip(Stage, ("waiting", "acknowledged", "activated"), strict=True):
        await hub.report(Return("unit", sent.id, stage, channel="radio"), channel="sms")
        assert (hub.states(sent), hub.community(sent, "Kalmunai")["state"]) == (["delivered"], state)


async def test_a_return_speaks_only_for_its_own_community_unless_it_is_carrying_word(hub):
    await hub.start(device("Kalmunai", ally="Panama"), device("Panama", "unit", "radio"), channels=RADIO)
    sent = await hub.submit(alert(info("Kalmunai", "Panama")))

    def states():
        return [community["state"] for community in hub.status(sent)["communities"]]

    await hub.report(Return("stranger", sent.id, Stage.ACKNOWLEDGED), "radio")
    await hub.report(Return("unit", sent.id, Stage.ACKNOWLEDGED, carry_to="Kalmunai"), "radio")
    assert states() == ["ally_on_the_way", "waiting"]
    await hub.report(Return("unit", sent.id, Stage.ACKNOWLEDGED), "radio")
    assert states() == ["ally_on_the_way", "acknowledged"]


async def test_a_report_never_acknowledges_and_trouble_calls_the_operator(hub):
    await hub.start(device("Kalmunai", "a"))
    sent = await hub.submit(alert(info("Kalmunai")))
    await hub.report(Reply("a", "10", is_report=True))
    await hub.report(Trouble("the relay is stuck", "a"))
    assert hub.community(sent, "Kalmunai")["state"] == "waiting"
    assert [call.detail for call in hub.attention("report")] == ["10"]
    assert [(call.community, call.detail) for call in hub.attention("trouble")] == [
        ("Kalmunai", "sms: the relay is stuck")
    ]
