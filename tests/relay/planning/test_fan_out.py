"""Planning in runs (rule 1)."""

import pytest

from broker.cap.read import read_alert
from broker.cap.write import write_alert
from broker.relay.intake import IntakeRequest, ingest
from broker.relay.planning import fan_out
from broker.relay.planning.coverage import cover
from tests.alerts import alert, cancel, info, update
from tests.scripted import device

ADDRESSES = sorted(f"{village} {n}" for village in range(20) for n in range(3))


@pytest.fixture
async def villages(hub, monkeypatch):
    for name, small in (("_FIRST_RUN", 2), ("_LONGEST_RUN", 4), ("_HEAD_START", 4)):
        monkeypatch.setattr(fan_out, name, small)
    place = {"latitude": 7.41, "longitude": 81.83}
    return await hub.start(*(device(f"Village {a.split()[0]}", a, **place) for a in ADDRESSES))


def store_only_the_first_run(hub, message):
    """As if the hub had died straight after that commit."""
    cap = write_alert(message)
    with hub.database.writing() as connection:
        request, positions = IntakeRequest("test", cap, read_alert(cap)), hub.relay.position_cache
        coverage = cover(connection, positions, message)
        result = ingest(connection, hub.settings, positions, hub.clock.now(), request, coverage)
    assert result.unfinished
    return result.submission


async def test_every_device_gets_each_alert_once_whatever_the_runs(villages):
    warning = alert(info("Kalmunai"))
    sent = await villages.submit(warning)
    assert (villages.reached(), sent.findings) == (ADDRESSES, ())
    await villages.submit(update(warning, info("Panama")))
    await villages.wait(10)
    assert {tuple(villages.purposes(address)) for address in ADDRESSES} == {("warning", "uncovered")}
    assert villages.status(sent)["state"] == "superseded"


async def test_a_plan_cut_short_is_finished_after_a_restart(villages):
    store_only_the_first_run(villages, alert(info("Kalmunai")))
    await villages.stop()
    await villages.resume()
    assert villages.reached() == ADDRESSES


async def test_a_cancel_during_planning_leaves_nothing_to_be_planned_later(villages):
    warning = alert(info("Kalmunai"))
    first = store_only_the_first_run(villages, warning)
    await villages.submit(cancel(warning))
    await villages.wait(600, steps=5)
    assert (villages.reached(), set(villages.states(first))) == ([], {"withdrawn"})
