import asyncio
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from broker.cap.write import write_alert
from broker.drills import runs
from broker.drills.schedule import next_time
from broker.drills.service import Drills, NoSuchDrill
from broker.errors import InputError
from broker.issuing.service import Issuing
from broker.roles import Role
from broker.settings import Limits
from broker.store.drills import drills
from tests.alerts import HUB, START, alert, all_clear, info, update
from tests.scripted import device

HOUR = 3600
TEN = timedelta(minutes=10)


async def test_a_template_that_is_a_real_update_goes_out_as_a_new_exercise_from_the_hub(hub, holder):
    await holder.start(device("Kalmunai", "k"))
    stale = update(alert(), info("Kalmunai", expires=START - TEN), sent=START - 9 * TEN)
    await holder.run(template=write_alert(stale))
    [sent] = [delivery.message for delivery in hub.got("k")]
    assert (sent.alert.status, sent.alert.sender, sent.alert.msg_type) == ("Exercise", HUB, "Alert")
    assert sent.alarm
    assert not sent.alert.references
    assert b"Actual" not in sent.cap
    assert sent.wording.text().startswith("DRILL")


async def test_named_communities_take_the_place_of_the_templates_area(hub, holder):
    await holder.start(device("Kalmunai", "k"), device("Kandy", "inland"))
    await holder.run("Kalmunai", communities=("kandy",))
    assert hub.reached() == ["inland"]


async def test_what_would_fail_on_the_day_is_refused_when_it_is_defined(holder):
    await holder.start(device("Kalmunai", "k"))
    await holder.define(name="Taken")
    for fields, named in [
        ({"hazard_duration": timedelta()}, "hazard_duration"),
        ({"hazard_duration": timedelta(days=2)}, "alert_life"),
        ({"benchmark": -TEN}, "benchmark"),
        ({"communities": ("Atlantis",)}, "Atlantis"),
        ({"template": b"<html/>"}, "template line 1"),
        ({"template": write_alert(alert(all_clear("Kalmunai")))}, "no <info> that warns"),
        ({"template": write_alert(alert(info("Kandy")))}, "reaches no community"),
        ({"zone": "../Colombo"}, "time zone"),
        ({"name": " taken"}, "already"),
    ]:
        with pytest.raises(InputError, match=named):
            await holder.define(**fields)
    assert len(await holder.drills.every()) == 1


async def test_closing_ends_escalation_and_tells_each_device(hub, holder):
    await holder.start(
        device("Kalmunai", "k"), device("Kalmunai", "next", step=1), escalation={"after": "2m"}
    )
    await holder.run()
    with pytest.raises(InputError, match="already under way"):
        await holder.drills.run("March", "test")
    await holder.close()
    await holder.wait(600)
    assert (hub.purposes("k"), hub.got("next")) == (["warning", "cancel"], [])


async def test_a_drill_closes_by_itself_at_t(hub, holder):
    await holder.start(device("Kalmunai", "k"))
    await holder.run()
    await holder.wait(90 * 60 - 1)
    assert await holder.states() == ["running"]
    await holder.wait(1)
    assert (await holder.states(), hub.purposes("k")) == (["closed"], ["warning", "cancel"])


async def test_a_drill_that_ended_while_the_hub_was_down_wakes_nobody(hub, holder):
    await holder.start(device("Kalmunai", "k"))
    await holder.run()
    await holder.restart(after=10 * HOUR)
    assert (await holder.states(), hub.purposes("k")) == (["closed"], ["warning"])


class TestOnEitherDatabase:
    @pytest.fixture
    def database_url(self, either_database):
        return either_database

    async def test_a_schedule_survives_a_restart_and_runs_once_however_many_nodes_try(self, hub, holder):
        await holder.start(device("Kalmunai", "k"))
        await holder.define()
        await holder.drills.schedule("March", "test", cron="0 10 * * *", zone="Asia/Colombo")
        await holder.restart(after=HOUR)
        assert not hub.got("k")
        [run] = await hub.database.read(drills.open_runs)
        hub.clock.advance(29 * 60)
        await asyncio.gather(
            *(Drills(hub.relay, Issuing(hub.relay).author)._conductor.advance(run) for _ in range(3))
        )
        await holder.restart()
        assert (hub.purposes("k"), await holder.states()) == (["warning"], ["running", "planned"])
        assert (await holder.drills.show("March"))["next_at"] == datetime(2030, 1, 2, 4, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("stored", "down", "state", "sent"),
    [
        (False, 60, "running", 1),
        (True, 60, "running", 1),
        (False, HOUR, "missed", 0),
        (True, HOUR, "running", 1),
    ],
)
async def test_a_crash_on_either_side_of_storing_the_alert_sends_it_at_most_once(
    hub, holder, stored, down, state, sent
):
    await holder.start(device("Kalmunai", "k"))
    await holder.define()
    await holder.drills.schedule("March", "test", at=hub.clock.now() + TEN)
    [run] = await hub.database.read(drills.open_runs)
    if stored:
        await holder.wait(600)
        running = await hub.database.read(drills.run_by_id, run.id)
        await hub.database.write(drills.change_run, running, state="starting", alert_id=None)
    else:
        await hub.database.write(runs.begin, run.due_at, run)
    await holder.restart(after=down + 600 * (not stored))
    assert (await holder.states(), len(hub.got("k"))) == ([state], sent)


