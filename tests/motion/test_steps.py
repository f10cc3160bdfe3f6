"""Only changes reach people."""

import asyncio
from dataclasses import replace
from datetime import timedelta

import pytest

from broker.cap.model import Area, Circle
from broker.cap.read import read_alert
from broker.channel import Outcome
from broker.relay.moving.marks import TRACK, parameter
from broker.store.views import feeds
from broker.web.feeds.listing import listing
from tests.alerts import HUB, alert, cancel, info
from tests.motion.conftest import Storm, place, village
from tests.scripted import ScriptedHub


async def test_each_village_gets_one_warning_and_one_all_clear_with_like_lead_times(storm, hub):
    line = [5, 25, 48, 51, 54, 58, 61, 64, 68]
    await storm.over(*map(village, line))
    warned = {}

    def note(delivery):
        warned.setdefault(int(delivery.address), storm.minute)
        return Outcome.accepted()

    hub.far["sms"].answer = note
    await storm.start()
    for _ in range(8):
        await storm.go(10)
        await storm.observe()
    assert {km: hub.purposes(str(km)) for km in line} == {km: ["warning", "all_clear"] for km in line}
    leads = {km: km - warned[km] for km in line if warned[km]}
    assert list(leads) == line[2:]
    assert max(leads.values()) - min(leads.values()) <= 2, leads
    assert [leads[km] for km in (51, 54, 58)] == pytest.approx([leads[km] for km in (61, 64, 68)], abs=1)
    assert storm.attention() == []
    assert storm.count("target") == 2 * len(line)
    last = hub.got("68")[-1].message
    assert (last.alert.sender, last.alert.incidents) == (HUB, (storm.tracking,))
    assert len(last.alert.references) <= 3
    assert read_alert(last.cap, strict=True).accepted
    assert (await storm.issuing.trust.check(last.cap)).findings[0].code == "signature-trusted"


async def test_the_time_of_arrival_is_in_the_guardians_language_and_the_hubs_zone(storm, hub):
    await storm.over(
        village(30),
        village(30, address="si", language="si"),
        village(-5),
        hub={"sender": HUB, "zone": "Asia/Colombo"},
    )
    await storm.start()  # at 03:01 UTC
    assert hub.texts("30")[0].startswith("Danger expected at about 09:00.\nTornado\nKm 30 0\nTake shelter.")
    assert hub.texts("si")[0].startswith("09:00 ට පමණ")
    assert hub.texts("-5")[0].startswith("Tornado")


async def test_escalation_link_code_and_expiry_carry_on_for_an_unchanged_village(storm, hub):
    rows = village(20), village(20, address="next step", step=1), village(40), village(47)
    await storm.over(*rows, escalation={"after": "10m"})
    first = await storm.start(speed_kmh=60)
    await storm.go(10, every=5)
    await storm.observe(5, heading=90, speed_kmh=60)
    assert hub.purposes("20") == ["warning", "reminder"]
    assert hub.purposes("next step") == ["warning"]
    assert len({hub.got(address)[0].message.wording.reply for address in ("20", "47")}) == 1
    await hub.acknowledge(hub.got("20")[0])
    await hub.reply("47", hub.got("47")[0].message.wording.reply.split()[1])
    await storm.go(10, every=10)
    assert (len(hub.got("20")), len(hub.got("47"))) == (2, 1)
    assert hub.community(first, "Km 20 0")["acknowledged_at"]
    assert hub.got("40")[-1].expires == hub.got("40")[0].expires + timedelta(minutes=10)
    assert hub.got("40")[-1].message.wording.lead == "Reminder. Danger expected at about 03:45 UTC."


async def test_extrapolation_alone_ends_a_warning_and_only_an_observation_clears_it(storm, hub):
    await storm.over(village(0), village(70), village(120))
    await storm.start()
    await storm.go(25, every=25)
    assert "persist lapses in 5m" in storm.attention()[-1]
    assert (await storm.motions.summary(storm.tracking))["persist_lapses_soon"]
    await storm.go(5, every=5)
    ended = hub.got("0")[-1].message
    assert (ended.purpose, ended.alarm, ended.info) == ("uncovered", False, None)
    assert ended.wording.lead.startswith("This warning has ended")
    assert "has lapsed" in storm.attention()[-2]
    assert "no all-clear" in storm.attention()[-1]
    await storm.go(40, every=10)
    assert (await storm.state(), hub.purposes("70"), hub.got("120")) == (
        "ended",
        ["warning", "uncovered"],
        [],
    )
    assert not hub.got("70")[-1].message.alert.infos
    await storm.observe()
    assert (hub.purposes("0")[1:], hub.purposes("70")[1:]) == (["uncovered", "all_clear"], ["uncovered"])


async def test_a_wobbling_edge_does_not_flap_but_a_storm_that_turns_back_warns_again(storm, hub):
    await storm.over(village(44), village(30, 13), village(0))
    await storm.start()
    for km, north in ((-3, -4), (4, 3), (11, 0), (8, -4), (12, 2)):
        await storm.go(2, every=2)
        await storm.observe(km, north, heading=90, speed_kmh=60)
    assert [hub.purposes(a) for a in ("44", "30", "0")] == [
        ["warning"],
        ["warning"],
        ["warning", "all_clear"],
    ]
    await hub.acknowledge(hub.got("0")[0])
    await storm.go(1)
    again = await storm.observe(12, heading=270, speed_kmh=60, confirm_turn=True)
    assert hub.purposes("0") == ["warning", "all_clear", "warning"]
    assert not hub.community(again, "Km 0 0")["acknowledged_at"]


