import pytest

from tests.alerts import alert, info
from tests.scripted import device


async def warned(hub):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "later", step=1), device("Panama", "b"))
    return await hub.submit(alert(info("Kalmunai")))


def reports(hub):
    return [call.detail for call in hub.attention("report")]


@pytest.mark.parametrize("text", ["10", " 1 0 ", "OK10.", "෧෦", "௧௦", "１０", "Yes!", "ඔව්", "ஆம்", "y"])
async def test_the_code_or_a_plain_yes_acknowledges(hub, text):
    sent = await warned(hub)
    await hub.reply("a", text)
    assert (hub.community(sent, "Kalmunai")["state"], reports(hub)) == ("acknowledged", [])
    assert hub.states(sent) == ["delivered"]


@pytest.mark.parametrize("text", ["10 started", "Plan started", "10 සැලැස්ම ඇරඹුවා", "10 ඇරඹුවා", "10 தொடங்கியது"])
async def test_a_reply_can_report_activation(hub, text):
    sent = await warned(hub)
    await hub.reply("a", text)
    assert hub.community(sent, "Kalmunai")["state"] == "activated"


@pytest.mark.parametrize("text", ["11", "100", "no", "not ok", "ok?", "yes 11", "the flood has started", ""])
async def test_anything_else_is_a_report_from_the_village(hub, text):
    sent = await warned(hub)
    await hub.reply("a", text)
    assert (hub.community(sent, "Kalmunai")["state"], reports(hub)) == ("waiting", [text])


async def test_the_code_with_more_words_is_both_and_not_an_activation(hub):
    sent = await warned(hub)
    await hub.reply("a", "10 water has started to rise")
    assert hub.community(sent, "Kalmunai")["state"] == "acknowledged"
    assert reports(hub) == ["10 water has started to rise"]


@pytest.mark.parametrize("address", ["stranger", "b"])
async def test_only_the_communitys_own_numbers_acknowledge(hub, address):
    sent = await warned(hub)
    await hub.reply(address, "10")
    assert (hub.community(sent, "Kalmunai")["state"], len(reports(hub))) == ("waiting", 1)


@pytest.mark.parametrize("text", ["yes", "10"])
async def test_a_guardian_who_was_sent_nothing_answers_nothing(hub, text):
    sent = await warned(hub)
    await hub.reply("later", text)
    assert (hub.community(sent, "Kalmunai")["state"], reports(hub)) == ("waiting", [text])


@pytest.mark.parametrize("text", ["got it 10", "it's code 10", "10, we are all leaving now", "收到10"])
async def test_a_code_counts_at_the_start_or_in_a_short_reply(hub, text):
    sent = await warned(hub)
    await hub.reply("a", text)
    assert (hub.community(sent, "Kalmunai")["state"], reports(hub)) == ("acknowledged", [text])


@pytest.mark.parametrize(
    "text",
    [
        "water is 10 feet",
        "water,is,10,feet",
        "we need boats for 10",
        "3 of our 10 boats are lost",
        "10:30 power cut",
        "10.5 feet",
        "10,000 stranded",
        "河水已经涨到10米了",
    ],
)
async def test_a_number_in_a_sentence_is_not_a_code(hub, text):
    sent = await warned(hub)
    await hub.reply("a", text)
    assert (hub.community(sent, "Kalmunai")["state"], reports(hub)) == ("waiting", [text])


async def test_a_plain_yes_needs_there_to_be_one_open_alert(hub):
    first = await warned(hub)
    second = await hub.submit(alert(info("Kalmunai")))

    def states():
        return [hub.community(sent, "Kalmunai")["state"] for sent in (first, second)]

    await hub.reply("a", "yes")
    assert (states(), reports(hub)) == (["waiting", "waiting"], ["yes"])
    await hub.reply("a", "11")
    assert states() == ["waiting", "acknowledged"]
    await hub.reply("a", "yes")
    assert states() == ["acknowledged", "acknowledged"]


async def test_an_ally_answers_only_for_a_request_that_it_has_had(hub):
    await hub.start(device("Kalmunai", "a", ally="Panama"), device("Panama", "b"))
    sent = await hub.submit(alert(info("Kalmunai", "Panama")))
    await hub.reply("b", "10")
    assert hub.community(sent, "Kalmunai")["state"] == "waiting"
    await hub.wait(120)
    await hub.reply("b", "10")
    assert hub.community(sent, "Kalmunai")["state"] == "ally_on_the_way"


async def test_live_alerts_never_share_a_code(hub):
    await hub.start(device("Kalmunai", "a"))
    for _ in range(92):
        await hub.submit(alert(info("Kalmunai")))
    assert len({delivery.message.wording.reply for delivery in hub.got("a")}) == 92
