"""Channels that serve an area, with no roster."""

from itertools import permutations

import pytest
import shapely

from broker.channel import Abilities, Outcome, Review
from broker.estimates.dry_run import dry_run
from tests.alerts import PLACES, alert, all_clear, cancel, coded, info, update
from tests.scripted import codes, device

AREA = {"abilities": Abilities(area=True, public=True)}


async def started(hub, *devices, **keys):
    await hub.start(*devices, channels={"cells": AREA | keys})
    return hub.far["cells"]


def purposes(delivery):
    spread = delivery.message.spread
    return [message.purpose for message in spread.placed], spread.elsewhere[0].purpose


async def test_one_delivery_carries_each_info_in_its_language_with_no_reply_code(hub):
    far = await started(hub)
    sent = await hub.submit(
        alert(info("Kalmunai"), info("Kalmunai", language="ta"), info("Panama", severity="Minor"))
    )
    await hub.wait(600, steps=5)
    [delivery] = far.accepted
    placed = delivery.message.spread.placed
    assert [(message.language, message.wording.reply) for message in placed] == [
        ("en", ""),
        ("ta", ""),
        ("en", ""),
    ]
    assert (hub.status(sent)["state"], hub.status(sent)["communities"], hub.states(sent)) == (
        "active",
        [],
        ["sent"],
    )
    ground = await far.context.ground(placed[0].info)
    assert [ground.contains(shapely.Point(PLACES[name][::-1])) for name in ("Kalmunai", "Panama")] == [
        True,
        False,
    ]
    assert (await far.context.ground(info(coded("unknown", "1")))).is_empty


@pytest.mark.parametrize(
    "message",
    [
        alert(info("Kalmunai"), status="Exercise"),
        alert(info("Kalmunai"), scope="Restricted", restriction="staff"),
        alert(info("Kalmunai", severity="Minor")),
        alert(info()),
    ],
)
async def test_drills_restricted_mild_and_placeless_alerts_are_not_broadcast(hub, message):
    far = await started(hub, min_severity="Severe")
    assert "reaches-nobody" in codes(await hub.submit(message))
    assert far.attempts == []


@pytest.mark.parametrize(
    ("follow_up", "infos", "expected"),
    [
        (cancel, [info("Kalmunai")], ([], "cancel")),
        (update, [info("Panama", severity="Minor")], (["warning"], "uncovered")),
        (update, [info()], ([], "warning")),
        (update, [], ([], "unchanged")),
        (update, [all_clear()], ([], "all_clear")),
        (update, [all_clear("Panama")], (["all_clear"], "unchanged")),
    ],
)
async def test_a_follow_up_says_what_it_means_in_its_area_and_elsewhere(hub, follow_up, infos, expected):
    far = await started(hub, device("Kalmunai", "a"), min_severity="Severe")
    warning = alert(info("Kalmunai"))
    first = await hub.submit(warning)
    await hub.submit(follow_up(warning, *infos))
    await hub.wait(10)
    last = far.accepted[-1]
    assert purposes(last) == expected
    assert last.message.spread.earlier == {first.id}
    assert last.message.spread.elsewhere[0].wording.event == "Tsunami"


async def test_a_cancel_withdraws_a_broadcast_that_never_began(hub):
    hub.far["cells"].dead_routes = {"only"}
    far = await started(hub)
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    await hub.submit(cancel(warning))
    far.dead_routes = set()
    await hub.wait(10)
    assert far.attempts == []


@pytest.mark.parametrize("order", list(permutations(range(3))))
async def test_whatever_was_broadcast_is_cancelled_in_any_order_of_arrival(hub, order):
    far = await started(hub)
    first = alert(info("Kalmunai"))
    second = update(first, info("Panama"))
    for position in order:
        await hub.submit([first, second, cancel(second)][position])
    await hub.wait(10)
    standing = set()
    for delivery in far.accepted:
        standing -= delivery.message.spread.earlier
        standing |= {delivery.message.alert_id} if delivery.message.spread.placed else set()
    assert not standing
    assert bool(far.accepted) == (order not in [(2, 1, 0)])


async def test_an_area_with_no_cell_is_reported_to_the_issuer_and_the_operator(hub):
    far = await started(hub, device("Panama", "b"))
    far.review = Review(reaches_anyone=False, concerns=(("no-cells", "no cell covers it"),))
    far.answer = lambda delivery: Outcome.refused("no cell")
    sent = await hub.submit(alert(info("Kalmunai")))
    assert (codes(sent), hub.status(sent)["state"]) == ({"no-cells", "reaches-nobody"}, "reached_nobody")
    assert hub.attention("trouble")[0].detail == "cells did not carry it: no cell"
    assert codes(await hub.submit(alert(info("Panama")))) == {"no-cells"}


@pytest.mark.parametrize(
    ("severity", "infos"),
    [
        ("Extreme", [info("Panama")]),
        ("Minor", [info()]),
        ("Minor", [all_clear("Kalmunai")]),
        ("Extreme", [all_clear()]),
    ],
)
async def test_a_dry_run_names_the_area_channels_that_sending_then_uses(hub, severity, infos):
    far = await started(hub, device("Kalmunai", "a"), min_severity="Severe")
    warning = alert(info("Kalmunai", severity=severity))
    await hub.submit(warning)
    follow_up, before = update(warning, *infos), len(far.accepted)
    run = await hub.database.read(dry_run, hub.settings, hub.relay.position_cache, follow_up, hub.clock.now())
    await hub.submit(follow_up)
    await hub.wait(10)
    assert bool(run.areas) == (len(far.accepted) > before) == (severity == "Extreme" or infos[0].is_warning)