async def test_runs_missed_by_a_long_way_call_the_operator_once_and_are_not_sent(hub, holder):
    await holder.start(device("Kalmunai", "k"))
    await holder.define()
    await holder.drills.schedule("March", "test", cron="0 10 * * *")
    await holder.restart(after=70 * HOUR)
    [call] = hub.attention("drill_missed")
    assert "March" in call.detail
    assert not hub.got("k")
    assert await holder.states() == ["missed", "planned"]


async def test_an_announced_drill_is_told_beforehand_with_no_alarm(hub, holder):
    await holder.start(device("Kalmunai", "k"), device("Kandy", "elsewhere"))
    await holder.run(notice=TEN, zone="Asia/Colombo")
    [notice] = [delivery.message for delivery in hub.got("k")]
    assert notice.drill
    assert not notice.alarm
    assert "2030-01-01 08:41" in notice.wording.text()
    assert "high ground" not in notice.wording.text()
    await holder.restart(after=600)
    assert (hub.purposes("k"), hub.got("elsewhere")) == (["notice", "warning"], [])


async def test_those_told_of_a_drill_are_told_when_it_is_called_off(hub, holder):
    await holder.start(device("Kalmunai", "k"))
    await holder.define(notice=TEN)
    await holder.drills.schedule("March", "test", at=hub.clock.now() + 2 * TEN)
    await holder.wait(599)
    assert not hub.got("k")
    await holder.wait(1)
    await holder.drills.schedule("March", "test")
    await holder.wait(1)
    await holder.wait(HOUR)
    assert hub.purposes("k") == ["notice", "notice"]
    assert "will not be held" in hub.texts("k")[1]


async def test_a_drill_whose_notice_is_refused_is_given_up_once(hub, holder):
    await holder.start(device("Kalmunai", "k"))
    await holder.define(notice=TEN)
    hub.settings = replace(hub.settings, limits=Limits(alert_bytes=100))
    await holder.restart()
    await holder.drills.run("March", "test")
    await holder.wait(1)
    assert (await holder.states(), len(hub.attention("refused")), hub.got("k")) == (["missed"], 1, [])


async def test_no_word_of_a_drill_reaches_a_community_under_a_real_warning(hub, holder):
    await holder.start(device("Kalmunai", "k"), device("Panama", "p"))
    await hub.submit(alert(info("Kalmunai")))
    await holder.run("Kalmunai", "Panama")
    await holder.run("Kalmunai", name="Announced", notice=TEN)
    await holder.wait(600)
    await holder.close()
    assert [delivery.message.drill for delivery in hub.got("k")] == [False]
    assert (hub.purposes("p"), await holder.states("Announced")) == (["warning", "cancel"], ["missed"])


async def test_an_unannounced_drill_is_hidden_from_operators_until_it_goes_out(hub, holder):
    await holder.start(device("Kalmunai", "k"))
    await holder.define()
    await holder.drills.schedule("March", "test", cron="5 3 * * *")
    assert await holder.drills.every(Role.ISSUER) == await holder.drills.every(Role.APPROVER) == []
    with pytest.raises(NoSuchDrill):
        await holder.drills.close("March", "test", Role.ISSUER)
    await holder.wait(240)
    seen = await holder.drills.show("March", Role.ISSUER)
    assert ([run["state"] for run in seen["runs"]], seen["cron"], seen["next_at"]) == (
        ["running"],
        None,
        None,
    )
    assert (await holder.drills.show("March", Role.EVALUATOR))["next_at"]


@pytest.mark.parametrize(
    ("weekday", "day"), [("0", 6), ("7", 6), ("1", 7), ("MON", 7), ("sun-thu", 1), ("fri-sun", 4), ("*", 1)]
)
def test_weekdays_are_numbered_as_in_cron(weekday, day):
    assert next_time(f"0 10 * * {weekday}", "UTC", START) == datetime(2030, 1, day, 10, tzinfo=UTC)


def test_an_hour_that_comes_twice_holds_one_drill():
    first = next_time("30 1 * * *", "Europe/London", datetime(2030, 10, 26, 12, tzinfo=UTC))
    assert next_time("30 1 * * *", "Europe/London", first) - first == timedelta(hours=25)


@pytest.mark.parametrize("cron", ["", "daily", "61 * * * *", "0 10 * * 9", "0 10 31 2 *"])
def test_a_cron_expression_that_cannot_work_is_named(cron):
    with pytest.raises(InputError, match="cron"):
        next_time(cron, "UTC", START)
