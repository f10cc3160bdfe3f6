"""Approval, cancelling, other agencies' warnings and bad input."""

from dataclasses import replace
from datetime import timedelta

import pytest

from broker.cap.model import Area, NamedValue, Polygon
from broker.errors import InputError
from broker.motion.orders import Adoption
from tests.alerts import START, alert, cancel, info, update
from tests.motion.conftest import OPERATOR, ORIGIN, place, village

APPROVAL = {"approval": {"required": True}}


async def approve(storm, held):
    submission = await storm.issuing.approve(held.draft_id, held.version, "person:approver")
    await storm.step()
    return submission


async def test_a_held_start_and_correction_take_effect_only_when_approved(storm, hub):
    await storm.over(village(0), village(52), **APPROVAL)
    held = await storm.start()
    await storm.go(10, every=5)
    assert hub.reached() == []
    await approve(storm, held)
    assert hub.reached() == ["0", "52"]  # the step that catches up needs no approval
    await storm.go(2)
    held = await storm.observe()
    await storm.go(2)
    assert hub.purposes("0") == ["warning"]
    await approve(storm, held)
    assert (hub.purposes("0"), hub.purposes("52")) == (["warning", "all_clear"], ["warning"])


async def test_a_held_cancel_ends_the_steps_made_since_and_no_correction_revives_it(storm, hub):
    await storm.over(village(10), village(48), village(70), **APPROVAL)
    await approve(storm, await storm.start())
    correction = await storm.correct(persist=True)
    cancelling = await storm.did(storm.motions.cancel(storm.tracking, OPERATOR))
    await storm.go(4, every=2)
    await approve(storm, cancelling)
    assert (await approve(storm, correction)).result == "refused"
    await storm.go(20, every=10)
    assert [hub.purposes(a) for a in ("10", "48", "70")] == [["warning", "cancel"]] * 2 + [[]]
    assert await storm.state() == "cancelled"
    assert "cancelled" in hub.attention("refused")[0].detail


async def test_with_persist_off_the_front_stops_even_for_a_fresh_position(storm, hub):
    await storm.over(village(0), village(50))
    await storm.start()
    await storm.correct(persist=False)
    await storm.go(15, every=5)
    await storm.observe()
    assert (hub.purposes("0"), hub.got("50")) == (["warning", "all_clear"], [])
    await storm.correct(persist=True)
    assert hub.purposes("50") == ["warning"]


def agencys(km, minute):
    corners = [place(km - 5, -8), place(km - 5, 8), place(35, 8), place(35, -8), place(km - 5, -8)]
    seen = START + timedelta(minutes=1 + minute)
    motion = "{}...storm...270DEG...32KT...{},{}".format(seen.isoformat(), *place(km))
    return info(
        Area("the county", (Polygon.of(corners),)),
        parameters=(NamedValue("eventMotionDescription", motion),),
        expires=START + timedelta(minutes=40),
    )


async def adopted(storm, hub, **fields):
    await storm.over(village(0), village(30), village(42))
    first = alert(agencys(0, 0))
    await storm.did(storm.motions.adopt(Adoption(alert=(await hub.submit(first)).id, **fields), OPERATOR))
    return first


async def test_another_agencys_warning_is_not_extended_and_its_own_position_clears(storm, hub):
    first = await adopted(storm, hub)
    await storm.go(14, every=7)
    assert hub.reached() == ["0", "30"]
    await hub.submit(update(first, agencys(14, 14)))
    await storm.step()
    assert (await storm.state(), hub.purposes("0")) == ("moving", ["warning", "all_clear"])
    await storm.go(25, every=5)
    assert (await storm.state(), hub.purposes("30")[-1], hub.got("42")) == ("ended", "uncovered", [])


async def test_an_operator_may_extend_it_and_the_agencys_cancel_reaches_that_far(storm, hub):
    first = await adopted(storm, hub, persist=True)
    await storm.go(2)
    await hub.submit(cancel(first))  # sent before those steps
    await storm.go(2)
    assert [hub.purposes(a) for a in ("0", "30", "42")] == [["warning", "cancel"]] * 3
    assert await storm.state() == "cancelled"


async def test_an_update_with_no_motion_stops_it_and_calls_the_operator(storm, hub):
    first = await adopted(storm, hub)
    await hub.submit(update(first, replace(agencys(0, 0), parameters=())))
    await storm.go(1)
    assert await storm.state() == "stopped"
    assert "stopped moving" in storm.attention()[0]


async def test_bad_orders_are_refused_with_their_cause(storm, hub):
    await storm.over(village(0))
    unmoved = {"positions": [], "heading": None, "speed_kmh": None}
    for changes, cause in [
        ({"speed_kmh": 900}, "900 km/h .* is impossible"),
        ({"speed_kmh": None}, "both a heading and a speed"),
        ({"positions": [(97, 80)]}, "not a latitude"),
        ({"duration": "1m"}, "from 5m to 6h"),
        ({"observed_at": START + timedelta(hours=1)}, "in the future"),
        (unmoved, "say where"),
        (unmoved | {"motion": "fast, from the west"}, "eventMotionDescription"),
        ({"bands": [{"scale": 2, "severity": "Extreme"}]}, "less severe"),
        ({"bands": [{"scale": 0.5, "severity": "Minor"}]}, "wider"),
    ]:
        with pytest.raises(InputError, match=cause):
            await storm.start(**changes)
    assert storm.count("alert") == 0
    await storm.start()
    await storm.go(1)
    with pytest.raises(InputError, match="is impossible"):
        await storm.correct(positions=[(ORIGIN[0] + 1, ORIGIN[1])])
