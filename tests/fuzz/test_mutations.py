"""A short, seeded form of `make fuzz`."""

from itertools import islice

import pytest

from tests.fuzz.mutation import mutations
from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_read_or_refused_in_the_parsers_own_way(name):
    parse, samples = TARGETS[name]
    for data in islice(mutations(samples, seed=0), 250):
        parse(data)
