"""Seeded storms whose positions are often a little wrong. No village ahead of one is cleared."""

import random

import pytest

from broker.errors import InputError
from tests.motion.conftest import Storm, village

VILLAGES_KM = (4, 12, 20, 28, 45)  # along a track that goes east at a kilometre a minute
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long_story) for seed in range(1, 6))]


@pytest.fixture
def database_url():
    return "sqlite:///tocsin.db"


@pytest.mark.parametrize("seed", SEEDS)
async def test_only_a_village_that_the_storm_was_seen_to_pass_is_cleared(hub, seed):
    chance = random.Random(seed)
    storm = await Storm(hub).over(*map(village, VILLAGES_KM))
    await storm.start()
    seen = [0.0]
    for _ in range(5):
        minutes = chance.choice([1, 5, 10])
        await storm.go(minutes, every=minutes)
        km = chance.choice([storm.minute, seen[-1] - 0.5, seen[-1] - 3])
        try:
            await storm.observe(km, confirm_turn=chance.random() < 0.7)
        except InputError:  # a sharp turn that was not confirmed
            continue
        seen.append(km)
        await storm.go(1)
        cleared = [km for km in VILLAGES_KM if "all_clear" in hub.purposes(str(km))]
        assert all(km <= max(seen) for km in cleared), f"{cleared=} with positions {seen}"
    assert all(hub.purposes(str(km))[0] == "warning" for km in VILLAGES_KM if km < 30)
