"""What the `cbsp` channel keeps of its history, and that an alert does not pay for it."""

from datetime import UTC, datetime, timedelta

import pytest

from adapters.cbsp.ledger import Ledger
from adapters.cbsp.planning import Content, Wanted
from tests.adapters.stand_in import StandInHub, make_delivery


class MeteredHub(StandInHub):
    """Counts the octets that go to and from its memory."""

    octets = 0
    time = datetime(2030, 1, 1, tzinfo=UTC)

    def now(self):
        return self.time

    async def recall_each(self, keys):
        found = await super().recall_each(keys)
        self.octets += sum(map(len, found.values()))
        return found

    async def remember_each(self, values):
        self.octets += sum(len(value or b"") for value in values.values())
        await super().remember_each(values)


@pytest.fixture
def stand_in():
    return MeteredHub()


async def enter(hub, ledger, cells, earlier=(), delivery=None, moving=False):
    """A warning that lasts a minute."""
    delivery = delivery or make_delivery("")
    delivery.expires = hub.time + timedelta(minutes=1)
    name, expires = delivery.message.alert_id, delivery.expires.timestamp()
    content = Content(4371, "go", 1, "go", "en", True, (0,), name, "incident", expires)
    cells = frozenset(cells)
    await ledger.enter(delivery, earlier, Wanted({content: cells}, cells), moving)
    await ledger.save()
    return delivery


async def restarted(hub):
    ledger = Ledger(hub)
    await ledger.load()
    return ledger


async def test_the_hundredth_alert_reads_and_writes_no_more_than_the_first(stand_in):
    ledger, costs = Ledger(stand_in), []
    for _ in range(100):
        stand_in.octets = 0
        await enter(stand_in, ledger, range(50))
        stand_in.time += timedelta(minutes=2)
        await ledger.expire()
        costs.append(stand_in.octets)
    assert costs[-1] < 1.1 * costs[0]
    assert not ledger.live


async def test_a_restart_loads_only_what_is_live_and_still_finds_the_rest(stand_in):
    ledger = Ledger(stand_in)
    ended = await enter(stand_in, ledger, {1})
    stand_in.time += timedelta(hours=23)
    await enter(stand_in, ledger, {2})
    await ledger.sweep()
    ledger = await restarted(stand_in)
    assert [one.cells for one in ledger.broadcasts()] == [{2}]
    assert [one.cells for one in await ledger.of([ended.message.alert_id])] == [{1}]
    assert await ledger.has_planned(ended)


async def test_a_restart_does_not_give_out_a_recent_serial_number_again(stand_in):
    for _ in range(3):
        await enter(stand_in, ledger := await restarted(stand_in), {1})
    assert len({one.serial for one in ledger.broadcasts()}) == 3


async def test_an_alert_is_forgotten_a_day_after_it_expires(stand_in):
    first = await enter(stand_in, Ledger(stand_in), {1, 2})
    ledger = await restarted(stand_in)
    ledger.stop_awaiting(first.id)
    old = {key for key in stand_in.memory if not key.startswith("code")}
    stand_in.time += timedelta(hours=25)
    await enter(stand_in, ledger, {3})
    await ledger.sweep()
    assert {stand_in.memory[key] for key in old} == {None}


async def test_a_moving_warning_keeps_its_serial_number_and_only_its_latest_step(stand_in):
    steps, serials = [], set()
    for cell in range(5):
        ledger = await restarted(stand_in)
        steps.append((await enter(stand_in, ledger, range(cell + 1), steps, moving=True)).message.alert_id)
        serials |= {one.serial for one in ledger.broadcasts()}
    assert len(serials) == 1
    assert [step for step in steps if stand_in.memory[f"alert {step}"]] == steps[-1:]


async def test_a_warning_ended_by_a_wrong_clock_returns_when_the_clock_is_put_right(stand_in):
    await enter(stand_in, ledger := Ledger(stand_in), {1})
    for step, cells in ((timedelta(days=3), []), (timedelta(days=-3), [{1}])):
        ledger.touched.clear()
        stand_in.time += step
        await ledger.expire()
        await ledger.sweep()
        assert ([one.cells for one in ledger.broadcasts()], ledger.touched) == (cells, {1})
