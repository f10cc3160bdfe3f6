"""Retention removes what has ended, and nothing that is still needed."""

from datetime import timedelta

import pytest

from broker.channel import Abilities, PartReceipt
from broker.errors import InputError
from broker.settings import settings_from
from broker.store.relay import alerts
from broker.store.views import totals
from broker.upkeep import cascade
from broker.upkeep.retention import Retention
from tests.alerts import START, alert, all_clear, cancel, info, update
from tests.scripted import device
from tests.upkeep.contents import contents

DAY = 86400
ROSTER = (device("Kalmunai", "k"), device("Panama", "p"))
QUIET = {"escalation": {"max_reminders": 0}}


async def sweep(hub):
    """After one more alert, since the newest is always kept."""
    await hub.submit(alert(status="Test", identifier=f"newest-{hub.clock.monotonic()}"))
    await Retention(hub.settings, hub.database, hub.clock).sweep()


async def kept(hub, *submissions):
    return [await hub.database.read(alerts.by_public_id, one.id) is not None for one in submissions]


class TestOnBothDatabases:
    @pytest.fixture
    def database_url(self, either_database):
        return either_database

    async def test_an_ended_incident_goes_whole_and_its_counts_stay(self, hub, monkeypatch):
        monkeypatch.setattr(cascade, "AT_A_TIME", 3)
        await hub.start(*ROSTER, retention={"keep": "2d"}, **QUIET)
        warning = alert(info("Kalmunai", "Panama"))
        old = await hub.submit(warning), await hub.submit(cancel(warning))
        await hub.report(PartReceipt(("unheard of",), "k"))
        assert contents(hub.database_url)["part"]
        await hub.wait(4 * DAY)
        await sweep(hub)

        assert await kept(hub, *old) == [False, False]
        left = contents(hub.database_url)
        assert [len(left[name]) for name in ("original", "device")] == [1, 2]
        assert not any(left[name] for name in ("target", "delivery", "reference", "part"))
        assert {row[3] for row in left["event"]} - {"finding"} == {"roster_imported", "received", "removed"}
        assert (await hub.database.read(totals.kept)).counts["outcome", "sms", "sent"] == 4
        await hub.submit(warning)
        await hub.submit(cancel(warning))
        assert hub.purposes("k") == ["warning", "cancel"]


async def test_by_default_nothing_goes(hub):
    await hub.start(*ROSTER, **QUIET)
    old = await hub.submit(alert(info("Kalmunai")))
    await hub.wait(4000 * DAY)
    await sweep(hub)
    assert await kept(hub, old) == [True]


@pytest.mark.parametrize("remove_drills", [False, True])
async def test_what_is_live_or_could_be_sent_again_stays_and_drills_unless_told(hub, remove_drills):
    await hub.start(*ROSTER, retention={"keep": "1d", "remove_drills": remove_drills}, **QUIET)
    drill = await hub.submit(alert(info("Panama"), status="Exercise"))
    postdated = await hub.submit(alert(info("Panama"), sent=START + timedelta(days=3)))
    warning = alert(info("Kalmunai"))
    continued = await hub.submit(warning)
    await hub.wait(3 * DAY)
    await hub.submit(update(warning, info("Kalmunai"), sent=hub.clock.now()))
    await sweep(hub)
    assert await kept(hub, continued, postdated, drill) == [True, True, not remove_drills]


async def test_an_old_all_clear_that_comes_again_is_still_a_duplicate(hub):
    cells = {"cells": {"abilities": Abilities(model="MOP", area=True)}}
    await hub.start(*ROSTER, channels=cells, retention={"keep": "1d"}, **QUIET)
    warning = alert(info("Kalmunai"))
    clear = update(warning, all_clear("Kalmunai"))
    old = await hub.submit(warning), await hub.submit(clear)
    for _ in range(2):
        await hub.wait(3 * DAY)
        await sweep(hub)
    assert await kept(hub, *old) == [False, True]
    await hub.submit(warning)
    assert (await hub.submit(clear)).result == "duplicate"
    left = contents(hub.database_url)
    assert not left["delivery"]
    assert sum(row[3] == "removed" and old[0].id in row[-1] for row in left["event"]) == 1


async def test_a_follow_up_that_comes_during_removal_stops_it(hub, monkeypatch):
    await hub.start(*ROSTER, retention={"keep": "1d"}, **QUIET)
    warning = alert(info("Kalmunai"))
    old = [await hub.submit(warning)]
    await hub.wait(3 * DAY)
    remove = cascade.Cascade.remove

    async def interrupted(self, table, which):
        if len(old) == 1:
            old.append(await hub.submit(update(warning, info("Kalmunai"), sent=hub.clock.now())))
        await remove(self, table, which)

    monkeypatch.setattr(cascade.Cascade, "remove", interrupted)
    await sweep(hub)
    assert await kept(hub, *old) == [True, True]
    assert [hub.states(one) for one in old] == [["sent"], ["sent"]]


def test_minutes_are_not_mistaken_for_months(tmp_path):
    with pytest.raises(InputError, match=r'retention\.keep: must be at least "1d"'):
        settings_from({"hub": {"sender": "hub"}, "retention": {"keep": "6m"}}, tmp_path)