async def test_the_all_clear_waits_while_another_warning_covers_the_village(storm, hub):
    await storm.over(village(0))
    flood = alert(info(Area("low ground", circles=(Circle(*place(0), 3),)), event="Flood"))
    await hub.submit(flood)
    await storm.start()
    await storm.go(12, every=12)
    await storm.observe()
    await storm.go(1)
    assert hub.purposes("0") == ["warning", "warning"]
    await hub.submit(cancel(flood))
    await storm.go(2)
    assert hub.purposes("0")[2:] == ["cancel", "all_clear"]


async def test_a_village_is_told_again_only_when_its_band_rises_and_sirens_take_the_core_alone(storm, hub):
    rows = [
        village(km, address=f"{channel}{km}", channel=channel)
        for km in (10, 57)
        for channel in ("sms", "siren")
    ]
    await storm.over(*rows, village(20, 22), channels={"siren": {"min_severity": "Severe"}})
    await storm.start(bands="usual")
    assert hub.reached() == ["20", "siren10", "sms10", "sms57"]
    await storm.go(10, every=2)
    await storm.observe(2, heading=90, speed_kmh=60)  # so that it falls back a band
    await storm.go(15, every=5)
    assert [d.message.info.severity for d in hub.got("sms57")] == ["Minor", "Moderate", "Severe"]
    assert (hub.purposes("siren57"), hub.purposes("sms10")) == (["warning"], ["warning"])
    message = hub.got("sms10")[0].message
    assert message.wording.lead.startswith("Highest risk area.")
    assert not message.wording.also
    assert len(message.alert.infos) == 3
    assert len(parameter(message.info, TRACK).split()) == 2


async def test_machines_and_feeds_take_every_step(storm, hub):
    await storm.over(
        village(20), village(20, address="machine", channel="hook"), channels={"hook": {"every_step": True}}
    )
    await storm.start()
    await storm.go(3)
    assert (hub.purposes("20"), hub.purposes("machine")) == (["warning"], ["warning", *["unchanged"] * 3])
    assert [d.message.alert.identifier for d in hub.got("machine")] == [
        f"{storm.tracking}-{n}" for n in (1, 2, 3, 4)
    ]
    with hub.database.reading() as connection:
        entries = listing(feeds.incidents_since(connection, hub.clock.now()), hub.clock.now())
    assert [entry.state for entry in entries] == ["active", *["superseded"] * 3]


async def test_after_a_long_stop_one_step_catches_up_however_many_try(tmp_path, either_database):
    hub = ScriptedHub(tmp_path, either_database)
    storm = await Storm(hub).over(
        village(20),
        village(65),
        village(20, address="hook", channel="hook"),
        channels={"hook": {"every_step": True}},
    )
    try:
        await storm.start()
        await hub.stop()
        hub.clock.advance(20 * 60)
        await hub.resume()
        await storm.wire()
        await asyncio.gather(*(storm.motions.stepper.step_due() for _ in range(3)))
        await hub.settle()
        assert (storm.count("alert"), hub.purposes("20"), hub.purposes("65")) == (2, ["warning"], ["warning"])
        assert "made no step for 20m" in storm.attention()[0]
        assert not hub.attention("refused")
        await storm.go(15, every=15)
        await storm.observe(35)
        assert hub.purposes("20") == ["warning", "all_clear"]
    finally:
        await hub.stop()


@pytest.mark.parametrize("origin", [(-17.0, 179.8), (-45.0, -70.0)])
async def test_it_moves_in_the_south_and_across_the_180th_meridian(storm, hub, origin):
    storm.origin = origin
    await storm.over(*(village(km, origin=origin) for km in (5, 40, 60, -300)))
    await storm.start()
    await storm.go(20, every=10)
    await storm.observe()
    assert [hub.purposes(str(km)) for km in (5, 40, 60, -300)] == [
        ["warning", "all_clear"],
        ["warning"],
        ["warning"],
        [],
    ]


async def test_a_storm_that_stands_still_passes_nobody(storm, hub):
    await storm.over(village(-12), village(12))
    await storm.start(speed_kmh=0)
    await storm.go(20, every=10)
    await storm.observe(0)
    assert [text.replace("Km -12", "Km 12") for text in hub.texts("-12")] == hub.texts("12")
    assert hub.purposes("12") == ["warning"]


async def test_a_moving_drill_keeps_away_from_a_real_warning(storm, hub):
    await storm.over(village(10), village(20))
    await storm.start(status="Exercise")
    await hub.submit(alert(info(Area("here", circles=(Circle(*place(10), 3),)))))
    await storm.go(2)
    assert [d.message.drill for d in hub.got("10")] == [True, False]
    assert hub.texts("20")[0].startswith("DRILL.")


async def test_another_senders_marks_are_ignored(storm, hub):
    await storm.over(village(10))
    await storm.start()
    forged = replace(hub.got("10")[0].message.alert, sender="other@example.org")
    await hub.submit(forged)
    assert (len(hub.got("10")), storm.count("motion")) == (2, 1)
