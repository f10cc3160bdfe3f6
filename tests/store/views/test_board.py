"""What the board reads, on each database."""

from broker.channel import Reply
from broker.store import attention_items
from broker.web.console import board_view
from broker.web.console.board_view import Asked, read_area, read_view
from tests.alerts import alert, all_clear, box, info, update
from tests.scripted import device

PLACES = ("Kalmunai", "Panama", "Tangalle", "Kandy")


async def view(hub, **asked):
    return await hub.database.read(read_view, Asked(**asked), hub.clock.now())


async def listed(hub, **asked):
    return [(line.target.name, line.target.state) for line in (await view(hub, **asked)).incident.lines]


async def test_the_list_puts_the_silent_first_agrees_with_the_api_and_can_be_searched(hub, monkeypatch):
    await hub.start(
        device("Kalmunai", "a"),
        device("Kandy", "b", guardian="Fisheries 100% officer"),
        device("Panama", "+94771234567"),
        device("Panama", "later", step=1),
        device("Tangalle", "d", ally="Kandy"),
    )
    sent = await hub.submit(alert(info(*PLACES)))
    await hub.acknowledge(hub.got("a")[0], activated=True)
    await hub.acknowledge(hub.got("b")[0])
    await hub.wait(121)
    order = ["Tangalle", "Panama", "Kandy", "Kalmunai"]
    assert await listed(hub) == [(name, hub.community(sent, name)["state"]) for name in order]
    await hub.acknowledge(hub.got("b")[-1])
    assert await listed(hub, state="silent") == [("Panama", "waiting"), ("Tangalle", "ally_on_the_way")]
    for words, name in (
        ("TANG", "Tangalle"),
        ("077 123-4567", "Panama"),
        ("fisher", "Kandy"),
        ("%", "Kandy"),
    ):
        assert [found for found, _ in await listed(hub, words=words)] == [name]
    monkeypatch.setattr(board_view, "PAGE", 3)
    assert (await view(hub)).incident.more
    assert await listed(hub, page=2) == [("Kalmunai", "activated")]


async def test_real_leads_then_the_gravest_and_an_incident_is_followed_to_its_end(hub):
    await hub.start(*(device(name, name) for name in PLACES))
    grave = alert(info("Kalmunai", "Panama", event="Grave", severity="Severe"))
    first = await hub.submit(grave)
    await hub.submit(alert(info("Kandy", event="Mild", severity="Minor")))
    await hub.submit(alert(info("Tangalle", event="Drill"), status="Exercise"))
    assert [row.event for row in (await view(hub)).live] == ["Grave", "Mild", "Drill"]

    partly = update(grave, all_clear("Panama"))
    await hub.submit(partly)
    await hub.wait(10)
    assert await listed(hub) == [("Kalmunai", "waiting"), ("Panama", "no_answer_needed")]
    await hub.submit(update(partly, all_clear()))
    assert (await view(hub)).incident.info.event == "Mild"
    ended = (await view(hub, alert=first.id)).incident
    assert (ended.phase, ended.info.event, ended.total, ended.silent) == ("all_clear", "Grave", 2, 0)
    await hub.wait(25 * 3600)
    assert (await view(hub)).readiness.communities.total == 4


async def test_silence_and_strangers_do_not_bury_a_report_and_a_later_call_is_not_seen_unread(hub):
    villages = [device(f"V{n}", f"v{n}", latitude=7, longitude=80 + n / 100) for n in range(30)]
    await hub.start(
        *villages,
        device("Slow", "s", latitude=7, longitude=80.5),
        device("Slow", "t", step=1, latitude=7, longitude=80.5),
    )
    await hub.submit(alert(info(box(6, 79, 8, 81))))
    await hub.reply("v3", "The bridge is down")
    for _ in range(10):
        await hub.report(Reply("stranger", "Win a prize"))
    await hub.wait(121)
    shown = (await view(hub)).attention
    assert [(call.community, call.n) for call in shown[:2]] == [("V3", 1), (shown[1].community, 30)]
    assert [call.behind for call in shown[2:]] == [0] * 7 + [2]

    await hub.wait(121)
    for marked in (39, 0):
        ids = [call.id for call in shown]
        assert (
            await hub.database.write(attention_items.mark_seen, hub.clock.now(), "person:night", ids)
            == marked
        )
    left = (await view(hub)).attention
    assert [call.community for call in left] == ["Slow", None, None]
    await hub.database.write(
        attention_items.mark_seen, hub.clock.now(), "person:night", [call.id for call in left]
    )
    await hub.reply("v4", "Water is rising")
    assert [call.detail for call in (await view(hub)).attention] == ["Water is rising"]


async def test_nested_areas_are_bands_from_mild_to_grave_and_translations_share_one(hub):
    await hub.start(device("Kalmunai", "a"))
    inner, outer = box(7, 81, 8, 82), box(6, 80, 9, 83)
    await hub.submit(alert(info(inner), info(inner, language="ta"), info(outer, severity="Moderate")))
    area = await hub.database.read(read_area, (await view(hub)).incident.lead.id)
    assert [band["properties"]["label"].split(",")[0] for band in area["features"]] == ["Moderate", "Extreme"]
