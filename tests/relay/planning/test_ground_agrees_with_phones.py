"""In seeded stories, the ground under a village is never stood down while its phone is still warned."""

import random
from collections import defaultdict

import pytest
import shapely

from broker.channel import Purpose
from tests.alerts import AGENCY, HUB, PLACES, alert, all_clear, cancel, coded, info, update
from tests.relay.planning.test_area_channels import started
from tests.scripted import device


def story(chance):
    """Makes an alert and its follow-ups, some of them parts of one bulletin and some out of order."""

    def some():
        return chance.sample(list(PLACES), chance.randint(1, 3))

    def any_info():
        return chance.choice(
            [
                info(*some(), severity=chance.choice(["Extreme", "Moderate"])),
                info(*some()),
                info(*chance.choice([[], [coded("unknown", "1")]])),
                all_clear(*chance.choice([[], some(), some()])),
                info(*some(), event="Earthquake", urgency="Past"),
            ]
        )

    alerts = bulletin = [alert(info(*some()), sender=chance.choice([AGENCY, AGENCY, HUB]))]
    for _ in range(chance.randint(1, 3)):
        bulletin = [
            cancel(bulletin, *chance.choice([[], [info(*some())], [info(*some())]]))
            if chance.random() < 0.3
            else update(bulletin, *(any_info() for _ in range(chance.randint(1, 2))))
            for _ in range(chance.choice([1, 1, 2]))
        ]
        alerts = alerts + bulletin
    if chance.random() < 0.3:
        alerts.insert(chance.randrange(len(alerts)), alerts.pop(chance.randrange(len(alerts))))
    return alerts


def holds(ground, place):
    return shapely.intersects_xy(ground, *PLACES[place][::-1])


async def on_the_air(far):
    """Acts as the contract tells an adapter to, and returns the places that are left with a warning."""
    warnings = defaultdict(set)
    for delivery in far.accepted:
        message, spread = delivery.message, delivery.message.spread
        ground = spread.ground
        placed = (
            ground.placed if ground else {one: await far.context.ground(one.info) for one in spread.placed}
        )
        for place, own in ((place, warnings[place]) for place in PLACES):
            here = [one.purpose for one, where in placed.items() if holds(where, place)]
            if Purpose.WARNING in here:
                own -= set() if ground and holds(ground.kept, place) else spread.earlier
                own.add(message.alert_id)
            elif ground and not holds(ground.standing, place):
                said = (*here, *(one.purpose for one in ground.elsewhere))
                own -= spread.earlier if any(purpose.stands_down for purpose in said) else set()
    return {place for place, own in warnings.items() if own}


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/tocsin.db"


@pytest.mark.parametrize("seed", [*range(20), 461])
async def test_the_ground_is_warned_wherever_a_phone_is(hub, seed):
    chance = random.Random(seed)
    far = await started(hub, *(device(place, place) for place in PLACES))
    for message in story(chance):
        await hub.submit(message)
        await hub.wait(chance.choice([0, 0, 11]))
    await hub.wait(11)
    by_phone = {
        delivery.address for delivery in await hub.far["sms"].context.live() if delivery.message.alarm
    }
    assert by_phone <= await on_the_air(far)
