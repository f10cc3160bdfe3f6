"""Seeded stories of several incidents, judged by an oracle that shares no code with the relay."""

import pytest

from tests.relay.model.running import broken_rule, play, report
from tests.relay.model.writer import write_story


def batches(driver, quick, size, count):
    """Gives a few seeds to `make test`, and those that follow to `make test-slow`."""
    yield pytest.param(driver, range(quick), id=f"{driver}-0")
    for first in range(quick, quick + size * count, size):
        seeds = range(first, first + size)
        yield pytest.param(driver, seeds, id=f"{driver}-{first}", marks=pytest.mark.long_story)


@pytest.mark.parametrize(("driver", "seeds"), [*batches("hub", 6, 51, 4), *batches("planner", 200, 1800, 1)])
def test_no_story_breaks_a_rule(driver, seeds):
    for seed in seeds:
        player = play(driver, write_story(seed))
        assert not broken_rule(player), report(driver, player)
